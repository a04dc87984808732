"""The hubs of a site: the one place that lists their kinds of machine."""

from collections import defaultdict
from typing import Any

import numpy as np

from ehubd.devices.compressor import Compressor
from ehubd.devices.machine import Machine
from ehubd.site import Site
from ehubd_hil.plant.arrays import Flags, Floats
from ehubd_hil.plant.boilers import Boilers
from ehubd_hil.plant.chillers import Chillers
from ehubd_hil.plant.consumers import Consumers
from ehubd_hil.plant.free_coolers import FreeCoolers
from ehubd_hil.plant.fuel_boilers import FuelBoilers
from ehubd_hil.plant.groups import heat_hubs
from ehubd_hil.plant.heat_pumps import HeatPumps
from ehubd_hil.plant.machines import Machines, Surroundings
from ehubd_hil.plant.power_limits import PowerLimits
from ehubd_hil.plant.settings import PlcSettings
from ehubd_hil.plant.substations import Substations
from ehubd_hil.plant.tanks import cold_tanks, warm_tanks
from ehubd_hil.plant.thermostats import Thermostat

FURTHER_HEATERS: tuple[type[Machines[Any]], ...] = (FuelBoilers, Substations)
"""Beside heat pumps and electric boilers."""


class Hubs:
    """Every hub of a site at once. Arrays over all machines run kind by kind, and in file order in each."""

    def __init__(self, site: Site, seed: int) -> None:
        self.names = heat_hubs(site)
        self.tanks, self.cold_tanks = tanks, cold = warm_tanks(site, seed), cold_tanks(site, seed)
        self.consumers = Consumers(site, tanks)
        self.heat_pumps = HeatPumps(site, seed, tanks)
        further = (kind(site, seed, tanks) for kind in FURTHER_HEATERS)
        heaters = (
            self.heat_pumps,
            Boilers(site, seed, tanks),
            *(kind for kind in further if len(kind.group)),
        )
        self.coolers: tuple[FreeCoolers, Chillers] | tuple[()] = ()
        if len(cold):
            self.coolers = (FreeCoolers(site, seed, cold), Chillers(site, seed, cold, self.heat_pumps))
        self.kinds: tuple[Machines[Machine], ...] = (*heaters, *self.coolers)
        """Each has its own sensors' noise, so that a hub's first boiler changes no other reading."""
        self._present = [kind for kind in self.kinds if len(kind.group)]
        self.machines = [(kind, index) for kind in self.kinds for index in range(len(kind.group))]
        """By its place among all machines, each one's kind and its place in that."""
        self.named = [one for kind in self.kinds for one in kind.group.named]
        self.cold_kw: Floats | float = 0.0
        """What the coolers gave each cold tank in the last step."""
        self.shared_limits = PowerLimits(
            site, "power_limit", [site.hubs[name].power_limit for name in self.names]
        )
        self.limits = [
            one for one in (self.shared_limits, *(kind.limits for kind in self.kinds)) if one.exist
        ]
        self.grid_limit_kw: Floats | None = None
        """What the import limit leaves for each hub's machines, on a site with electricity balances."""
        self.has_surplus: Flags = np.zeros(len(self.names), bool)
        """By hub: its panels give more than the load takes."""
        self.max_kw = np.concatenate([kind.max_kw for kind in self.kinds])

    @property
    def electric_kw(self) -> Floats:
        return np.concatenate([kind.electric_kw for kind in self.kinds])

    @property
    def working_kw(self) -> Floats:
        return np.concatenate([kind.working_kw for kind in self.kinds])

    @property
    def hubs_electric_kw(self) -> Floats:
        """What each hub's machines take together."""
        return sum(
            (kind.group.per_hub(kind.electric_kw) for kind in self._present), np.zeros(len(self.names))
        )

    @property
    def disturbed(self) -> Flags:
        return np.concatenate([np.zeros(0, bool), *(kind.disturbed for kind in self._present)])

    def totals(self, start: float, seconds: float) -> dict[str, float]:
        """Meter a step, and return the machines' part of a recording's `totals`."""
        totals: dict[str, float] = defaultdict(float)
        for kind in self._present:
            for name, value in kind.totals(start, seconds).items():
                totals[name] += value
        return totals

    def standard_kw(self, seconds: float, settings: PlcSettings, local_hour: int) -> Floats:
        """Return what the PLC's own controller asks of every machine, at a time in seconds since 1970."""
        wanted = [np.zeros(0)]
        for kind in self._present:
            kind.has_surplus = self.has_surplus[kind.group.hub]
            wanted.append(kind.own_kw(settings, local_hour))
        return self.within_limits(np.concatenate(wanted), seconds)

    def set_thermostat(self, machine: int, thermostat: Thermostat | None) -> None:
        """Let a machine, by its place among all, run on a thermostat. None ends that."""
        kind, index = self.machines[machine]
        if thermostat:
            kind.thermostats[index] = thermostat
        else:
            kind.thermostats.pop(index, None)

    def _by_kind(self, values: Floats) -> list[tuple[Machines[Machine], int, Floats]]:
        """Return each kind with the place of its first machine, and a view of its part of an array."""
        parts, first = [], 0
        for kind in self._present:
            parts.append((kind, first, values[first : first + len(kind.group)]))
            first += len(kind.group)
        return parts

    def within_limits(self, wanted_kw: Floats, seconds: float) -> Floats:
        """Cut all machines' powers, in place, to the limits that hold at a time."""
        if not self.limits and self.grid_limit_kw is None:
            return wanted_kw
        left_kw = self.shared_limits.now_kw(seconds)
        if self.grid_limit_kw is not None:
            left_kw = np.minimum(left_kw, self.grid_limit_kw)
        for kind, _, kw in self._by_kind(wanted_kw):
            own_kw = kind.limits.now_kw(seconds)
            for some in kind.group.by_rank if kind.is_electric else ():
                hubs = kind.group.hub[some]
                allowed_kw = np.minimum(kw[some], np.minimum(own_kw[some], left_kw[hubs]))
                # A Float node holds 0.9 as a little less.
                kw[some] = np.where(allowed_kw < kind.least_kw[some] * (1 - 1e-6), 0, allowed_kw)
                left_kw[hubs] -= kw[some]
        return wanted_kw

    def over_limit(self, seconds: float) -> Flags:
        """Flag the hubs whose machines take more than they may."""
        over: Flags = self.hubs_electric_kw > self.shared_limits.now_kw(seconds) + 1e-3
        for kind in self._present:
            over[kind.group.hub[kind.electric_kw > kind.limits.now_kw(seconds) + 1e-3]] = True
        return over

    def switch(self, wanted_kw: Floats, seconds: float) -> list[tuple[int, bool, float]]:
        """Take setpoints. Return each compressor that switched: its place, its state and the last's age."""
        found = []
        for kind, first, kw in self._by_kind(wanted_kw):
            switched, after = kind.switch(kw, seconds)
            if issubclass(kind.KIND, Compressor) and switched.any():
                found += [
                    (first + n, bool(kind.running[n]), float(after[n]))
                    for n in np.flatnonzero(switched).tolist()
                ]
        return found

    def age(self, seconds: float) -> None:
        for kind in self._present:
            kind.seconds_since_switch += seconds

    def step(self, seconds: float, drawn_kw: Floats, surroundings: Surroundings) -> None:
        """Advance by at most a minute, given what the buildings draw from each tank."""
        heat_kw, self.cold_kw = np.zeros(len(self.tanks)), np.zeros(len(self.cold_tanks))
        for kind in self._present:
            given_kw = self.cold_kw if kind.KIND.COOLS else heat_kw
            given_kw += np.bincount(kind.tank, kind.heat_kw(seconds, surroundings), len(given_kw))
        self.tanks.step(seconds, heat_kw - self.consumers.drawn_kw - drawn_kw)
        self.age(seconds)
        for kind in self._present:
            kind.divert()
