"""One scenario in progress: the rig, the judge that watches it, and the faults in force."""

import inspect
import signal
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from ehubd.model.status import Event, Status
from ehubd.site import Site
from ehubd_hil.plant import Plant, Recording
from ehubd_hil.rig.process import RigProcess
from ehubd_hil.rig.rig import Rig
from ehubd_hil.scenarios.judge import Check, Judge, verdict


class Unmet(Exception):
    """A check has failed, and the steps after it would mean nothing."""


@dataclass(frozen=True)
class _Fault:
    name: str
    since: float
    bit: Callable[[], object]
    undo: Callable[[], object]


class Episode(NamedTuple):
    """A fault that is over. Times are the plant's seconds since 1970."""

    name: str
    start: float
    end: float


class Session:
    """What actions act on. Time passes only through `tick`, so that the judge misses nothing."""

    def __init__(self, rig: Rig) -> None:
        self.rig, self.emulator, self.plant = rig, rig.emulator, rig.emulator.plant
        self.twin = rig.emulator.twin()
        """The same plant under its PLC alone. It meets every fault of the plant, and none of the daemon."""
        self.judge = Judge(rig.site)
        self.checks: list[Check] = []
        self.episodes: list[Episode] = []
        self.status: Status | None = None
        """As of the last tick; None while no daemon can answer."""
        self.daemon: RigProcess | None = None
        self.server_is_down = False
        self.begun = False
        self.cycles_seen: list[datetime] = []
        self.fresh_plans = 0
        self.awaited_events: list[str] = []
        """Kinds of event that the journal must hold in the end."""
        self._faults: list[_Fault] = []
        self._cycle_counts: dict[str, int] = {}

    @property
    def site(self) -> Site:
        return self.rig.site

    @property
    def seconds(self) -> float:
        """The plant's time."""
        self.emulator.plc.catch_up()
        return self.plant.seconds

    def change_plants(self, change: Callable[[Plant], object]) -> None:
        """Do the same to the plant and to its twin, at this moment."""
        self.twin.advance_to(self.seconds)
        change(self.plant)
        change(self.twin)

    def recordings(self) -> tuple[Recording, Recording]:
        """Return the true values so far, of the plant and of its twin."""
        self.twin.advance_to(self.seconds)
        return self.plant.recording(), self.twin.recording()

    async def begin(self) -> None:
        """Start the server, unless it is to be down, and the daemon."""
        self.begun = True
        if not self.server_is_down:
            await self.emulator.listen()
        self.start_daemon()

    def start_daemon(self) -> None:
        self.daemon, self._cycle_counts = self.rig.spawn(), {}

    def running_daemon(self) -> RigProcess:
        if self.daemon is None:
            self.require("a daemon runs", "this step needs one; put `mend` before it")
        assert self.daemon
        return self.daemon

    async def tick(self, seconds: float | None = None) -> None:
        """Let time pass, by default one pass of the fast loop, and show the judge what happened."""
        await self.rig.run(self.site.safety.fast_loop_seconds if seconds is None else seconds)
        await self.poll()
        actuators = self.status.actuators if self.status else {}
        claimed = {key for key, actuator in actuators.items() if actuator.controller == "ehubd"}
        now = self.seconds
        self.judge.see_control(
            now, [k for k, c in self.emulator.plc.channels.items() if c.acknowledge], claimed
        )
        self.judge.see_writes(self.emulator.writes)
        self.emulator.writes.clear()

    async def wait(self, seconds: float) -> None:
        end = self.seconds + seconds
        while (left := end - self.seconds) > 0:
            await self.tick(min(left, self.site.safety.fast_loop_seconds))

    async def until(self, problem: Callable[[], str], seconds: float) -> str:
        """Wait until there is no problem, or else return the one that remains after some seconds."""
        end = self.seconds + seconds
        while (found := problem()) and (left := end - self.seconds) > 0:
            await self.tick(min(left, self.site.safety.fast_loop_seconds))
        return found

    async def poll(self) -> None:
        """Ask the daemon for its status."""
        if self.daemon is None or self.daemon.seat.excused:
            self.status = None
            return
        if (code := self.daemon.returncode) is not None:
            words, self.daemon = self.daemon.last_words(), None
            self.require("the daemon runs until it is stopped", f"it ended with status {code}: {words}")
        with suppress(TimeoutError):  # a busy machine; a daemon that stays silent misses its expectations
            self.status = await self.rig.status()
        if self.status and self.status.last_cycle and self.status.cycle_counts != self._cycle_counts:
            self.fresh_plans += self.status.cycle_counts.get("plan", 0) - self._cycle_counts.get("plan", 0)
            self._cycle_counts = dict(self.status.cycle_counts)
            self.cycles_seen.append(self.status.last_cycle.time)

    def daemon_has(self, key: str) -> bool | None:
        """Say whether the daemon controls an actuator. With no handshake only a connected daemon can tell."""
        channel = self.emulator.plc.channels[key]
        if channel.output.actuator.handshake:
            return channel.acknowledge
        if self.status is None or not self.status.connected or key not in self.status.actuators:
            return None
        return self.status.actuators[key].controller == "ehubd"

    def require(self, name: str, problem: str, detail: str = "") -> None:
        """Record a check, and end the scenario if there is a problem."""
        self.checks.append(Check(name, not problem, problem or detail))
        if problem:
            raise Unmet(name)

    def inject(self, name: str, bit: Callable[[], object], undo: Callable[[], object] = lambda: None) -> None:
        """Note a fault that is now in force, how to tell that it had an effect, and how to end it."""
        self._faults.append(_Fault(name, self.seconds, bit, undo))

    def counter(self, kind: str, keys: list[str] | None = None) -> Callable[[], bool]:
        """Return a test of whether the daemon has, from now on, met a fault of the server on all keys."""
        bites = self.emulator.faults.bites
        before = {key: bites[kind, key] for key in keys or [""]}
        return lambda: all(bites[kind, key] > count for key, count in before.items())

    async def mend(self) -> None:
        """End every fault. One that had no effect proves nothing, and fails."""
        while self._faults:
            fault = self._faults.pop(0)
            self.episodes.append(Episode(fault.name, fault.since, self.seconds))
            self.checks.append(verdict(f"took effect: {fault.name}", [] if fault.bit() else ["it did not"]))
            if inspect.isawaitable(undone := fault.undo()):
                await undone

    def abandon_faults(self) -> None:
        """Close the record of the faults in force, after a failure."""
        self.episodes += [Episode(fault.name, fault.since, self.seconds) for fault in self._faults]
        self._faults.clear()

    async def end_daemon(self, number: signal.Signals) -> int:
        """Send a signal that ends the daemon, and return its exit status."""
        daemon = self.running_daemon()
        daemon.signal(number)
        return await self.daemon_ended(number)

    async def daemon_ended(self, number: signal.Signals) -> int:
        daemon, self.daemon = self.running_daemon(), None
        if number == signal.SIGKILL:
            del self.cycles_seen[-1:]  # it may not have reached the disk
        try:
            code = await daemon.wait()
        except TimeoutError:
            self.require(f"{number.name} ends the daemon", "it was still running a minute later")
        await self.tick(0)
        return code

    async def finish(self) -> None:
        """Stop the daemon as systemd would, and check what it leaves behind."""
        log = self.running_daemon().log
        code = await self.end_daemon(signal.SIGTERM)
        left = [f"{key} is not at rest" for key, c in self.emulator.plc.channels.items() if not c.at_rest]
        self.checks.append(verdict("a clean stop", [f"exit status {code}", *left] if code else left))
        crashes = [
            line[-400:] for line in log.read_text(errors="replace").splitlines() if "Traceback" in line
        ]
        self.checks.append(verdict("no traceback in the log", crashes))
        recorded = Counter(cycle.time for cycle in self.rig.cycles())
        lost = [f"the cycle of {time} is missing" for time in Counter(self.cycles_seen) - recorded]
        kinds = {event.kind for event in self.events()}
        lost += [f"there is no {kind} event" for kind in self.awaited_events if kind not in kinds]
        self.checks.append(verdict("no journal record lost", lost, f"{recorded.total()} cycles"))

    def events(self) -> list[Event]:
        return self.rig.events() if self.rig.journal_file.exists() else []
