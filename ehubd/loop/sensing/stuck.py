"""Tell a stuck thermometer from a steady temperature, which is what good control produces."""

import math
from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple

from ehubd.devices.buildings.dew_point import HUMIDITY
from ehubd.devices.channels import Sensor, key_of
from ehubd.devices.tank import Tank
from ehubd.devices.weather import AMBIENT, WEATHER
from ehubd.loop.sensing.health import SensorHealth
from ehubd.loop.sensing.noise import Noise
from ehubd.model.plan import Plan
from ehubd.model.signals import Tick
from ehubd.model.snapshot import Snapshot
from ehubd.site import Site

STILL_HOURS = {
    "zone": 3.0,
    "ambient": 12.0,
    "source": 72.0,
    "dew_point": 0.75,
    "humidity": 0.75,
}
"""How long a reading must stand perfectly still, unless its point sets `stuck_hours`."""
TANK_STILL_HOURS = 1.0
ROOM_K, TANK_K, AMBIENT_K = 2.0, 3.0, 3.0
"""How far plans and forecasts must have expected it to move meanwhile: four or more of NEST's steps."""
DAILY_CHANGES = 5
HUMID_ROOMS_K = 2.0
"""Rooms that have moved this far have changed their relative humidity by an eighth."""
COLD_K = 1.0
"""A room that should have cooled by this much, to this far below its band, is heated on trial."""
SHUT_SHARE, OPEN_SHARE = 0.02, 0.4
"""A valve's mean opening below which it heats nothing, and from which shutting it makes a clear trial."""
TRIED_K, TRIED_SECONDS = 1.5, 600
"""A tank must move once a trial has changed its heat by enough for this much, and for this long."""
PROBE_DOWN_SHARE = 0.75
"""A probe lowers the power of machines that work at this share or more, and otherwise raises it."""
FULL_K, FULL_TIMES = 2.0, 6
"""This near its top, trials must not warm a tank ever further. It has so many times its hours instead."""
TANK_IMBALANCE = 0.1
"""No forecast balances a tank better than this share of the heat that passes through it."""
QUICK_TANK_SHARE = 0.25
"""A tank can cross its band in far less than its hour, so this share of it will do for a planned swing."""

Trial = Literal["more", "less"]
"""Open a valve or shut it; run a tank's machines flat out or at half their power."""


class Drive(NamedTuple):
    """What acts on a reading in this pass."""

    as_planned: bool = True
    """Its actuators follow ehubd's commands."""
    share: float = 0
    """A room's opening, or the greatest share of its full power that a machine of a tank is told."""
    heat_kw: float = 0
    """What a tank's machines are told to give."""
    paused: bool = False
    """One of them may not give it at present, so the tank's stillness proves nothing."""
    min_c: float = -math.inf
    cooling: bool = False
    """A room's lower limit, and whether its pipes carry cold."""
    rooms_c: float | None = None
    """The mean of the rooms around a humidity sensor."""


class Expected(NamedTuple):
    """What a plan's first step should do to a temperature: its change, and any swing besides."""

    change_k: float = 0
    swing_k: float = 0


def expectations(site: Site, snapshot: Snapshot, plan: Plan) -> Iterator[tuple[str, Expected]]:
    """Yield, by sensor, what a fresh plan expects."""
    if len(snapshot.ambient_c) > 1:
        yield key_of(WEATHER, AMBIENT.role), Expected(snapshot.ambient_c[1] - snapshot.ambient_c[0])
    for name, planned in plan.hubs.items():
        hub = site.hubs[name]
        for tank in hub.tanks:
            course_c, tank_c = planned.of(tank).tank_c, snapshot.hubs[name].of(tank).tank_c
            if course_c and tank_c is not None:
                machines = hub.serving(tank)
                heat_kw = sum(
                    one.heat_per_kw * one.part_kw(planned.of(one), tank.name)[0] for one in machines
                )
                through_k = heat_kw * site.control.step_hours / tank.capacity_kwh_per_k
                change_k = course_c[0] - tank_c
                yield tank.key(name), Expected(change_k, abs(change_k) + TANK_IMBALANCE * through_k)
    for name, building in plan.buildings.items():
        now = snapshot.buildings[name]
        for index, zone in enumerate(site.buildings[name].zones):
            if building.zones_c.get(zone):
                # An estimator explains a stuck reading as a disturbance, so leave that out.
                disturbance_k = now.disturbance_k[index] if now.disturbance_k else 0
                change_k = building.zones_c[zone][0] - now.zones_c[zone] - disturbance_k
                yield key_of(name, "zone", zone), Expected(change_k)


class StuckWatch:
    """A reading that stands still is stuck only with evidence that it should have moved."""

    def __init__(self, sensor: Sensor, step_seconds: float) -> None:
        self.settings: tuple[object, ...] = (sensor, step_seconds)
        self._step_seconds = step_seconds
        self._stated_hours = getattr(sensor.point, "stuck_hours", None)
        self._still_seconds = 3600 * (self._stated_hours or STILL_HOURS.get(sensor.role, TANK_STILL_HOURS))
        self.expected = Expected()
        """Of the step in force."""
        self.trial: Trial | None = None
        """What to do with its actuators until the reading moves."""
        self.overdue = False
        """It should have moved by now, however short the time has been."""
        self._change_k = self._swing_k = self._since = self._trial_from = 0.0

    def update(self, health: SensorHealth, tick: Tick, drive: Drive, unplanned_k: float = 0.0) -> None:
        """Take a pass, and mark the sensor if it has stood still for too long against the evidence.

        `unplanned_k` is the change a step that the fast loop's corrections should add to the plan's.
        """
        if (value := health.value) is None:
            self.trial, self.overdue = None, False
            return
        if health.still_since != self._since:
            self._change_k, self._swing_k, self._since = 0.0, 0.0, health.still_since
            self.trial, self.overdue = None, False
        elif drive.as_planned and not drive.paused:
            self._change_k += (self.expected.change_k + unplanned_k) * tick.period / self._step_seconds
            self._swing_k += self.expected.swing_k * tick.period / self._step_seconds
        if not (drive.as_planned or drive.paused):
            self.trial = None
        if self._is_stuck(value, (tick.now - self._since) / self._still_seconds, drive, tick):
            health.distrust(f"is stuck at {value:g}", value, value)

    def _is_stuck(self, value: float, share_of_time: float, drive: Drive, tick: Tick) -> bool:
        """Nothing says when a borehole must move, unless the site file does."""
        return self._stated_hours is not None and share_of_time >= 1

    def _begin(self, trial: Trial, now: float) -> None:
        self.trial, self._trial_from = trial, now

    def _trial_has_failed(self, now: float) -> bool:
        return self.trial is not None and now - self._trial_from >= self._still_seconds


class StuckAmbient(StuckWatch):
    """The evidence is the forecast. That may be the sensor's own past, which counts if it rose and fell."""

    _low_k = _high_k = 0.0
    _last_c = math.nan
    _rises = _falls = 0

    def _is_stuck(self, value: float, share_of_time: float, drive: Drive, tick: Tick) -> bool:
        if not share_of_time:
            self._low_k = self._high_k = 0.0
            self._rises += value > self._last_c
            self._falls += value < self._last_c
            self._last_c = value
        self._low_k, self._high_k = min(self._low_k, self._change_k), max(self._high_k, self._change_k)
        is_telling = self._rises == self._falls == 0 or min(self._rises, self._falls) >= DAILY_CHANGES
        self.overdue = is_telling and self._high_k - self._low_k >= AMBIENT_K
        return self.overdue and share_of_time >= 1


class StuckMoisture(StuckWatch):
    """The evidence is the end of its noise or, for a relative humidity, a change of the rooms."""

    def __init__(self, sensor: Sensor, step_seconds: float) -> None:
        super().__init__(sensor, step_seconds)
        self._is_relative, self._noise = sensor.channel is HUMIDITY, Noise()
        self._first_c: float | None = None

    def _is_stuck(self, value: float, share_of_time: float, drive: Drive, tick: Tick) -> bool:
        self._noise.add(value)
        if not share_of_time or self._first_c is None:
            self._first_c = drive.rooms_c
        moved_k = 0.0 if drive.rooms_c is None or self._first_c is None else drive.rooms_c - self._first_c
        should_move = self._noise.has_ended or (self._is_relative and abs(moved_k) >= HUMID_ROOMS_K)
        return share_of_time >= 1 and (should_move or self._stated_hours is not None)


class StuckRoom(StuckWatch):
    """A model that is a little wrong expects a steady room to drift. So that only leads to a trial."""

    _valve_seconds = 0.0
    _cooling = False

    def _is_stuck(self, value: float, share_of_time: float, drive: Drive, tick: Tick) -> bool:
        self._valve_seconds = self._valve_seconds + drive.share * tick.period if share_of_time else 0.0
        if drive.cooling != self._cooling:
            self.trial, self._cooling = None, drive.cooling
        if self.trial is None and drive.as_planned and share_of_time >= 1:
            opening = self._valve_seconds / (tick.now - self._since)
            trial = self._trial_for(value, opening, drive)
            if trial == "less" and not drive.cooling and value < drive.min_c:
                return True  # no heat is taken from a room that may be cold; the PLC gets it instead
            if trial:
                self._begin(trial, tick.now)
        return self._trial_has_failed(tick.now)

    def _trial_for(self, value: float, opening: float, drive: Drive) -> Trial | None:
        """Choose the trial that leaves no room cold behind a stuck sensor, if its mean opening could harm."""
        if self._change_k <= -ROOM_K or self._change_k <= min(-COLD_K, drive.min_c - COLD_K - value):
            return "less" if drive.cooling else "more"
        if self._change_k < ROOM_K or opening < SHUT_SHARE:
            return None
        return "less" if drive.cooling or opening >= OPEN_SHARE else "more"


class StuckTank(StuckWatch):
    """A forecast that is a little wrong expects a steady tank to drift. So that only leads to a trial."""

    def __init__(self, sensor: Sensor, step_seconds: float, tank: Tank) -> None:
        super().__init__(sensor, step_seconds)
        self.settings, self._tank = (sensor, step_seconds, tank), tank
        self._former_kw = self._tried_k = 0.0
        self._full_c, self._warmed_from_c = tank.as_heated.max_c - FULL_K, math.inf

    def probe(self, drive: Drive, now: float) -> None:
        """Begin a trial that starts and stops nothing, if it can."""
        if self.trial is None and drive.as_planned:
            self._try("less" if drive.share >= PROBE_DOWN_SHARE else "more", drive, now)

    def _is_stuck(self, value: float, share_of_time: float, drive: Drive, tick: Tick) -> bool:
        if drive.paused:
            self._trial_from += tick.period
            return False
        if (tank_c := self._tank.SIGN * value) < self._full_c:
            self._warmed_from_c = math.inf
        if self.trial is not None:
            self._tried_k += (
                (drive.heat_kw - self._former_kw) * tick.period / 3600 / self._tank.capacity_kwh_per_k
            )
            self.overdue = abs(self._tried_k) >= TRIED_K and tick.now - self._trial_from >= TRIED_SECONDS
            return self.overdue or self._trial_has_failed(tick.now)
        drifted = abs(self._change_k) >= TANK_K and share_of_time >= QUICK_TANK_SHARE
        if not drive.as_planned or not (drifted or (self._swing_k >= TANK_K and share_of_time >= 1)):
            return False
        if self._tank.SIGN * self._change_k > 0 and drive.heat_kw > 0:
            self._try("less", drive, tick.now)
        elif tank_c <= self._warmed_from_c:
            self._try("more", drive, tick.now)
            self._warmed_from_c = tank_c
        return self.trial is None and drifted and share_of_time >= FULL_TIMES

    def _try(self, trial: Trial, drive: Drive, now: float) -> None:
        self._begin(trial, now)
        self._former_kw, self._tried_k = drive.heat_kw, 0.0


def stuck_watches(
    sensors: Mapping[str, Sensor], tanks: Mapping[str, Tank], step_seconds: float
) -> dict[str, StuckWatch]:
    """Return a watch for each sensor that can stick, by key."""
    kinds = {
        "zone": StuckRoom,
        "ambient": StuckAmbient,
        "dew_point": StuckMoisture,
        "humidity": StuckMoisture,
    }
    watches: dict[str, StuckWatch] = {}
    for key, sensor in sensors.items():
        if key in tanks:
            watches[key] = StuckTank(sensor, step_seconds, tanks[key])
        elif sensor.role in STILL_HOURS:
            watches[key] = kinds.get(sensor.role, StuckWatch)(sensor, step_seconds)
    return watches
