"""Break a safeguard of the daemon on purpose, in its own process, to show that a scenario notices."""

import pkgutil
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from typing import Any

from ehubd.daemon.instance import only_instance
from ehubd.errors import RunError
from ehubd_hil.rig.sabotage import is_on


async def _do_nothing(*_: object) -> None:
    pass


@asynccontextmanager
async def _any_number_of_instances(*arguments: Any) -> AsyncIterator[None]:
    async with AsyncExitStack() as held:
        with suppress(RunError):
            await held.enter_async_context(only_instance(*arguments))
        yield


SAFEGUARDS: dict[str, tuple[str, str, object]] = {
    "status-codes": ("asyncua.ua:StatusCode", "is_good", lambda *_: True),
    "plan-check": ("ehubd.loop.cycle", "problems", lambda *_: []),
    "run-times": ("ehubd.loop.sensing.machines:MachineWatch", "_minimum_seconds", lambda *_: 0),
    "stuck-check": ("ehubd.loop.sensing.stuck:StuckWatch", "update", lambda *_: None),
    "room-guard": ("ehubd.loop.controllers.guards:RoomGuard", "update", lambda *_: None),
    "release-on-stop": ("ehubd.field.image:ProcessImage", "release", _do_nothing),
    "resume": ("ehubd.loop.resume", "restore", lambda *_: None),
    "instance-lock": ("ehubd.daemon.lifecycle", "only_instance", _any_number_of_instances),
}
"""By name: where it lives, what it is called there, and what takes its place."""


def break_safeguards() -> None:
    """Replace each safeguard that the rig has switched off."""
    for name, (home, attribute, replacement) in SAFEGUARDS.items():
        if is_on(f"without-{name}"):
            owner = pkgutil.resolve_name(home)
            getattr(owner, attribute)  # fail loudly if the safeguard has moved
            setattr(owner, attribute, replacement)
