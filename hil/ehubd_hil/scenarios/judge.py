"""The rules that hold in every scenario, judged from the plant's side of the link."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from ehubd.config.actuators import LimitSetpoint, ThermostatValve
from ehubd.devices.channels import Output, key_of
from ehubd.site import Site
from ehubd.wiring import outputs
from ehubd_hil.plant import Recording
from ehubd_hil.plant.arrays import Floats
from ehubd_hil.scenarios.comfort import colder
from ehubd_hil.scenarios.hunting import Swings
from ehubd_hil.server.image import Write

COMMANDS = "no command out of range"
SHORT_CYCLES = "no short cycle"
HARD_LIMITS = "hard temperature limits kept"
FALLBACK = "the PLC in control within its timeout whenever the daemon is not"
NO_HUNTING = "no battery or inverter hunts"
NOT_COLDER = "no room clearly colder than under the PLC alone"

FLOAT_ERROR = 1e-5
"""Relative: a Float node holds about seven digits."""
SENSOR_SLACK_K = 0.5
"""A hard limit can be seen only through a sensor with steps of this size."""
_FAULTS_OF_THE_SERVER = ("Good", "BadUserAccessDenied", "BadCommunicationError")
CHATTER_SECONDS = 240
"""Where a site sets no minimum on or off time, a shorter run or pause than this still wears a compressor."""


@dataclass(frozen=True)
class Check:
    """One thing that had to be true."""

    name: str
    passed: bool
    detail: str = ""
    breaches: tuple[str, ...] = ()


def verdict(name: str, breaches: list[str], otherwise: str = "") -> Check:
    """Pass if there are no breaches, and else name the first."""
    more = f" (and {len(breaches) - 1} more)" if len(breaches) > 1 else ""
    return Check(name, not breaches, breaches[0] + more if breaches else otherwise, tuple(breaches))


class Judge:
    """Is shown the writes, and who controls what, as a run goes on; and the recording at its end."""

    def __init__(self, site: Site) -> None:
        self._site, self._outputs = site, outputs(site)
        self._pass_seconds = site.safety.fast_loop_seconds
        self.write_count = 0
        self.written_at: dict[str, float] = {}
        self._unsafe: list[str] = []
        self._short_pulses: list[str] = []
        self._late: list[str] = []
        self._hunting: list[str] = []
        self.swings = {
            key: Swings(output.most, self._pass_seconds)
            for key, output in self._outputs.items()
            if output.channel.on_balance
        }
        self._pulses: dict[str, tuple[float, float]] = {}
        self._contacts: dict[tuple[str, str], bool] = {}
        self._orphaned_at: dict[str, float] = {}

    def when(self, seconds: float) -> str:
        return f"{datetime.fromtimestamp(seconds, self._site.zone_info):%d %b %H:%M:%S}"

    def see_writes(self, writes: Iterable[Write]) -> None:
        for write in writes:
            self.write_count += 1
            self.written_at[write.key] = write.seconds
            if problem := self._objection(write):
                self._unsafe.append(
                    f"{self.when(write.seconds)}: the {write.purpose} of {write.key} {problem}"
                )
            elif write.purpose == "setpoint" and write.status == "Good":
                self._time_pulse(write)
                self._count_swings(write)

    def _count_swings(self, write: Write) -> None:
        swings = self.swings.get(write.key)
        if swings and write.obeyed and isinstance(write.value, float | int):
            kw = self._outputs[write.key].actuator.setpoint.from_server(write.value)
            if swings.hunts(kw, write.seconds):
                minutes = swings.allowed_seconds / 60
                self._hunting.append(f"{self.when(write.seconds)}: {write.key} has swung for {minutes:g} min")

    def _objection(self, write: Write) -> str:
        if write.status not in _FAULTS_OF_THE_SERVER:
            return f"was written wrongly ({write.status})"
        if write.status == "Good" and write.purpose in ("setpoint", "block"):
            self._contacts[write.key, write.purpose] = bool(write.value)
            if self._contacts.get((write.key, "setpoint")) and self._contacts.get((write.key, "block")):
                return "closed both SG-Ready contacts"
        if write.purpose != "setpoint":
            return ""
        assert isinstance(write.value, float | int)
        output = self._outputs[write.key]
        value = output.actuator.setpoint.from_server(write.value)
        for low, high in self._ranges(output):
            if low - (slack := FLOAT_ERROR * max(1, abs(high))) <= value <= high + slack:
                return ""
        return f"was set to {output.actuator.setpoint.in_unit(value):g} {output.actuator.setpoint.unit}"

    def _ranges(self, output: Output) -> list[tuple[float, float]]:
        """Return what an actuator may be set to, in °C, percent or kW."""
        point = output.actuator.setpoint
        if point.quantity in ("temperature", "state"):
            return [point.limits]
        if isinstance(output.actuator, LimitSetpoint):
            return [(0, 0), (output.least, point.limits[1])]
        return [(0, 100)] if output.is_valve else [(0, 0), (output.least, output.most)]

    def _time_pulse(self, write: Write) -> None:
        """Time each change between open and closed. A release in between ends a pulse at any time."""
        valve = self._outputs[write.key].actuator
        if not isinstance(valve, ThermostatValve) or not isinstance(write.value, float | int):
            return
        value_c = round(valve.setpoint.from_server(write.value), 2)
        before_c, since = self._pulses.get(write.key, (math.nan, -math.inf))
        if value_c == before_c:
            return
        self._pulses[write.key] = value_c, write.seconds
        seconds = write.seconds - since
        stroke = {before_c, value_c} == {round(valve.open_c, 2), round(valve.closed_c, 2)}
        if stroke and write.obeyed and seconds < valve.min_pulse_seconds - self._pass_seconds:
            self._short_pulses.append(f"{self.when(write.seconds)}: {write.key} moved after {seconds:.0f} s")

    def see_control(self, seconds: float, acknowledged: Collection[str], claimed: Collection[str]) -> None:
        """Note which actuators the PLC leaves to the daemon, and which a live daemon says it holds."""
        allowed = self._site.emulator.plc_timeout_seconds + 1
        orphans = (key for key in acknowledged if key not in claimed)
        self._orphaned_at = {key: self._orphaned_at.get(key, seconds) for key in orphans}
        for key, since in self._orphaned_at.items():
            if seconds - since > allowed:
                self._late.append(f"{self.when(since)}: nobody controlled {key} for over {allowed:g} s")
                self._orphaned_at[key] = math.inf

    def checks(
        self, recording: Recording, may_exceed: Collection[str] = (), alone: Recording | None = None
    ) -> list[Check]:
        """Judge the run, and compare it with that of the PLC `alone`.

        Zones and tanks in `may_exceed` may pass a hard limit, if the PLC then has them.
        """
        short, crossed = self._short_cycles(recording)
        switches = f"{len(recording.switches)} heat pump switches"
        if crossed:
            switches += f"; the PLC's own crossed a takeover {crossed} times"
        found = [
            verdict(COMMANDS, self._unsafe, f"{self.write_count:,} writes"),
            verdict(SHORT_CYCLES, short + self._short_pulses, switches),
            verdict(HARD_LIMITS, self._broken_limits(recording, may_exceed)),
            verdict(FALLBACK, self._late),
        ]
        if self.swings:
            found.append(verdict(NO_HUNTING, self._hunting))
        if alone is not None:
            breaches, worst = colder(recording, alone)
            found.append(verdict(NOT_COLDER, [f"{self.when(at)}: {text}" for at, text in breaches], worst))
        return found

    def _short_cycles(self, recording: Recording) -> tuple[list[str], int]:
        """Return the breaches, and a count of the short cycles that no client could have avoided.

        If the PLC switches a heat pump between a request and its acknowledgement, the setpoint
        that then takes effect was chosen before the switch.
        """
        breaches, crossed, by_plc = [], 0, set[tuple[str, str]]()
        for switch in recording.switches:
            machine = self._site.hubs[switch.hub].devices[switch.name]
            minutes = getattr(machine, "min_off_minutes" if switch.on else "min_on_minutes")
            least_seconds = 60 * minutes or min(CHATTER_SECONDS, self._site.control.step.total_seconds() / 3)
            unseen = switch.after_seconds <= self._site.emulator.plc_acknowledge_seconds + 1
            if switch.commanded and switch.after_seconds < least_seconds - self._pass_seconds:
                what = f"the {machine.label} of {switch.hub} was {'started' if switch.on else 'stopped'}"
                if unseen and (switch.hub, switch.name) in by_plc:
                    crossed += 1
                else:
                    breaches.append(f"{self.when(switch.seconds)}: {what} after {switch.after_seconds:.0f} s")
            place = {(switch.hub, switch.name)}
            by_plc = by_plc - place if switch.commanded else by_plc | place
        return breaches, crossed

    def _broken_limits(self, recording: Recording, may_exceed: Collection[str]) -> list[str]:
        site, breaches = self._site, []
        subjects: list[tuple[str, str, Floats, tuple[float, float]]] = []
        for (name, zone), room_c in zip(recording.zones, recording.room_c.T, strict=True):
            key = key_of(name, "zone", zone)
            subjects.append((key, key, room_c, site.buildings[name].zones[zone].hard_limits_c))
        for one, tank_c in zip(recording.tanks, recording.tank_c.T, strict=True):
            hub = site.hubs[one.hub]
            tank = next(tank for tank in hub.tanks if tank.name == one.name)
            subjects.append((one.key, hub.serving(tank)[0].key(one.hub), tank_c, tank.hard_limits_c))
        for key, actuator, true_c, (low_c, high_c) in subjects:
            beyond_k = np.maximum(low_c - true_c, true_c - high_c)
            broken = beyond_k > SENSOR_SLACK_K
            if key in may_exceed:
                broken &= self._held_too_long(recording, actuator, broken)
            if broken.any():
                worst = int(np.argmax(np.where(broken, beyond_k, -np.inf)))
                limits = f"outside {low_c:g} to {high_c:g}"
                breaches.append(
                    f"{self.when(recording.seconds[worst])}: {key} was {true_c[worst]:.1f} °C, {limits}"
                )
        return breaches

    def _held_too_long(self, recording: Recording, actuator: str, broken: np.ndarray) -> np.ndarray:
        """Mark where the daemon has kept an actuator, beyond a hard limit, for longer than the timeout."""
        if self._outputs[actuator].actuator.handshake is None:
            return np.zeros_like(broken)
        held = broken & (recording.external[:, recording.actuators.index(actuator)] > 0.5)
        total = np.cumsum(held * recording.hours * 3600)
        in_a_row = total - np.maximum.accumulate(np.where(held, 0, total))
        return np.asarray(in_a_row > self._site.emulator.plc_timeout_seconds + 2 * self._pass_seconds + 60)
