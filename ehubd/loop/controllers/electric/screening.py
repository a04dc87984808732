"""Screen the meters of one electricity balance, before anything acts on their readings."""

import math
from collections.abc import Mapping
from datetime import tzinfo

from ehubd.devices.channels import key_of
from ehubd.devices.electric.battery import CHARGE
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


class Screening:
    """Replaces a false meter's samples by its problem, and a sleeping inverter's by zero."""

    def __init__(self, name: str, hub: Hub, time_zone: tzinfo, devices: Mapping[str, Follower]) -> None:
        assert hub.connection
        self._lowest_kw, self._time_zone, self._devices = hub.connection.range_kw[0], time_zone, devices
        self.meters = meters = Meters(name, hub)
        self._points = {one.key: one.point for one in hub.sensors(name) if one.key in meters.terms}
        self._check = MeterCheck(meters)
        self._stillness = {key: Stillness(meters.least_error_kw) for key in (meters.grid, *meters.arrays)}
        self._nights = {key: Night(panels.peak_kw) for key, panels in meters.arrays.items()}
        self._rating_kw = meters.batteries[meters.tested].max_kw if meters.tested else 0.0
        self.test = StepTest(self._rating_kw) if meters.tested else None
        self._suspicion = Suspicion(self._rating_kw)
        self._no_load_since = math.inf
        self.charges = {key: battery.key(name, CHARGE) for key, battery in meters.batteries.items()}
        """By battery, the sensor of its charge."""
        self._still_charges = dict.fromkeys(meters.batteries, (math.nan, 0.0))
        """By battery, its last charge, and what that should have gained since."""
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
            if device.command is not None and key not in meters.arrays
        }
        self.irradiance_w_m2 = _number(samples, _IRRADIANCE)
        row = Row(read_kw, told_kw=told_kw)
        self._check.update(row, tick)
        row = row.without(self._check.verdicts)
        others = row.without([meters.grid])
        self.most_grid_kw = meters.implied_kw(others, meters.grid)[1] + meters.error_kw(others)
        for key in (key for key in meters.arrays if key in samples and self._sleeps(key, row, samples, tick)):
            read_kw[key], changed[key] = 0.0, Sample(0.0)
        self.live = {key: kw for key, kw in read_kw.items() if key not in self._check.verdicts}
        if meters.load not in self.live:
            self._watch_stillness(self.live, holds_back, tick)
        self._watch_steps(self.live, _number(samples, self.charges.get(meters.tested, "")), tick)
        self.live = {key: kw for key, kw in self.live.items() if key not in self._check.verdicts}
        changed |= {
            key: Sample(None, one.problem) for key, one in self._check.verdicts.items() if key in samples
        }
        for key, sensor in self.charges.items():
            if (percent := _number(samples, sensor)) is not None and self._charge_is_frozen(
                key, percent, tick
            ):
                changed[sensor] = Sample(
                    None, f"is frozen at {percent:g} %, although the battery has been working"
                )
        return {**samples, **changed} if changed else samples

    def _sleeps(self, key: str, row: Row, samples: Mapping[str, Sample], tick: Tick) -> bool:
        if (kw := _number(samples, key)) is not None:
            self._nights[key].see_power(kw)
            return False
        least_kw, local = self.meters.implied_kw(row, key)[0], tick.time.astimezone(self._time_zone)
        return self._nights[key].sleeps(self.irradiance_w_m2, least_kw, local, tick.now)

    def _watch_stillness(self, kw: Mapping[str, float], holds_back: bool, tick: Tick) -> None:
        meters = self.meters
        if meters.grid in kw:
            told_kw = sum(
                one.command or 0.0 for key, one in self._devices.items() if key not in meters.arrays
            )
            devices = None if self._masks(kw) else Devices(self._devices_kw(kw), told_kw)
            if evidence := self._stillness[meters.grid].evidence(kw[meters.grid], devices, holds_back, tick):
                self._check.convict(meters.grid, frozen(kw[meters.grid], evidence))
        for key in (key for key in meters.arrays if key in kw):
            limit_kw = self._devices[key].command
            most_kw = min(meters.arrays[key].peak_kw, math.inf if limit_kw is None else limit_kw)
            follows_sun = meters.least_error_kw < kw[key] < UNCLIPPED_SHARE * most_kw
            if evidence := self._stillness[key].evidence(kw[key], None, follows_sun, tick):
                self._check.convict(key, frozen(kw[key], evidence))

    def _watch_steps(self, kw: Mapping[str, float], percent: float | None, tick: Tick) -> None:
        meters, test, battery = self.meters, self.test, self._devices.get(self.meters.tested)
        if test is None or battery is None:
            return
        needed = {meters.grid, meters.tested, *self._masks(kw)} if meters.grid in kw else {meters.grid}
        if battery.command is None or not battery.follows(tick.now) or needed - kw.keys():
            test.abandon()
            self._suspicion, self._check.can_test = Suspicion(self._rating_kw), False
            return
        load_kw = kw[meters.grid] - self._devices_kw(kw)
        seen = Witnesses(battery.command, kw[meters.tested], kw[meters.tested] + load_kw, kw[meters.grid])
        if test.command is None:
            self._suspect(battery, seen, load_kw, percent, tick)
        elif answer := test.go_on(seen, tick.now):
            self._conclude(answer, tick.now)
        if test.command is not None:
            self._suspicion = Suspicion(self._rating_kw)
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
        elif (load := self.meters.load_device) and tick.now - check.proved_at > PROOF_SECONDS:
            odd = odd or self._has_lasted(0 < abs(load_kw) < NO_LOAD_SHARE * load.typical_kw, tick)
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
        key = self.meters.grid if answer.meter == "grid" else self.meters.tested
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
        meters = self.meters
        found = {key for key in meters.batteries if self._devices[key].command is None or key not in kw}
        if kw[meters.grid] <= self._lowest_kw + meters.least_error_kw:
            found |= {key for key in meters.arrays if kw.get(key, math.inf) > meters.least_error_kw}
        return found

    def _charge_is_frozen(self, key: str, percent: float, tick: Tick) -> bool:
        last_percent, gained_percent = self._still_charges[key]
        if percent != last_percent:
            gained_percent = 0.0
        elif abs(gained_percent) < CHARGE_PERCENT:
            kw = self.live.get(key, 0.0)
            if abs(kw) > self.meters.least_error_kw:  # less may be its own consumption
                gained_percent += self.meters.batteries[key].gain_percent(kw, tick.period / 3600)
        self._still_charges[key] = percent, gained_percent
        return abs(gained_percent) >= CHARGE_PERCENT


def _number(samples: Mapping[str, Sample], key: str) -> float | None:
    value = samples[key].value if key in samples else None
    return value if value is not None and math.isfinite(value) else None
