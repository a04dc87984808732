"""The hubs of a site: the one place that lists their kinds of machine."""

import numpy as np

from ehubd.devices.hub import heat_hubs
from ehubd.site import Site
from ehubd_hil.plant.boilers import Boilers
from ehubd_hil.plant.chillers import Chillers
from ehubd_hil.plant.cold_tanks import cold_tanks
from ehubd_hil.plant.consumers import Consumers
from ehubd_hil.plant.free_coolers import FreeCoolers
from ehubd_hil.plant.fuel_boilers import FuelBoilers
from ehubd_hil.plant.heat_pumps import HeatPumps
from ehubd_hil.plant.layout import Flags, Floats
from ehubd_hil.plant.machines import Machines, Surroundings
from ehubd_hil.plant.power_limits import PowerLimits
from ehubd_hil.plant.settings import PlcSettings
from ehubd_hil.plant.tanks import Tanks, warm_tanks
from ehubd_hil.plant.thermostats import Thermostat


class Hubs:
    """Every hub of a site at once. Arrays over all machines run kind by kind, and hub by hub in each."""

    def __init__(self, site: Site, seed: int) -> None:
        self.tanks = tanks = warm_tanks(site, seed)
        self.consumers = Consumers(tanks)
        self.heat_pumps = HeatPumps(site, seed, tanks)
        self.machines: tuple[Machines, ...] = (self.heat_pumps, Boilers(site, seed, tanks))
        self.fuel_boilers: FuelBoilers | None = None
        if any(hub.fuel_boiler for hub in heat_hubs(site.hubs).values()):
            self.fuel_boilers = FuelBoilers(site, seed, tanks)
            self.machines += (self.fuel_boilers,)
        self._heaters = self.machines
        self.cold_tanks: Tanks | None = None
        self.coolers: tuple[FreeCoolers, Chillers] | tuple[()] = ()
        if any(hub.cold_tank for hub in site.hubs.values()):
            self.cold_tanks = cold = cold_tanks(site, seed)
            self.coolers = (FreeCoolers(site, seed, cold), Chillers(site, seed, cold, self.heat_pumps))
            self.machines += self.coolers
        self.cold_kw: Floats | float = 0.0
        """What the coolers gave each cold tank in the last step."""
        self.shared_limits = PowerLimits(
            site, "power_limit", [hub.power_limit for hub in heat_hubs(site.hubs).values()]
        )
        all_limits = (self.shared_limits, *(kind.limits for kind in self.machines))
        self.limits = [limits for limits in all_limits if limits.exist]
        self.grid_limit_kw: Floats | None = None
        """What the import limit leaves for each hub's machines, on a site with electricity balances."""
        self.roles = tuple(kind.ROLE for kind in self.machines)
        self.max_kw = np.concatenate([kind.max_kw for kind in self.machines])

    @property
    def electric_kw(self) -> Floats:
        return np.concatenate([kind.electric_kw for kind in self.machines])

    @property
    def working_kw(self) -> Floats:
        return np.concatenate([kind.working_kw for kind in self.machines])

    def fuel_totals(self) -> dict[str, float]:
        """Return the fuel boilers' part of a recording's `totals`."""
        if (kind := self.fuel_boilers) is None:
            return {}
        return {
            "fuel_heat_kw": float(kind.working_kw.sum()),
            "fuel_kw": float(kind.fuel_kw.sum()),
            "fuel_cost_per_hour": float(kind.fuel_kw @ kind.price_per_kwh),
        }

    @property
    def disturbed(self) -> Flags:
        return np.concatenate([kind.disturbed for kind in self.machines])

    def standard_kw(self, seconds: float, settings: PlcSettings, local_hour: int) -> Floats:
        """Return what the PLC's own controller asks of every machine, at a time in seconds since 1970."""
        return self.within_limits([kind.own_kw(settings, local_hour) for kind in self.machines], seconds)

    def set_thermostat(self, machine: int, thermostat: Thermostat | None) -> None:
        """Let a machine, by its place among all, run on a thermostat. None ends that."""
        kind, hub = divmod(machine, len(self.tanks.min_c))
        if thermostat:
            self.machines[kind].thermostats[hub] = thermostat
        else:
            self.machines[kind].thermostats.pop(hub, None)

    def within_limits(self, wanted: list[Floats], seconds: float) -> Floats:
        """Cut each kind's powers to the limits that hold at a time, and join them."""
        if self.limits or self.grid_limit_kw is not None:
            left_kw = self.shared_limits.now_kw(seconds)
            if self.grid_limit_kw is not None:
                left_kw = np.minimum(left_kw, self.grid_limit_kw)
            for kind, kw in zip(self.machines, wanted, strict=True):
                if not kind.IS_ELECTRIC:
                    continue
                np.minimum(kw, np.minimum(kind.limits.now_kw(seconds), left_kw), out=kw)
                kw[kw < kind.least_kw * (1 - 1e-6)] = 0  # a Float node holds 0.9 as a little less
                left_kw = left_kw - kw
        return np.concatenate(wanted)

    def over_limit(self, seconds: float) -> Flags:
        """Flag the hubs whose machines take more than they may."""
        total_kw = sum(kind.electric_kw for kind in self.machines)
        pairs = [(self.shared_limits, total_kw), *((kind.limits, kind.electric_kw) for kind in self.machines)]
        return np.asarray(np.any([kw > limits.now_kw(seconds) + 1e-3 for limits, kw in pairs], axis=0))

    def switch(self, wanted_kw: Floats, seconds: float) -> list[tuple[int, bool, float]]:
        """Take setpoints. Return each compressor that switched: its place, its state and the last's age."""
        found, count = [], len(self.tanks.min_c)
        for number, kind in enumerate(self.machines):
            switched, after = kind.switch(wanted_kw[number * count : (number + 1) * count], seconds)
            if kind.HAS_COMPRESSOR and switched.any():
                hubs = np.flatnonzero(switched).tolist()
                found += [(number * count + hub, bool(kind.running[hub]), float(after[hub])) for hub in hubs]
        return found

    def age(self, seconds: float) -> None:
        for kind in self.machines:
            kind.seconds_since_switch += seconds

    def step(self, seconds: float, drawn_kw: Floats, surroundings: Surroundings) -> None:
        """Advance by at most a minute."""
        heat_kw = sum(kind.heat_kw(seconds, surroundings) for kind in self._heaters)
        self.cold_kw = sum(kind.heat_kw(seconds, surroundings) for kind in self.coolers)
        self.tanks.step(seconds, heat_kw - self.consumers.served_kw - drawn_kw)
        self.age(seconds)
