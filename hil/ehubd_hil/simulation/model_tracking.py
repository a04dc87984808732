"""What `objective: cost` adds to the model plant: a COP that follows the tank, and the daemon's tracking."""

from ehubd.devices.hub import heat_hubs
from ehubd.loop.controllers.tracking import TankTracker
from ehubd.model.arrays import Array
from ehubd.model.plan import Plan
from ehubd.site import Site
from ehubd_hil.plant.hubs import Hubs
from ehubd_hil.plant.layout import floats


class ModelTracking:
    """Arrays over machines are in the order of `Hubs`, which begins with the heat pumps."""

    def __init__(self, site: Site, hubs: Hubs) -> None:
        self._site, self._hubs = site, hubs
        self._trackers = [TankTracker(hub, site.control) for hub in heat_hubs(site.hubs).values()]

    def heat_per_kw(self, rated: Array) -> Array:
        """Return each machine's heat for a kilowatt at the tanks' present temperatures."""
        heat_per_kw = rated.copy()
        for column, hub in enumerate(heat_hubs(self._site.hubs).values()):
            heat_per_kw[column] = hub.heat_pump.cop_at(
                rated[column], self._hubs.tanks.water_c[column], hub.tank
            )
        return heat_per_kw

    def powers_kw(self, plan: Plan, seconds: float) -> Array:
        """Return each machine's power in a plan's first step, within its run times and power limits."""
        control, pumps, by_hub = self._site.control, self._hubs.heat_pumps, []
        for column, (name, hub) in enumerate(heat_hubs(self._site.hubs).items()):
            tracker, running = self._trackers[column], bool(pumps.running[column])
            tank_c = float(self._hubs.tanks.water_c[column])
            tracker.update(plan.hubs[name], 0, plan.time.timestamp(), seconds, tank_c, running)
            by_hub.append(powers_kw := dict(tracker.powers_kw))
            locked = pumps.seconds_since_switch[column] < hub.heat_pump.minimum_seconds(running, control)
            if locked and running != (powers_kw["heat_pump"] > 0):
                powers_kw["heat_pump"] = running * max(pumps.least_kw[column], pumps.max_kw[column] / 100)
        wanted_kw = [floats(one.get(role, 0) for one in by_hub) for role in self._hubs.roles]
        return self._hubs.within_limits(wanted_kw, seconds)
