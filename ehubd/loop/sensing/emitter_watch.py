"""Under `cost`, know what each building's open valves give from its tanks as they are now.

The evidence is the building's heat meter, or else the heat balance of its tank.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from ehubd.devices.buildings.building import Building
from ehubd.devices.buildings.emitters import EmitterCurve
from ehubd.devices.channels import key_of
from ehubd.estimation.emitter_fit import EmitterFit
from ehubd.model.arrays import Array
from ehubd.model.signals import Feedback, Tick
from ehubd.site import Site

PERIOD_HOURS = 0.5
"""Over less than this, the steps of a tank's sensor hide its heat balance."""


@dataclass
class _Period:
    """`sums` holds the open valves' full heat, that times the tank's temperature, and the heat, by hours."""

    metered: bool
    first_kwh: float
    sums: Array
    hours: float = 0.0


class EmitterWatch:
    """Covers those of the given buildings whose tanks are all in this site."""

    def __init__(self, site: Site, buildings: Mapping[str, Building]) -> None:
        self._site = site
        self._tanks = {name: site.tanks_behind(name) for name in site.buildings}
        self.fits = {
            name: EmitterFit(building, next(iter(self._tanks[name].values())))
            for name, building in buildings.items()
            if self._tanks[name] and any(zone.max_heat_kw for zone in building.zones.values())
        }
        self._supplied: dict[str, list[str]] = defaultdict(list)
        """By the key of each tank, the buildings that draw on it."""
        for name, building in site.buildings.items():
            for hub in site.hubs.keys() & building.supplied_by:
                self._supplied[site.hubs[hub].supply_of(name).key(hub)].append(name)
        self._periods: dict[str, _Period] = {}
        self._updated_at = -np.inf
        self.shares: dict[str, float] = {}
        """By building, the multiple of `max_heat_kw` that an open valve gives now, where it is not 1."""

    @property
    def curves(self) -> dict[str, EmitterCurve]:
        return {name: fit.curve for name, fit in self.fits.items() if fit.curve}

    def update(
        self,
        readings: Mapping[str, float],
        feedback: Mapping[str, Feedback],
        tick: Tick,
        heats: Callable[[str], bool] = bool,
    ) -> None:
        """Take a pass. It tells nothing of a building for which `heats` is false."""
        seconds, self._updated_at = tick.now - self._updated_at, tick.now
        self.shares, periods, self._periods = {}, self._periods, {}
        for name in filter(heats, self.fits):
            fit, tanks = self.fits[name], self._tanks[name]
            tanks_c = [readings.get(tank.key(hub), np.nan) for hub, tank in tanks.items()]
            tank_c, open_kw = fmean(tanks_c), self._open_kw(name, feedback)
            if fit.curve and not np.isnan(tank_c):
                self.shares[name] = float(fit.curve.share_at(tank_c))
            metered = key_of(name, "heat") in readings
            heat_kw, stored_kwh = (
                (readings[key_of(name, "heat")], 0.0) if metered else self._balance(name, readings, feedback)
            )
            # Below its band even a mixing valve gives less, which says nothing of the band.
            in_band = all(c >= tank.min_c for tank, c in zip(tanks.values(), tanks_c, strict=True))
            if not in_band or np.isnan(open_kw + heat_kw):
                continue
            period = periods.get(name)
            if period is None or period.metered != metered or seconds > 3 * tick.period + 10:
                period = _Period(metered, stored_kwh, np.zeros(3))
            else:
                period.sums += seconds / 3600 * np.array([open_kw, open_kw * tank_c, heat_kw])
                period.hours += seconds / 3600
            if period.hours >= PERIOD_HOURS - 1e-6:
                open_kwh, weighted, heat_kwh = period.sums.tolist()
                heat_kwh -= stored_kwh - period.first_kwh
                if open_kwh > 0:
                    fit.add(
                        open_kwh / period.hours, weighted / open_kwh, heat_kwh / period.hours, period.hours
                    )
                period = _Period(metered, stored_kwh, np.zeros(3))
            self._periods[name] = period

    def _open_kw(self, name: str, feedback: Mapping[str, Feedback]) -> float:
        """Return the `max_heat_kw` of a building's open valves, or NaN if an opening is unknown."""
        total_kw = 0.0
        for room, zone in self._site.buildings[name].zones.items():
            opening = feedback[key_of(name, "zone", room)].opening
            total_kw += zone.max_heat_kw * (np.nan if opening is None else opening)
        return total_kw

    def _balance(
        self, name: str, readings: Mapping[str, float], feedback: Mapping[str, Feedback]
    ) -> tuple[float, float]:
        """Return the heat that is left for a building and its tank, or NaN; and the heat in that tank."""
        (hub_name, tank), *others = self._tanks[name].items()
        hub, tank_c = self._site.hubs[hub_name], readings.get(tank.key(hub_name), np.nan)
        left_kw = np.nan if others else -tank.loss_kw_per_k * (tank_c - tank.surroundings_c)
        for demand in hub.demands_on(tank):
            left_kw -= readings.get(demand.key(hub_name), np.nan if demand.typical_kw else 0.0)
        for neighbour in (other for other in self._supplied[tank.key(hub_name)] if other != name):
            alone = len(self._site.buildings[neighbour].supplied_by) == 1
            left_kw -= readings.get(key_of(neighbour, "heat"), np.nan) if alone else np.nan
        for machine in hub.serving(tank):
            kw = readings.get(key := machine.key(hub_name), feedback[key].in_force)
            if kw is None or (kw and len(machine.serves) > 1):
                left_kw = np.nan
            elif kw:  # an idle machine needs no reading of its source
                source_c = readings.get(machine.source_key(hub_name) or key_of("weather", "ambient"), np.nan)
                left_kw += kw * float(
                    machine.heat_per_kw_into(tank, tank_c, machine.heat_per_kw_at(source_c))
                )
        return left_kw, tank.capacity_kwh_per_k * tank_c
