"""Tell a stuck thermometer from a steady temperature, which is what good control produces."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ehubd.devices.channels import Sensor, key_of
from ehubd.loop.health import SensorHealth
from ehubd.model.plan import Plan
from ehubd.model.signals import Tick
from ehubd.model.snapshot import Snapshot
from ehubd.site import Site

STILL_HOURS = {
    "zone": 3.0,
    "tank": 1.0,
    "cold_tank": 1.0,
    "ambient": 12.0,
    "source": 72.0,
    "dew_point": 12.0,
    "humidity": 12.0,
}
"""How long a reading must stand perfectly still, unless its point sets `stuck_hours`."""
EXPECTED_K = {"zone": 2.0, "tank": 3.0, "cold_tank": 3.0}
"""How far it should have moved meanwhile, by the plans that were applied: four of NEST's sensor steps."""
COLD_K = 1.0
"""A room that should have cooled by this much, to this far below its band, is heated on trial."""
TANK_IMBALANCE = 0.1
"""No forecast balances a tank better than this share of the heat that passes through it."""
QUICK_TANK_SHARE = 0.25
"""A tank can cross its band in far less than its hour, so this share of it will do for a planned swing."""


class Expected(NamedTuple):
    """What a plan's first step should do to a temperature: its change, and any swing besides."""

    change_k: float = 0
    swing_k: float = 0


def expectations(site: Site, snapshot: Snapshot, plan: Plan) -> Iterator[tuple[str, Expected]]:
    """Yield, by sensor, what a fresh plan expects."""
    for name, planned in plan.hubs.items():
        hub = site.hubs[name]
        for tank in hub.tanks:
            field = tank.CHANNELS[0].planned
            if (course_c := getattr(planned, field)) and (
                tank_c := getattr(snapshot.hubs[name], field)
            ) is not None:
                machines = (one for one in hub.all_machines.values() if hub.tank_of(one) is tank)
                heat_kw = sum(one.heat_per_kw * getattr(planned, one.channel.planned)[0] for one in machines)
                through_k = heat_kw * site.control.step_hours / tank.capacity_kwh_per_k
                change_k = course_c[0] - tank_c
                yield key_of(name, tank.role), Expected(change_k, abs(change_k) + TANK_IMBALANCE * through_k)
    for name, building in plan.buildings.items():
        now = snapshot.buildings[name]
        for index, zone in enumerate(site.buildings[name].zones):
            if building.zones_c.get(zone):
                # An estimator explains a stuck reading as a disturbance, so leave that out.
                disturbance_k = now.disturbance_k[index] if now.disturbance_k else 0
                change_k = building.zones_c[zone][0] - now.zones_c[zone] - disturbance_k
                yield key_of(name, "zone", zone), Expected(change_k)


class StuckWatch:
    """Sums the change that plans expected of one temperature since its reading last moved."""

    def __init__(self, sensor: Sensor, step_seconds: float) -> None:
        self.settings = (sensor, step_seconds)
        self._role, self._step_seconds = sensor.role, step_seconds
        self._still_seconds = 3600 * (getattr(sensor.point, "stuck_hours", None) or STILL_HOURS[sensor.role])
        self.expected = Expected()
        """Of the step in force."""
        self.unplanned_k = 0.0
        """The change a step that the fast loop's corrections should add to that."""
        self._change_k = self._swing_k = self._since = 0.0
        self._trial_from = math.inf

    @property
    def on_trial(self) -> bool:
        """Whether to heat the room: either it is cold behind a stuck sensor, or its reading will rise."""
        return self._trial_from < math.inf

    def update(self, health: SensorHealth, tick: Tick, as_planned: bool, min_c: float | None) -> None:
        """Take a pass, and mark the sensor if it has stood still for too long against the evidence."""
        if (value := health.value) is None:
            self._trial_from = math.inf
            return
        if health.still_since != self._since:
            self._change_k, self._swing_k, self._since = 0.0, 0.0, health.still_since
            self._trial_from = math.inf
        elif as_planned:
            self._change_k += (self.expected.change_k + self.unplanned_k) * tick.period / self._step_seconds
            self._swing_k += self.expected.swing_k * tick.period / self._step_seconds
        share_of_time = (tick.now - self._since) / self._still_seconds
        if (
            min_c is not None
            and share_of_time >= 1
            and self._change_k <= min(-COLD_K, min_c - COLD_K - value)
        ):
            self._trial_from = min(self._trial_from, tick.now)
        if self._is_stuck(share_of_time) or tick.now - self._trial_from >= self._still_seconds:
            health.distrust(f"is stuck at {value:g}", value, value)

    def _is_stuck(self, share_of_time: float) -> bool:
        needed_k = EXPECTED_K.get(self._role, 0)
        if abs(self._change_k) >= needed_k:
            return share_of_time >= (QUICK_TANK_SHARE if self._role in ("tank", "cold_tank") else 1)
        return share_of_time >= 1 and self._swing_k >= needed_k
