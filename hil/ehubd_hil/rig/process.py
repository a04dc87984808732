"""A child process on the rig's clock."""

import asyncio
import os
import signal
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path

from ehubd_hil.rig.clock import Keeper

STOP_SECONDS = 60


class RigProcess:
    """Runs a module that calls `launcher.launch`. Its standard error is appended to a log file."""

    def __init__(
        self, clock: Keeper, module: str, site_file: Path, log: Path, environment: Mapping[str, str]
    ) -> None:
        self.log = log
        self._clock = clock
        self.seat, theirs = clock.add_follower()
        # Nothing of the user's service manager may reach a daemon under test.
        inherited = {
            k: v for k, v in os.environ.items() if k not in ("NOTIFY_SOCKET", "CREDENTIALS_DIRECTORY")
        }
        with theirs, log.open("ab") as output:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", module, str(site_file), str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                pass_fds=[theirs.fileno()],
                start_new_session=True,
                env={"OPENBLAS_NUM_THREADS": "1", **inherited, **environment},
            )
        self.pid = self._process.pid

    @property
    def returncode(self) -> int | None:
        return self._process.poll()

    def signal(self, number: signal.Signals) -> None:
        """Send a signal. Time does not wait for a stopped process."""
        if number in (signal.SIGSTOP, signal.SIGCONT):
            self.seat.excused = number == signal.SIGSTOP
        self._process.send_signal(number)
        self._clock.announce()

    async def wait(self, seconds: float = STOP_SECONDS) -> int:
        """Wait, in real time, for the process to end. Raise TimeoutError if it does not."""
        async with asyncio.timeout(seconds):
            while (status := self.returncode) is None:
                await asyncio.sleep(0.01)
        self._clock.remove(self.seat)
        return status

    async def stop(self) -> int:
        """End the process as systemd would, and return its exit status."""
        self.signal(signal.SIGTERM)
        self.signal(signal.SIGCONT)
        try:
            return await self.wait()
        except TimeoutError:
            self.signal(signal.SIGKILL)
            return await self.wait()

    def last_words(self) -> str:
        """Return the end of the log, for a message about a process that failed."""
        return "\n".join(self.log.read_text(errors="replace").splitlines()[-5:])
