"""The life of the daemon's process: start, signals, reload, stop, and the fast loop's rhythm."""

import asyncio
import signal
from collections.abc import Callable
from contextlib import AsyncExitStack
from datetime import timedelta
from pathlib import Path

import structlog

from ehubd.clock import Clock
from ehubd.daemon import last_active, memory
from ehubd.daemon.faults import Faults
from ehubd.daemon.instance import only_instance, state_folder
from ehubd.daemon.notify import notify
from ehubd.daemon.operation import Operation, Services
from ehubd.daemon.resuming import Resuming
from ehubd.daemon.tally import Tally
from ehubd.daemon.tasks import cancel, in_thread, spawn
from ehubd.errors import InputError, RunError
from ehubd.field.opcua.security import check_security
from ehubd.model.status import Status
from ehubd.planning.worker import Planner, Worker
from ehubd.site import Site, load_site
from ehubd.telemetry import journal
from ehubd.telemetry.ownership import start_message
from ehubd.telemetry.recorder import Recorder
from ehubd.telemetry.web import Monitor
from ehubd.wiring import require_points

LEARN_FROM = timedelta(days=60)
"""How much of the journal the forecasts learn from at a start."""

log = structlog.get_logger()


def load_runnable(path: Path) -> Site:
    """Read a site file and refuse it unless the daemon can run it."""
    site = load_site(path)
    require_points(site, path)
    assert site.opcua
    check_security(site.opcua)
    return site


class Daemon:
    """Runs a site file until SIGTERM or SIGINT, then releases the plant."""

    def __init__(
        self,
        path: Path,
        *,
        state_dir: Path | None = None,
        clock: Clock | None = None,
        planner: Callable[[Site, Clock, Faults], Planner] = lambda *_: Worker(),
    ) -> None:
        memory.prepare()
        self._path = path
        self._site = site = load_runnable(path)
        self._clock = clock = clock or Clock()
        folder = state_folder(site, state_dir)
        self._damage: list[str] = []
        self._recorder = Recorder(folder, site.journal.retention_days, self._damage.append)
        self._faults = Faults(clock, self._recorder.add)
        self._services = Services(
            clock, planner(site, clock, self._faults), self._recorder, self._faults, Tally(), folder
        )
        self._status = Status(time=clock.now(), healthy=False, connected=False, source="released")
        self._summary = ""
        """What `systemctl status` shows."""
        self._monitor = Monitor(site, lambda: self._services.tally.history.copy())
        self._stopping = asyncio.Event()
        self._reload_wanted = False
        self._reload: asyncio.Task[Operation | None] | None = None

    async def run(self) -> None:
        """Raise RunError if the site is taken, or if the plant could not be released at the end."""
        loop = asyncio.get_running_loop()
        loop.add_signal_handler(signal.SIGTERM, self._stopping.set)
        loop.add_signal_handler(signal.SIGINT, self._stopping.set)
        loop.add_signal_handler(signal.SIGHUP, self._want_reload)
        async with AsyncExitStack() as undo:
            with self._clock.working():
                await undo.enter_async_context(
                    only_instance(self._site, self._services.folder, lambda: self._status)
                )
                await self._start(undo)
            while not self._stopping.is_set():
                started = self._clock.monotonic()
                with self._clock.working():
                    await self._follow_reload()
                    self._publish(await self._operation.run_pass())
                await self._pause(started)

    async def _start(self, undo: AsyncExitStack) -> None:
        await in_thread(self._recorder.start)
        undo.callback(self._recorder.close)
        undo.push_async_callback(self._services.planner.close)
        await self._services.planner.start()
        self._start_monitor(undo)
        self._operation = await in_thread(lambda: self._prepared(self._site))
        self._resume_from_journal()
        await in_thread(lambda: last_active.keep(self._services.folder, self._site))
        undo.push_async_callback(self._stop)
        self._faults.note("daemon", start_message(self._site))
        notify("READY=1")
        await self._operation.start()

    async def _stop(self) -> None:
        notify("STOPPING=1")
        with self._clock.working():
            await cancel(self._reload)
            try:
                await self._operation.stop()
            except RunError as error:
                self._faults.note("daemon", f"stopped; {error}", warn=True)
                raise
            else:
                last_active.forget(self._services.folder)
                self._faults.note("daemon", "stopped; the PLC is in control")
            finally:
                self._recorder.add(None, self._operation.save())

    def _start_monitor(self, undo: AsyncExitStack) -> None:
        settings = self._site.monitoring
        try:
            self._monitor.start()
        except OSError as error:  # telemetry never stops control
            self._faults.set(
                "monitoring", f"cannot listen on {settings.host}:{settings.port}: {error.strerror}"
            )
        else:
            undo.callback(self._monitor.stop)
            log.info("serving metrics and the status page", host=settings.host, port=self._monitor.port)

    def _prepared(self, site: Site) -> Operation:
        """Return an operation that has learnt from the journal. This reads the disk."""
        operation = Operation(site, self._services)
        since, damage = self._clock.now() - LEARN_FROM, self._services.tally.damage
        try:
            for observation in journal.stream_observations(self._recorder.path, since, damage):
                operation.loop.snapshots.remember(observation)
        except InputError as error:
            log.warning("forecasts start without history", problem=str(error))
        return operation

    def _resume_from_journal(self) -> None:
        path, tally = self._recorder.path, self._services.tally
        Resuming(self._site, path, self._clock.now(), tally, self._operation.restore).run()

    def _publish(self, status: Status) -> None:
        self._faults.set("journal", self._recorder.problem)
        while self._damage:
            self._faults.note("journal", self._damage.pop(), warn=True)
        if skipped := self._services.tally.damage.news():
            self._faults.note("journal", skipped, warn=True)
        if (summary := f"{self._site.mode}, {status.source}, faults: {len(status.faults)}") != self._summary:
            self._summary = summary
            notify(f"STATUS={summary}")
        self._status = status
        self._monitor.publish(self._site, status)
        if status.healthy:
            notify("WATCHDOG=1")

    async def _pause(self, started: float) -> None:
        to_next_pass = started + self._site.safety.fast_loop_seconds - self._clock.monotonic()
        seconds = max(0.005, min(to_next_pass, self._operation.seconds_to_event() + 0.001))
        waits = [asyncio.create_task(self._clock.sleep(seconds)), asyncio.create_task(self._stopping.wait())]
        try:
            await asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for wait in waits:
                wait.cancel()

    def _want_reload(self) -> None:
        self._reload_wanted = True

    async def _follow_reload(self) -> None:
        """Read the site file beside the loop, and change over between two cycles."""
        if self._reload is None and self._reload_wanted:
            self._reload_wanted = False
            notify("RELOADING=1")
            self._reload = spawn(self._clock, self._load_again())
        if self._reload is None or not self._reload.done() or self._operation.in_cycle:
            return
        successor, self._reload = self._reload.result(), None
        if successor is not None:
            await self._change_over(successor)

    async def _load_again(self) -> Operation | None:
        try:
            site = await in_thread(lambda: load_runnable(self._path))
            if changed := _restart_keys(self._site, site):
                raise InputError(f"a change of {changed} needs a restart", file=self._path)
            if site == self._site:
                self._faults.set("site", "")
                self._faults.note("site", "reloaded the site file; nothing has changed")
                return None
            return await in_thread(lambda: self._prepared(site))
        except Exception as error:  # whatever is wrong with the new file, the old one goes on
            self._faults.set("site", f"the old site file stays in force: {error}")
            return None
        finally:
            notify("READY=1")

    async def _change_over(self, successor: Operation) -> None:
        await self._operation.hand_over(successor)
        self._operation, self._site = successor, successor.site
        self._recorder.retention_days = self._site.journal.retention_days
        await in_thread(lambda: last_active.keep(self._services.folder, self._site))
        await successor.start()
        self._faults.set("site", "")
        self._faults.note("site", f"reloaded the site file; mode is {self._site.mode}")


def _restart_keys(old: Site, new: Site) -> str:
    """Name the changed keys that a running daemon cannot take."""
    changed = [
        key
        for key in ("name", "state_dir", "monitoring", "network")
        if getattr(old, key) != getattr(new, key)
    ]
    if old.opcua and new.opcua and old.opcua.endpoint != new.opcua.endpoint:
        changed.append("opcua.endpoint")
    if old.network and (old.hubs.keys(), old.buildings.keys()) != (new.hubs.keys(), new.buildings.keys()):
        changed.append("a networked site's agents")
    return ", ".join(changed)
