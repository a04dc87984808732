"""Under `cost`, know what each building's open valves give from its tanks as they are now.

The evidence is the building's heat meter, or else the heat balance of its tank.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from ehubd.devices.buildings.emitters import EmitterCurve
from ehubd.devices.channels import key_of
from ehubd.devices.hub import heat_hubs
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
    """Covers the buildings whose tanks are all in this site."""

    def __init__(self, site: Site) -> None:
        self._site, self._hubs = site, heat_hubs(site.hubs)
        self.fits = {
            name: EmitterFit(building, self._hubs[building.supplied_by[0]].tank)
            for name, building in site.buildings.items()
            if site.control.objective == "cost"
            and set(building.supplied_by) <= site.hubs.keys()
            and any(zone.max_heat_kw for zone in building.zones.values())
        }
        self._supplied: dict[str, list[str]] = {hub: [] for hub in site.hubs}
        for name, building in site.buildings.items():
            for hub in self._supplied.keys() & building.supplied_by:
                self._supplied[hub].append(name)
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
            fit, hubs = self.fits[name], self._site.buildings[name].supplied_by
            tanks_c = [readings.get(key_of(hub, "tank"), np.nan) for hub in hubs]
            tank_c, open_kw = fmean(tanks_c), self._open_kw(name, feedback)
            if fit.curve and not np.isnan(tank_c):
                self.shares[name] = float(fit.curve.share_at(tank_c))
            metered = key_of(name, "heat") in readings
            heat_kw, stored_kwh = (
                (readings[key_of(name, "heat")], 0.0) if metered else self._balance(name, readings, feedback)
            )
            # Below its band even a mixing valve gives less, which says nothing of the band.
            in_band = all(c >= self._hubs[hub].tank.min_c for hub, c in zip(hubs, tanks_c, strict=True))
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
        hub_name, *others = self._site.buildings[name].supplied_by
        hub, tank_c = self._hubs[hub_name], readings.get(key_of(hub_name, "tank"), np.nan)
        left_kw = np.nan if others else -hub.tank.loss_kw_per_k * (tank_c - hub.tank.surroundings_c)
        left_kw -= readings.get(key_of(hub_name, "demand"), np.nan if hub.demand.typical_kw else 0.0)
        for neighbour in (other for other in self._supplied[hub_name] if other != name):
            alone = len(self._site.buildings[neighbour].supplied_by) == 1
            left_kw -= readings.get(key_of(neighbour, "heat"), np.nan) if alone else np.nan
        curve = hub.heat_pump.cop_curve
        source = key_of(hub_name, "source") if curve and curve.sensor else key_of("weather", "ambient")
        for role, machine in hub.machines.items():
            key = key_of(hub_name, role)
            kw = readings.get(key, feedback[key].in_force)
            heat_per_kw = machine.heat_per_kw_at(readings.get(source, np.nan))
            if machine is hub.heat_pump:
                heat_per_kw = hub.heat_pump.cop_at(heat_per_kw, tank_c, hub.tank)
            left_kw += np.nan if kw is None else kw and kw * float(heat_per_kw)
        return left_kw, hub.tank.capacity_kwh_per_k * tank_c
