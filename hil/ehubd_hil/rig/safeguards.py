"""Break a safeguard of the daemon on purpose, in its own process, to show that a scenario notices."""

import pkgutil
from contextlib import nullcontext

from ehubd_hil.rig.sabotage import is_on


async def _do_nothing(*_: object) -> None:
    pass


SAFEGUARDS: dict[str, tuple[str, str, object]] = {
    "sensor-check": ("ehubd.field.sensors", "sample_problem", lambda *_: ""),
    "plan-check": ("ehubd.daemon.cycle", "problems", lambda *_: []),
    "run-times": ("ehubd.daemon.pumps:PumpWatch", "_minimum_seconds", lambda *_: 0),
    "stuck-check": ("ehubd.daemon.stuck:StuckWatch", "check", lambda *_: None),
    "release-on-stop": ("ehubd.field.image:ProcessImage", "release", _do_nothing),
    "resume": ("ehubd.daemon.resume", "restore", lambda *_: None),
    "instance-lock": ("ehubd.daemon.service", "only_instance", lambda *_: nullcontext()),
}
"""By name: where it lives, what it is called there, and what takes its place."""


def break_safeguards() -> None:
    """Replace each safeguard that the rig has switched off."""
    for name, (home, attribute, replacement) in SAFEGUARDS.items():
        if is_on(f"without-{name}"):
            owner = pkgutil.resolve_name(home)
            getattr(owner, attribute)  # fail loudly if the safeguard has moved
            setattr(owner, attribute, replacement)
