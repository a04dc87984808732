"""Follow a machine's run times, pauses and trips, whoever controls it."""

import math
from dataclasses import dataclass
from typing import Any

from ehubd.config.actuators import TemperatureSetpoint
from ehubd.config.planning import Control
from ehubd.devices.machine import Machine
from ehubd.devices.tank import Tank
from ehubd.loop.back_off import BackOff
from ehubd.loop.sensing.tank_balance import LEAST_SECONDS, TankBalance
from ehubd.model.signals import Feedback, Tick

WORKING_SHARE = 0.5
"""A machine works if the tank gains at least this share of the heat that it should give."""
SATISFIED_SHARE = 0.25
"""From this far up the tank's band, a machine's own thermostat may be what keeps it off."""
LATE_START_K = 0.25
"""A machine's own thermostat has surely called once the tank is this far below its switching point."""
PAUSE_AFTER_SECONDS = 180
"""Earlier in a run, a machine that takes no power may only be slow to start."""
IN_DOUBT = ", or else its meter is dead"
"""Ends the cause of a trip that the tank does not bear out."""


@dataclass(frozen=True)
class Signs:
    """What this pass's readings say of a machine."""

    meter_kw: float | None
    excused: bool
    """It says that it defrosts or is blocked."""
    satisfied: bool
    """So little is asked of it that a thermostat of its own may keep it off."""
    faulted: bool
    tank_c: float | None
    """None unless it serves one tank alone, and that can be read."""
    outflow_kw: float
    """See TankBalance.add."""


def is_satisfied(machine: Machine, tank: Tank, tank_c: float) -> bool:
    """Say whether a machine's own thermostat, if it has one, may be content. A cold tank is mirrored."""
    heated = tank.as_heated
    has_thermostat = bool(machine.actuator and machine.actuator.OWN_CONTROLLER)
    return has_thermostat and tank_c > heated.min_c + SATISFIED_SHARE * (heated.max_c - heated.min_c)


class MachineWatch:
    """Whether one machine is on, since when, and whether it follows its command."""

    def __init__(self, machine: Machine, tank: Tank | None, control: Control) -> None:
        """`tank` is the one that it serves alone. With none, only its meter tells of it."""
        self.settings = (machine, tank, control)
        self.machine, self.tank, self._control = machine, tank and tank.as_heated, control
        self._balance = TankBalance(tank.capacity_kwh_per_k if tank else 0.0)
        self.idle_kw = machine.idle_kw
        self._called_below_c = -math.inf
        self.hours = 0.0
        """For how long it has been on in all."""
        self.has_run_times = machine.minimum_seconds(True, control) > 0
        self.on: bool | None = None
        self.since = self.seen_at = -math.inf
        self.back_off = BackOff()
        self.meter_is_dead = False
        """In this pass the tank has shown that the machine works, although its meter says not."""
        self.paused = False
        """It takes no power although it is on."""
        self._switching = self._in_control = self._faulted = self._seen_stopping = False
        self._has_paused = False
        self._resumed_at = self._lost_at = -math.inf
        self._idle_seconds = 0.0

    @property
    def problem(self) -> str:
        """It outlasts the back-off, until the machine is seen to work."""
        return self.back_off.cause

    def update(self, signs: Signs, feedback: Feedback, tick: Tick) -> None:
        """Take this pass's state: the setpoint while the plant obeys it, and otherwise meter and tank."""
        running = None if signs.meter_kw is None else signs.meter_kw > self.idle_kw
        if running or signs.tank_c is None:
            self._balance.clear()
        else:
            self._balance.add(signs.tank_c, signs.outflow_kw, tick.now)
        if self._in_control and feedback.requested and not feedback.obeyed:
            self.since = tick.now  # the PLC took it back unasked, and may have stopped it for a moment
        if feedback.in_control and not self._in_control and self._may_be_pausing(tick.now):
            self.since = tick.now  # its pause may have ended between the request and the acknowledgement
        if self._in_control and not feedback.in_control:
            self._lost_at = tick.now
        self._in_control = feedback.in_control
        if (kw := feedback.in_force) is not None:
            self._follow_setpoint(kw > 0, feedback, tick)
        elif not signs.excused and (signs.tank_c is not None or running is not None):
            self._follow_plc(running, tick)
        self._watch_power(signs, running, feedback, tick)
        if self.on if running is None else running:
            self.hours += tick.period / 3600

    def note(self, command: float | None) -> None:
        """Take this pass's command. A temperature says when the machine's own thermostat must start it."""
        actuator, self._called_below_c = self.machine.actuator, -math.inf
        if command is not None and self.tank and isinstance(actuator, TemperatureSetpoint):
            tank_c = command - actuator.above_tank_k
            start_c = (-tank_c if self.machine.COOLS else tank_c) - actuator.hysteresis_k / 2
            # Its sensor is not ours, so a tank inside the band proves nothing.
            self._called_below_c = min(start_c - LATE_START_K, self.tank.min_c)

    def start_anew(self, now: float) -> None:
        """Count its run times from now, since it may have stopped and started unseen."""
        self.since = now

    def tripped(self, now: float) -> bool:
        return bool(self.back_off.problem(now))

    def allow(self, kw: float, now: float) -> float:
        """Return the power, unless it would cut a minimum on or off time short: then the nearest one."""
        if self.on is None or (kw > 0) == self.on:
            return kw
        since = max(self.since, self._resumed_at) if self.on else self.since
        if now - since >= self._minimum_seconds(self.on):
            return kw
        return max(self.machine.least_kw, self.machine.most_kw / 100) if self.on else 0.0

    def may_resume(self, now: float) -> bool:
        """Say whether the PLC may have it on, in a pause. A takeover that stops it could cut a run short."""
        return self._has_paused and not self._in_control and self._may_be_pausing(now)

    def state_at(self, moment: float, period: float) -> dict[str, Any]:
        """Return its fields of the snapshot for a step that starts at a moment.

        A machine that the PLC has is planned as working, unless it is known not to.
        """
        available = not self.tripped(moment) or self.problem.endswith(IN_DOUBT)
        if self.on is None or not self.machine.STARTS_COUNT:
            return {"available": available}
        # A switch is seen a pass after its step began. And when taking over from the PLC, a short
        # wait costs less than a whole locked step. Either way `allow` keeps the true minimum.
        slack = self._control.step.total_seconds() / 3
        if self._in_control:
            slack = min(slack, 3 * period + 10)
        return {"on": self.on, "minutes": max(0, moment - self.since + slack) / 60, "available": available}

    def _minimum_seconds(self, on: bool) -> float:
        return self.machine.minimum_seconds(on, self._control)

    def _may_be_pausing(self, now: float) -> bool:
        """Say whether a defrost may hide that it is on: it has just stopped, or the PLC has just got it."""
        if self.on is not False:
            return False
        doubt_since = max(self._lost_at, self.since) if self._seen_stopping else self._lost_at
        return now - doubt_since < self.machine.pause_seconds

    def _follow_setpoint(self, on: bool, feedback: Feedback, tick: Tick) -> None:
        if on != self.on:
            self.on, self._switching, self._seen_stopping = on, True, False
            self._balance.clear()
        if self._switching:
            self.since, self._switching = tick.now - feedback.sure_seconds, feedback.pending
        self.seen_at = tick.now

    def _follow_plc(self, running: bool | None, tick: Tick) -> None:
        if running is None:
            # The tank shows a switch only minutes later, so the time of the last one is never known.
            self.on, self.since, self.seen_at = self._tank_shows_running(), tick.now, tick.now
            return
        if not running and self._tank_shows_running():
            running = True
        # Out of sight, the PLC may have switched it and switched it back.
        unseen = tick.now - self.seen_at - 2 * tick.period
        if running != self.on or unseen > max(60, self._minimum_seconds(not running)):
            self._seen_stopping = bool(self.on) and not running
            self.on, self.since = running, tick.now
        self.seen_at = tick.now

    def _tank_shows_running(self) -> bool | None:
        if (gain := self._balance.gain(LEAST_SECONDS)) is None:
            return None
        machine = self.machine
        typical_kw = machine.heat_per_kw * max(machine.least_kw, machine.most_kw / 2)
        if gain.unexplained_kw >= WORKING_SHARE * typical_kw:
            return True if gain.rose else None
        return False if gain.fell else None

    def _wanted_kw(self, signs: Signs, feedback: Feedback) -> float:
        """Return the power that it is known to be asked for."""
        if not feedback.in_control:
            return 0.0
        if feedback.held is not None:
            return feedback.held
        is_called = signs.tank_c is not None and signs.tank_c < self._called_below_c
        return self.machine.most_kw if is_called else 0.0

    def _watch_power(self, signs: Signs, running: bool | None, feedback: Feedback, tick: Tick) -> None:
        self.meter_is_dead = False
        if signs.faulted:
            self._trip("reports a fault", tick.now, surely=True)
        elif self._faulted or running:
            self.back_off.end()
        self._faulted = signs.faulted
        wanted_kw = self._wanted_kw(signs, feedback)
        idle = running is False and wanted_kw > 1.5 * self.idle_kw
        if idle or (signs.excused and self.on):
            self.paused = True
        elif self.paused:
            self.paused, self._resumed_at = False, tick.now
            self._has_paused |= self.has_run_times and tick.now - self.since > PAUSE_AFTER_SECONDS
        if running or signs.excused or signs.satisfied:
            self._idle_seconds = 0
        elif idle:
            self._count_idleness(wanted_kw, signs, feedback, tick)
        elif running is False and self.problem and not signs.faulted and self._tank_shows_running():
            self.back_off.end()
            self.meter_is_dead = True

    def _count_idleness(self, wanted_kw: float, signs: Signs, feedback: Feedback, tick: Tick) -> None:
        machine, by_thermostat = self.machine, feedback.held is None
        allowed_seconds = machine.pause_seconds + tick.period
        if by_thermostat:
            allowed_seconds += self._minimum_seconds(False) + machine.start_seconds
        elif tick.now - self.since < machine.start_seconds:
            return
        self._idle_seconds += tick.period * min(wanted_kw / machine.steady_kw, 1)
        if self._idle_seconds > allowed_seconds:
            self._judge_idleness(max(wanted_kw, machine.steady_kw), signs, tick)

    def _judge_idleness(self, wanted_kw: float, signs: Signs, tick: Tick) -> None:
        """Let the tank say whether the machine or its meter has failed."""
        gain = self._balance.gain()
        if gain is None and signs.tank_c is not None:
            return  # this run is too young to tell
        self._idle_seconds = 0
        # From a tank below its band, open valves take less heat than the balance counts.
        is_low = self.tank is not None and signs.tank_c is not None and signs.tank_c < self.tank.min_c
        sunk = is_low and not (gain and gain.rose)
        if gain and not sunk and gain.unexplained_kw >= WORKING_SHARE * self.machine.heat_per_kw * wanted_kw:
            self.back_off.end()
            self.meter_is_dead = True
        else:
            cause = "takes no power" if self.machine.channel.electric else "gives no heat"
            self._trip(f"{cause} although it is on", tick.now, surely=sunk or bool(gain and gain.fell))

    def _trip(self, cause: str, now: float, surely: bool) -> None:
        if self.machine.PLANNED_IN_DOUBT and not surely:
            cause += IN_DOUBT
        self.back_off.begin(f"the {self.machine.label} {cause}", now)
