"""Faults of the daemon's own processes and of its machine."""

import asyncio
import resource
import signal
import sqlite3
from contextlib import closing, suppress
from itertools import pairwise
from typing import Literal

from pydantic import Field

from ehubd.config.actuators import SG_BLOCKED, SgReady, ThermostatValve
from ehubd_hil.scenarios.action import Action, action
from ehubd_hil.scenarios.expectations import Expect
from ehubd_hil.scenarios.judge import verdict
from ehubd_hil.scenarios.session import Session
from ehubd_hil.scenarios.terms import Actuators, NotApplicable, Span, actuator_keys, duration
from ehubd_hil.server.plc import Channel

ANSWER_DELAY_SECONDS = 0.3
"""Real time in which a signal reaches a daemon that is waiting for the answer to a write."""
RESTART_SECONDS = 10
"""As in the systemd unit."""
_RESUMED = Expect(plc=("nothing",), source="plan", within=duration("3 passes + 1 min"))


async def restart_as_systemd(session: Session, number: signal.Signals) -> None:
    """End the daemon, run `ehubd release`, and start the daemon again after the unit's pause."""
    await session.end_daemon(number)
    await _release_and_start(session)


async def _release_and_start(session: Session) -> None:
    code = await session.rig.release()
    session.require("`ehubd release` succeeds", f"exit status {code}" if code else "")
    await session.wait(RESTART_SECONDS)
    session.start_daemon()


@action("break_solver")
class BreakSolver(Action):
    """Make every solve crash, hang, return NaN, or give the rooms no heat."""

    how: Literal["crash", "hang", "nan", "starve"]

    async def run(self, session: Session) -> None:
        name, rig = f"solver-{self.how}", session.rig
        rig.sabotage(name)
        session.inject(
            f"solver {self.how}", lambda: rig.sabotage_bit(name), lambda: rig.sabotage(name, False)
        )


@action("signal")
class Signal(Action):
    """Send the daemon a signal. `mend` starts it again, as systemd would, or lets it continue."""

    needs_daemon = True
    name: Literal["SIGTERM", "SIGKILL", "SIGSTOP"]
    in_mid_write: bool = False

    async def run(self, session: Session) -> None:
        daemon, number = session.running_daemon(), signal.Signals[self.name]
        held = any(session.daemon_has(key) for key in session.emulator.plc.channels)
        if self.in_mid_write:
            await self._interrupt_write(session, number)
        else:
            daemon.signal(number)
        if number == signal.SIGSTOP:
            session.inject(self.name, lambda: held, lambda: daemon.signal(signal.SIGCONT))
            await session.tick(0)
            return
        code = await session.daemon_ended(number)
        faults, expected = session.emulator.faults, {0 if number == signal.SIGTERM else -number}
        if number == signal.SIGTERM and (faults.refused or faults.devices or session.plant.halted):
            expected.add(1)  # it cannot confirm every release, and says so
        session.require(f"{self.name} ends the daemon", "" if code in expected else f"exit status {code}")
        session.inject(self.name, lambda: held, session.start_daemon)

    async def _interrupt_write(self, session: Session, number: signal.Signals) -> None:
        daemon, sent = session.running_daemon(), asyncio.Event()

        async def interrupt() -> None:
            daemon.signal(number)
            sent.set()
            await asyncio.sleep(ANSWER_DELAY_SECONDS)

        session.emulator.faults.during_next_write = interrupt
        running = asyncio.create_task(session.rig.run(2 * session.site.control.step.total_seconds()))
        waits = [running, asyncio.create_task(sent.wait())]
        await asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
        for wait in waits:
            wait.cancel()
        session.require(f"{self.name} arrives in mid-write", "" if sent.is_set() else "nothing was written")


@action("restart_daemon")
class RestartDaemon(Action):
    """End the daemon and start it at once. It must go on with the step in force, with the same commands."""

    needs_daemon = True
    signal: Literal["SIGTERM", "SIGKILL"] = "SIGKILL"

    async def run(self, session: Session) -> None:
        plc, status = session.emulator.plc, session.status
        planned = status.last_cycle.commands if status and status.last_cycle else {}
        before = {key: channel.command for key, channel in plc.channels.items()}
        handovers, switches = len(plc.handovers), len(session.plant.recording().switches)
        await session.end_daemon(signal.Signals[self.signal])
        session.start_daemon()
        await _RESUMED.run(session, "the step in force is resumed")
        assert session.status
        bumps = []
        for key, channel in plc.channels.items():
            pulsed = isinstance(channel.output.actuator, ThermostatValve)
            follows_the_load = channel.output.channel.on_balance
            guarded = "corrected" in session.status.actuators[key].reason
            # A machine that waited for its minimum time may have reached its planned power meanwhile.
            allowed = [before[key], *([planned.get(key, 0)] if not channel.output.is_valve else [])]
            steady = any(abs(channel.command - value) < 1e-3 for value in allowed)
            if not (steady or pulsed or guarded or follows_the_load):
                bumps.append(f"{key} went from {before[key]:g} to {channel.command:g}")
        if self.signal == "SIGKILL":
            bumps += [
                f"{h.key} went back to the PLC" for h in plc.handovers[handovers:] if not h.acknowledged
            ]
            names = [f"{one.name} of {one.hub}" for one in session.plant.recording().switches[switches:]]
            bumps += [f"{name} switched twice" for name in set(names) if names.count(name) > 1]
        session.require("no bump", verdict("", bumps).detail)


@action("kill_at_start")
class KillAtStart(Action):
    """Kill the daemon while a write that starts a machine waits for its answer. Release, and start anew."""

    needs_daemon = True
    target: Actuators

    async def run(self, session: Session) -> None:
        daemon, faults, killed = session.running_daemon(), session.emulator.faults, asyncio.Event()
        channels = [session.emulator.plc.channels[key] for key in actuator_keys(session.site, self.target)]
        session.require("the machine is off", "it runs" if any(one.command for one in channels) else "")

        async def watch() -> None:
            if any(one.command for one in channels):
                daemon.signal(signal.SIGKILL)
                killed.set()
                await daemon.wait()
            else:
                faults.during_next_write = watch

        faults.during_next_write = watch
        end = session.seconds + 2 * session.site.control.step.total_seconds()
        while not killed.is_set() and session.seconds < end:
            await session.rig.run(1)
        faults.during_next_write = None
        session.require("the daemon starts the machine", "" if killed.is_set() else "it did not")
        await session.daemon_ended(signal.SIGKILL)
        await _release_and_start(session)


@action("crash_loop")
class CrashLoop(Action):
    """Kill, release and start the daemon, time after time. Budgets of writes and block limits must hold."""

    needs_daemon = True
    lives: int = Field(ge=1, le=100)
    each: Span = duration("2 passes")

    async def run(self, session: Session) -> None:
        began, plc = session.seconds, session.emulator.plc
        for _ in range(self.lives):
            await restart_as_systemd(session, signal.SIGKILL)
            await session.wait(self.each.seconds(session.site))
        found = [_wear(channel, began, session.seconds) for channel in plc.channels.values()]
        breaches, figures = [text for broken, text in found if broken], [text for _, text in found if text]
        name = "budgets of writes and limits on blocks hold"
        session.require(name, verdict("", breaches).detail, "; ".join(figures[:3]))


def _wear(channel: Channel, began: float, now: float) -> tuple[bool, str]:
    """Say whether an actuator has been blocked or changed too much since a moment, and how much."""
    actuator, key = channel.output.actuator, channel.output.key
    if isinstance(actuator, SgReady):
        owed_seconds = _most_owed_seconds(channel, now)
        # A block may run out between a kill and its release.
        too_long = owed_seconds > 60 * actuator.max_block_minutes + RESTART_SECONDS
        return too_long, f"{key} was blocked for {owed_seconds:.0f} s"
    if per_day := getattr(actuator, "writes_per_day", None):
        count = sum(seconds >= began for seconds, _ in channel.commands)
        # A quarter can be saved up, and the last release is never held back.
        return count > per_day / 4 + per_day * (now - began) / 86400 + 1, f"{key} changed {count} times"
    return False, ""


def _most_owed_seconds(channel: Channel, now: float) -> float:
    """Return the most by which blocked time has run ahead of free time."""
    owed_seconds = most_seconds = 0.0
    for (start, mode), (end, _) in pairwise([*channel.commands, (now, 0.0)]):
        owed_seconds = max(owed_seconds + (end - start if mode == SG_BLOCKED else start - end), 0)
        most_seconds = max(most_seconds, owed_seconds)
    return most_seconds


@action("second_daemon")
class SecondDaemon(Action):
    """Start another daemon on the same site. It must refuse to run."""

    needs_daemon = True

    async def run(self, session: Session) -> None:
        session.running_daemon()
        second = session.rig.spawn()
        ended = not await session.until(lambda: "runs" if second.returncode is None else "", 120)
        if not ended:
            with suppress(TimeoutError):  # its clock is gone a moment before its process
                await second.wait(2)
        refused = second.returncode == 1 and "already" in second.last_words()
        problem = "it runs" if second.returncode is None else f"exit status {second.returncode}"
        session.require("a second daemon is refused", "" if refused else problem)


@action("damage_journal")
class DamageJournal(Action):
    """Flip one bit in the journal's latest record of usage."""

    needs_daemon = True

    async def run(self, session: Session) -> None:
        flip = """UPDATE usage SET record = replace(record, '"minutes":', '"minutes";')"""
        with closing(sqlite3.connect(session.rig.journal_file)) as database, database:
            damaged = database.execute(f"{flip} WHERE id = (SELECT max(id) FROM usage)").rowcount
        session.inject("journal damaged", lambda: damaged)


@action("fill_disk")
class FillDisk(Action):
    """Make every write of the daemon to a file fail: to its journal, its caches and its log."""

    needs_daemon = True

    async def run(self, session: Session) -> None:
        if not hasattr(resource, "prlimit"):
            raise NotApplicable("limiting another process's files needs Linux")
        daemon = session.running_daemon()
        limits = resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE, (0, limits[1]))

        def free() -> None:
            if daemon.returncode is None:
                resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE, limits)

        def noticed() -> bool:
            return session.status is not None and any(f.kind == "journal" for f in session.status.faults)

        session.inject("disk full", noticed, free)
