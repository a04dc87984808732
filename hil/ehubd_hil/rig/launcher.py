"""Run the real daemon on the rig's clock: `python -m ehubd_hil.rig.launcher SITE CLOCK_FD`."""

import asyncio
import signal
import socket
import sys
from collections.abc import Awaitable, Callable
from pathlib import Path

from ehubd.clock import Clock
from ehubd.daemon.lifecycle import Daemon
from ehubd.errors import InputError, RunError
from ehubd.telemetry.logs import configure_logging
from ehubd_hil.rig.clock import Follower
from ehubd_hil.rig.sabotage import SabotagedWorker
from ehubd_hil.rig.safeguards import break_safeguards


def launch(work: Callable[[Path, Clock], Awaitable[None]]) -> int:
    """Run a process of the rig with the site file and the clock that its arguments name."""

    async def follow() -> None:
        clock = Follower(socket.socket(fileno=int(sys.argv[2])), lambda: signal.raise_signal(signal.SIGTERM))
        await work(Path(sys.argv[1]), clock)

    configure_logging()
    break_safeguards()
    try:
        asyncio.run(follow())
    except (InputError, RunError) as error:
        print(f"ehubd: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    return 0


async def _daemon(path: Path, clock: Clock) -> None:
    await Daemon(path, clock=clock, planner=lambda *_: SabotagedWorker()).run()


if __name__ == "__main__":
    sys.exit(launch(_daemon))
