"""Screen the meters of one electricity balance, before anything acts on their readings."""

import math
from collections.abc import Mapping
from datetime import tzinfo

from ehubd.devices.channels import key_of
from ehubd.devices.hub import Hub
from ehubd.devices.meters import Meters, Row, factor_in_words
from ehubd.devices.weather import IRRADIANCE, WEATHER
from ehubd.loop.controllers.electric.meter_check import MeterCheck, Verdict, frozen
from ehubd.loop.controllers.electric.night import Night
from ehubd.loop.controllers.electric.step_test import Answer, StepTest, Suspicion, Witnesses, hunting_seconds
from ehubd.loop.controllers.electric.stillness import STILL_SECONDS, Devices, Stillness
from ehubd.loop.sensing.lag import SETTLE_SECONDS, Follower
from ehubd.model.signals import Sample, Tick

PROOF_SECONDS = 86400
"""For how long a good answer to a move speaks for the grid's meter."""
NO_LOAD_SHARE = 0.02
"""A load that seems below this share of the typical one is reason for a test."""
UNCLIPPED_SHARE = 0.8
"""Below this share of their peak power and their limit, nothing holds the power of panels still."""
CHARGE_PERCENT = 10
"""A charge is frozen if it stands still while the battery's power should have moved it this far."""

_IRRADIANCE = key_of(WEATHER, IRRADIANCE.role)


class Sensing:
    """Replaces a false meter's samples by its problem, and a sleeping inverter's by zero."""

    def __init__(self, name: str, hub: Hub, time_zone: tzinfo, devices: Mapping[str, Follower]) -> None:
        self._hub, self._time_zone, self._devices = hub, time_zone, devices
        self.meters = meters = Meters(name, hub)
        self._points = {one.key: one.point for one in hub.sensors(name) if one.key in meters.terms}
        self._check = MeterCheck(meters)
        self._stillness = {key: Stillness(meters.least_error_kw) for key in (meters.grid, meters.pv)}
        self._night = Night(hub.pv.peak_kw) if hub.pv else None
        self.test = StepTest(hub.battery.max_kw) if hub.battery else None
        self._suspicion = Suspicion(hub.battery.max_kw if hub.battery else 0)
        self._no_load_since = math.inf
        self._charge = key_of(name, "charge")
        self._charge_percent, self._gained_percent = math.nan, 0.0
        self.live: Mapping[str, float] = {}
        """This pass's readings that nothing speaks against."""
        self.most_grid_kw = math.inf
        """The highest flow that the other meters allow."""
        self.irradiance_w_m2: float | None = None

    def screened(self, samples: Mapping[str, Sample], holds_back: bool, tick: Tick) -> Mapping[str, Sample]:
        """Take a pass. `holds_back` says that the grid's reading keeps a machine from running."""
        meters, changed = self.meters, {}
        read_kw = {
            key: kw
            for key, point in self._points.items()
            if (kw := _number(samples, key)) is not None and not point.problem(kw)
        }
        told_kw = {
            key: device.command
            for key, device in self._devices.items()
            if device.command is not None and key != meters.pv
        }
        self.irradiance_w_m2 = _number(samples, _IRRADIANCE)
        row = Row(read_kw, told_kw=told_kw)
        self._check.update(row, tick)
        row = row.without(self._check.verdicts)
        others = row.without([meters.grid])
        self.most_grid_kw = meters.implied_kw(others, meters.grid)[1] + meters.error_kw(others)
        if meters.pv in samples and self._sleeps(row, samples, tick):
            read_kw, changed = read_kw | {meters.pv: 0.0}, {meters.pv: Sample(0.0)}
        self.live = {key: kw for key, kw in read_kw.items() if key not in self._check.verdicts}
        if meters.load not in self.live:
            self._watch_stillness(self.live, holds_back, tick)
        self._watch_steps(self.live, _number(samples, self._charge), tick)
        self.live = {key: kw for key, kw in self.live.items() if key not in self._check.verdicts}
        changed |= {
            key: Sample(None, one.problem) for key, one in self._check.verdicts.items() if key in samples
        }
        if self._charge_is_frozen(_number(samples, self._charge), tick):
            problem = f"is frozen at {self._charge_percent:g} %, although the battery has been working"
            changed[self._charge] = Sample(None, problem)
        return {**samples, **changed} if changed else samples

    def _sleeps(self, row: Row, samples: Mapping[str, Sample], tick: Tick) -> bool:
        if self._night is None:
            return False
        if (kw := _number(samples, self.meters.pv)) is not None:
            self._night.see_power(kw)
            return False
        least_kw = self.meters.implied_kw(row, self.meters.pv)[0]
        return self._night.sleeps(
            self.irradiance_w_m2, least_kw, tick.time.astimezone(self._time_zone), tick.now
        )

    def _watch_stillness(self, kw: Mapping[str, float], holds_back: bool, tick: Tick) -> None:
        meters, panels = self.meters, self._devices.get(self.meters.pv)
        if meters.grid in kw:
            told_kw = sum(device.command or 0.0 for key, device in self._devices.items() if key != meters.pv)
            devices = None if self._masks(kw) else Devices(self._devices_kw(kw), told_kw)
            if evidence := self._stillness[meters.grid].evidence(kw[meters.grid], devices, holds_back, tick):
                self._check.convict(meters.grid, frozen(kw[meters.grid], evidence))
        if self._hub.pv and panels and meters.pv in kw:
            most_kw = min(self._hub.pv.peak_kw, math.inf if panels.command is None else panels.command)
            follows_sun = meters.least_error_kw < kw[meters.pv] < UNCLIPPED_SHARE * most_kw
            if evidence := self._stillness[meters.pv].evidence(kw[meters.pv], None, follows_sun, tick):
                self._check.convict(meters.pv, frozen(kw[meters.pv], evidence))

    def _watch_steps(self, kw: Mapping[str, float], percent: float | None, tick: Tick) -> None:
        meters, test, battery = self.meters, self.test, self._devices.get(self.meters.battery)
        if test is None or battery is None or self._hub.battery is None:
            return
        needed = {meters.grid, meters.battery, *self._masks(kw)} if meters.grid in kw else {meters.grid}
        if battery.command is None or not battery.follows(tick.now) or needed - kw.keys():
            test.abandon()
            self._suspicion, self._check.can_test = Suspicion(self._hub.battery.max_kw), False
            return
        load_kw = kw[meters.grid] - self._devices_kw(kw)
        seen = Witnesses(battery.command, kw[meters.battery], kw[meters.battery] + load_kw, kw[meters.grid])
        if test.command is None:
            self._suspect(battery, seen, load_kw, percent, tick)
        elif answer := test.go_on(seen, tick.now):
            self._conclude(answer, tick.now)
        if test.command is not None:
            self._suspicion = Suspicion(self._hub.battery.max_kw)
        self._check.can_test = test.command is not None or test.is_ready(tick.now)

    def _suspect(
        self, battery: Follower, seen: Witnesses, load_kw: float, percent: float | None, tick: Tick
    ) -> None:
        """Begin a test if there is reason to."""
        assert self.test
        check, middle_kw = self._check, self._suspicion.middle_kw(battery, tick)
        odd = self._suspicion.is_raised(battery, seen, tick.now)
        if self._suspicion.answered_well:
            check.proved_at = tick.now
        # Moves that are answered well follow a load that comes and goes.
        if middle_kw is not None and tick.now - check.proved_at > hunting_seconds(tick):
            odd = True
        if self.meters.load in self.live:
            odd = odd and check.is_uneasy
        elif self._stillness[self.meters.grid].has_stopped(STILL_SECONDS, tick):
            odd = True
        elif self._hub.load and tick.now - check.proved_at > PROOF_SECONDS:
            odd = odd or self._has_lasted(0 < abs(load_kw) < NO_LOAD_SHARE * self._hub.load.typical_kw, tick)
        if (odd or check.wants_test) and self.test.is_ready(tick.now):
            base_kw = seen.command_kw if middle_kw is None else middle_kw
            self.test.begin(base_kw, percent is None or percent > 50, tick.now)

    def _has_lasted(self, no_load: bool, tick: Tick) -> bool:
        self._no_load_since = min(self._no_load_since, tick.now) if no_load else math.inf
        return tick.now - self._no_load_since >= 2 * SETTLE_SECONDS

    def _conclude(self, answer: Answer, now: float) -> None:
        if answer.meter == "none":
            self._check.proved_at = now
            return
        key = self.meters.grid if answer.meter == "grid" else self.meters.battery
        if (still_kw := self._check.still_kw(key, now - 3 * SETTLE_SECONDS)) is not None:
            self._check.convict(key, frozen(still_kw, "the battery has made a step"))
            return
        factor = answer.factor if abs(answer.factor) > 0.05 else 0.001
        words = factor_in_words(factor) if abs(factor) > 0.05 else "reads far too little"
        problem = f"{words}, by its answer to a step of the battery"
        self._check.convict(key, Verdict(problem, factor, is_tested=True))

    def _devices_kw(self, kw: Mapping[str, float]) -> float:
        """Return what the metered devices add to the grid's flow."""
        return sum(self.meters.terms[key].sign * kw[key] for key in self._devices if key in kw)

    def _masks(self, kw: Mapping[str, float]) -> set[str]:
        """Return the devices that may be holding the grid's flow still, unseen or by a rule of their own."""
        meters, grid, found = self.meters, self._hub.connection, set()
        assert grid
        battery = self._devices.get(meters.battery)
        if battery and (battery.command is None or meters.battery not in kw):
            found.add(meters.battery)
        at_export_limit = kw[meters.grid] <= grid.range_kw[0] + meters.least_error_kw
        if self._hub.pv and at_export_limit and kw.get(meters.pv, math.inf) > meters.least_error_kw:
            found.add(meters.pv)
        return found

    def _charge_is_frozen(self, percent: float | None, tick: Tick) -> bool:
        if percent is None or self._hub.battery is None:
            return False
        if percent != self._charge_percent:
            self._charge_percent, self._gained_percent = percent, 0.0
        elif abs(self._gained_percent) < CHARGE_PERCENT:
            kw = self.live.get(self.meters.battery, 0.0)
            if abs(kw) > self.meters.least_error_kw:  # less may be its own consumption
                self._gained_percent += self._hub.battery.gain_percent(kw, tick.period / 3600)
        return abs(self._gained_percent) >= CHARGE_PERCENT


def _number(samples: Mapping[str, Sample], key: str) -> float | None:
    value = samples[key].value if key in samples else None
    return value if value is not None and math.isfinite(value) else None
