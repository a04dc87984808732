"""Put the emulator and the real daemon together, on loopback and in a folder of their own."""

import asyncio
import json
import signal
import socket
import sys
import tempfile
from collections.abc import Mapping
from contextlib import AsyncExitStack
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, Self

from ehubd.daemon.instance import ask_daemon
from ehubd.errors import InputError
from ehubd.model.status import CycleRecord, Event, Status
from ehubd.site import Site
from ehubd.telemetry import journal
from ehubd.wiring import require_points
from ehubd_hil.plant import default_start
from ehubd_hil.rig import sabotage
from ehubd_hil.rig.clock import Keeper
from ehubd_hil.rig.process import RigProcess
from ehubd_hil.server import Emulator, ServerSecurity

LAUNCHER = "ehubd_hil.rig.launcher"
RELEASE_LAUNCHER = "ehubd_hil.rig.release_launcher"
WARM_UP = timedelta(seconds=60)
"""The clock starts this long before the first cycle, which leaves real time for the daemon to start."""


def free_port() -> int:
    """Return a loopback port that is free at present."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def _reserve_port(holder: socket.socket) -> int:
    """Take a loopback port that the emulator can listen on, and that nothing else gets while it is down."""
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    port: int = holder.getsockname()[1]
    if sys.platform != "linux":  # elsewhere the holder would keep the emulator out too
        holder.close()
    return port


def on_the_rig(site: Site, folder: Path, pass_seconds: float, port: int | None = None) -> Site:
    """Return the site, active, cut off from all that is real, and with its fast timing stretched."""
    require_points(site, site.name)
    if site.network and site.network.remote_hubs:
        raise InputError("is one owner's part; the emulator needs the whole site's file", file=site.name)
    assert site.opcua
    pass_seconds = max(
        site.safety.fast_loop_seconds, min(pass_seconds, site.control.step.total_seconds() / 10)
    )
    return site.changed(
        {
            "mode": "active",
            "state_dir": str(folder / "state"),
            "opcua": {"endpoint": f"opc.tcp://127.0.0.1:{port or free_port()}", "security": None},
            "monitoring": {"host": "127.0.0.1", "port": 0},
            "network": None,
            "forecast": None,
            "tariff": site.tariff.model_dump(mode="json", by_alias=True) | {"dynamic": None},
            "safety": {"fast_loop_seconds": pass_seconds},
            "emulator": {"plc_timeout_seconds": site.emulator.plc_timeout_seconds + 2 * pass_seconds},
        }
    )


class Rig:
    """An async context manager. Start the emulator and a daemon, then let time pass with `run`.

    `start` is the first moment of actuation, and `changes` are made to the site once it is on the rig.
    """

    def __init__(
        self,
        site: Site,
        *,
        seed: int = 0,
        start: datetime | None = None,
        pass_seconds: float = 30,
        changes: Mapping[str, Any] | None = None,
        security: ServerSecurity | None = None,
    ) -> None:
        self.undo = AsyncExitStack()
        self.folder = Path(self.undo.enter_context(tempfile.TemporaryDirectory(prefix="ehubd-rig-")))
        self.site_file = self.folder / "site.yaml"
        self.site = on_the_rig(site, self.folder, pass_seconds, self.reserve_port())
        self.change_site(changes or {})
        self.start = start or default_start(site)
        self.clock = Keeper(self.start - timedelta(seconds=self.site.control.budget_seconds) - WARM_UP)
        self.emulator = Emulator(self.site, self.clock, seed=seed, security=security)
        self._sabotage = self.folder / "sabotage"
        self._sabotage.mkdir()
        self._processes: list[RigProcess] = []

    async def __aenter__(self) -> Self:
        self.undo.push_async_callback(self.emulator.close)
        self.undo.push_async_callback(self._kill_all)
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.undo.aclose()

    def reserve_port(self) -> int:
        """Return a loopback port that stays free for a server of this rig."""
        return _reserve_port(self.undo.enter_context(socket.socket()))

    def change_site(self, changes: Mapping[str, Any]) -> None:
        """Write the daemon's site file anew. A running daemon needs SIGHUP to see it."""
        self.site = self.site.changed(dict(changes))
        self.site_file.write_text(json.dumps(self.site.as_document(), ensure_ascii=False), encoding="utf-8")

    def spawn(
        self,
        module: str = LAUNCHER,
        site_file: Path | None = None,
        environment: Mapping[str, str] | None = None,
        name: str = "",
    ) -> RigProcess:
        """Start a process on the rig's clock: by default, the daemon. `name` names its log."""
        site_file = site_file or self.site_file
        variables = {sabotage.FOLDER_VARIABLE: str(self._sabotage), **(environment or {})}
        log = self.folder / f"{name or site_file.stem}.log"
        process = RigProcess(self.clock, module, site_file, log, variables)
        self._processes = [*(other for other in self._processes if other.returncode is None), process]
        return process

    async def release(self) -> int:
        """Run `ehubd release` on the rig's clock, as systemd does after a stop. Return its exit status."""
        return await self.spawn(RELEASE_LAUNCHER, name="release").wait()

    async def run(self, seconds: float) -> None:
        """Let emulated seconds pass."""
        await self.clock.advance(seconds)

    async def run_until(self, moment: datetime) -> None:
        """Let time pass until a time of day."""
        await self.run((moment - self.clock.now()).total_seconds())

    def sabotage(self, name: str, on: bool = True) -> None:
        """Switch a failure inside the daemon's processes on or off; see the module `sabotage`."""
        if on:
            (self._sabotage / (name + sabotage.MARK)).unlink(missing_ok=True)
            (self._sabotage / name).touch()
        else:
            (self._sabotage / name).unlink(missing_ok=True)

    def sabotage_bit(self, name: str) -> bool:
        """Say whether a failure has happened since it was switched on."""
        return (self._sabotage / (name + sabotage.MARK)).exists()

    async def status(self, site: Site | None = None) -> Status | None:
        """Ask the daemon for its status; None if none runs."""
        return await asyncio.to_thread(ask_daemon, site or self.site)

    @property
    def journal_file(self) -> Path:
        assert self.site.state_dir
        return self.site.state_dir / journal.FILE_NAME

    def cycles(self) -> list[CycleRecord]:
        """Return the journal's cycles. The very latest may still be on its way to the disk."""
        return list(journal.read_cycles(self.journal_file))

    def events(self) -> list[Event]:
        return journal.read_events(self.journal_file)

    async def _kill_all(self) -> None:
        for process in self._processes:
            process.signal(signal.SIGKILL)
        for process in self._processes:
            await process.wait()
