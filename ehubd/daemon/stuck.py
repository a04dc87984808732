"""Tell a stuck thermometer from a steady temperature, which is what good control produces."""

from collections.abc import Iterator

from ehubd.config.channels import key_of
from ehubd.config.points import Thermometer
from ehubd.config.site import Site
from ehubd.field.image import ProcessImage
from ehubd.model.plan import Plan
from ehubd.model.snapshot import Snapshot

STILL_HOURS = {"zone": 3.0, "tank": 1.0, "ambient": 12.0, "source": 72.0}
"""How long a reading must stand perfectly still, unless its point sets `stuck_hours`."""
EXPECTED_K = {"zone": 2.0, "tank": 3.0}
"""How far it should have moved meanwhile, by the plans that were applied: four of NEST's sensor steps."""
TANK_IMBALANCE = 0.1
"""No forecast balances a tank better than this share of the heat that passes through it."""


class StuckWatch:
    """Sums the change that the model expected of each temperature since its reading last moved."""

    def __init__(self, site: Site, image: ProcessImage) -> None:
        self._site = site
        self._image = image
        self._expected_k: dict[str, tuple[float, float]] = {}

    def expect(self, snapshot: Snapshot, plan: Plan) -> None:
        """Note what a fresh plan's first step should do to the temperatures."""
        for key, change_k in self._changes_k(snapshot, plan):
            still_since = self._image.health[key].still_since
            since, total_k = self._expected_k.get(key, (still_since, 0))
            self._expected_k[key] = still_since, change_k + (total_k if since == still_since else 0)

    def check(self, now: float) -> None:
        """Mark the sensors that have stood still for too long against the evidence."""
        for key, sensor in self._image.sensors.items():
            health = self._image.health[key]
            if isinstance(sensor.point, Thermometer) and health.value is not None:
                since, total_k = self._expected_k.get(key, (0, 0))
                contradicted = abs(total_k if since == health.still_since else 0) >= EXPECTED_K.get(
                    sensor.role, 0
                )
                hours = sensor.point.stuck_hours or STILL_HOURS[sensor.role]
                if contradicted and now - health.still_since >= hours * 3600:
                    health.mark_stuck()

    def _changes_k(self, snapshot: Snapshot, plan: Plan) -> Iterator[tuple[str, float]]:
        drivers = self._image.drivers
        for name, planned in plan.hubs.items():
            hub = self._site.hubs[name]
            if planned.tank_c and drivers[key_of(name, "heat_pump")].in_control:
                heat_kw = hub.heat_pump.cop * planned.heat_pump_kw[0] + planned.boiler_kw[0]
                through_k = heat_kw * self._site.control.step_hours / hub.tank.capacity_kwh_per_k
                change_k = abs(planned.tank_c[0] - snapshot.hubs[name].tank_c)
                yield key_of(name, "tank"), change_k + TANK_IMBALANCE * through_k
        for name, building in plan.buildings.items():
            now = snapshot.buildings[name]
            for index, zone in enumerate(self._site.buildings[name].zones):
                if building.zones_c.get(zone) and drivers[key := key_of(name, "zone", zone)].in_control:
                    # An estimator explains a stuck reading as a disturbance, so leave that out.
                    disturbance_k = now.disturbance_k[index] if now.disturbance_k else 0
                    yield key, building.zones_c[zone][0] - now.zones_c[zone] - disturbance_k
