"""What `objective: cost` adds to the model plant: a COP that follows the tank, and the daemon's tracking."""

from ehubd.loop.controllers.heat.staging import Duty
from ehubd.loop.controllers.heat.tracking import TankTracker
from ehubd.model.arrays import Array
from ehubd.model.plan import Plan
from ehubd.site import Site
from ehubd_hil.plant.arrays import floats
from ehubd_hil.plant.hubs import Hubs


class ModelTracking:
    """Arrays over machines are in the order of `Hubs`. Each hub has one tank."""

    def __init__(self, site: Site, hubs: Hubs) -> None:
        self._site, self._hubs, self._tanks = site, hubs, hubs.tanks.group.devices
        self._trackers = [TankTracker(tank, site.control) for tank in self._tanks]
        self._places = {
            (one.hub, one.name): place for one, place in zip(hubs.named, hubs.machines, strict=True)
        }

    def heat_per_kw(self, rated: Array) -> Array:
        """Return each machine's heat for a kilowatt at the tanks' present temperatures."""
        return floats(
            float(kind.group.devices[n].heat_per_kw_into(self._tanks[kind.tank[n]], kind.water_c[n], own))
            for (kind, n), own in zip(self._hubs.machines, rated, strict=True)
        )

    def powers_kw(self, plan: Plan, seconds: float) -> Array:
        """Return each machine's power in a plan's first step, within its run times and power limits."""
        control, started, wanted_kw = self._site.control, plan.time.timestamp(), {}
        for column, name in enumerate(self._hubs.names):
            tracker, planned, duties = self._trackers[column], plan.hubs[name], []
            for machine in self._site.hubs[name].machines:
                kind, index = self._places[name, machine.name]
                duties.append(
                    Duty(machine, planned.of(machine).electric_kw, machine.most_kw, bool(kind.running[index]))
                )
            if tracker.is_due(started, seconds):
                end_c, tank_c = (
                    planned.of(self._tanks[column]).tank_c[0],
                    float(self._hubs.tanks.water_c[column]),
                )
                tracker.update(duties, end_c, started, seconds, tank_c)
            for machine, _, _, running, *_ in duties:
                kind, index = self._places[name, machine.name]
                kw = tracker.powers_kw[machine.name]
                if kind.seconds_since_switch[index] < machine.minimum_seconds(
                    running, control
                ) and running != (kw > 0):
                    kw = max(machine.least_kw, machine.most_kw / 100) if running else 0.0
                wanted_kw[name, machine.name] = kw
        return self._hubs.within_limits(floats(wanted_kw[place] for place in self._places), seconds)
