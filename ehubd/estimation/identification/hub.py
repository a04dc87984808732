"""Fit a hub's COP, tank capacity and standing loss to the heat balance of each recorded step.

    heat drawn − boiler = power × (cop + a × (tank − cop_tank_c) + b × (source − reference_c))
                          − capacity × the tank's rise an hour − loss × (tank − surroundings_c)

This is linear in the five unknowns, and is solved by least squares.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ehubd.devices.hub import heat_hub
from ehubd.errors import InputError
from ehubd.model.arrays import Array
from ehubd.model.state import Observation
from ehubd.site import Site

LEAST_STEPS = 96
OUTLIER_SIGMAS = 4
"""A step that misses the balance by more, as in a draw that no meter sees, is left out of a second fit."""


class Estimate(NamedTuple):
    """A value, and twice its standard error."""

    value: float
    error: float

    @property
    def is_sure(self) -> bool:
        return self.error < self.value / 3


@dataclass(frozen=True)
class HubFit:
    """The names are the site file's. `cop` holds at `cop_tank_c`, and with the source at `reference_c`."""

    steps: int
    rmse_kw: float
    cop_tank_c: float
    reference_c: float
    cop: Estimate
    cop_loss_per_tank_k: Estimate
    per_k: Estimate
    capacity_kwh_per_k: Estimate
    loss_kw_per_k: Estimate


def fit_hub(site: Site, name: str, observations: Sequence[Observation]) -> HubFit:
    """Raise InputError if the observations cannot tell."""
    for building_name, building in site.buildings.items():
        if name in building.supplied_by and len(building.supplied_by) > 1:
            raise InputError(f"does not say how much of the heat of {building_name} came from {name}")
    rows = np.array([_step(site, name, *pair) for pair in pairwise(observations)]).reshape(-1, 5)
    rows = rows[np.isfinite(rows).all(axis=1)]
    if len(rows) < LEAST_STEPS:
        raise InputError(
            f"holds {len(rows)} whole steps of {name} with its tank's temperature, each machine's power and "
            f"all the heat that was drawn; a fit needs {LEAST_STEPS}"
        )
    drawn_kw, electric_kw, tank_c, source_c, rise_k_per_hour = rows.T
    if not electric_kw.any() or not rise_k_per_hour.any():
        raise InputError(f"shows no run of the heat pump of {name}, or a tank that never moves")
    tank_at_c, source_at_c = (round(float(np.average(c, weights=electric_kw)), 1) for c in (tank_c, source_c))
    columns = [electric_kw, electric_kw * (tank_at_c - tank_c), electric_kw * (source_c - source_at_c)]
    terms = np.column_stack(
        [*columns, -rise_k_per_hour, heat_hub(site.hubs[name]).tank.surroundings_c - tank_c]
    )
    _, missed_kw = _least_squares(terms, drawn_kw)
    kept = np.abs(missed_kw) <= OUTLIER_SIGMAS * max(1.48 * float(np.median(np.abs(missed_kw))), 1e-3)
    (cop, lost, *others), missed_kw = _least_squares(terms[kept], drawn_kw[kept])
    if not cop.is_sure or not 1 <= cop.value <= 20:
        raise InputError(f"gives {name} a COP of {cop.value:.2f} ± {cop.error:.2f}; check its meters' units")
    share = Estimate(lost.value / cop.value, lost.error / cop.value)
    rmse_kw = float(np.sqrt(np.mean(missed_kw**2)))
    return HubFit(int(kept.sum()), rmse_kw, tank_at_c, source_at_c, cop, share, *others)


def _step(site: Site, name: str, before: Observation, after: Observation) -> list[float]:
    """Return a step's heat drawn, pump power, tank, source and tank's rise. NaN stands for the unknown."""
    hub, hours = heat_hub(site.hubs[name]), (after.time - before.time).total_seconds() / 3600
    if not 0.5 <= hours / site.control.step_hours <= 1.5 or after.minutes < 0.95 * 60 * hours:
        return [np.nan] * 5
    has_demand = hub.demand.meter or hub.demand.typical_kw
    drawn_kw = after.demand_kw.get(name, np.nan if has_demand else 0.0)
    for building_name, building in site.buildings.items():
        if name in building.supplied_by:
            zones_kw = [after.heat_kw.get(building_name, {}).get(zone, np.nan) for zone in building.zones]
            drawn_kw += float(np.maximum(zones_kw, 0).sum())  # cold comes from the cold tank
    pump_kw, *backups_kw = (
        getattr(after, m.channel.observed).get(name, np.nan) for m in hub.machines.values()
    )
    first_c, last_c = before.tanks_c.get(name, np.nan), after.tanks_c.get(name, np.nan)
    source_c = np.nan if after.ambient_c is None else after.ambient_c
    if hub.heat_pump.cop_curve and hub.heat_pump.cop_curve.sensor:
        source_c = after.source_c.get(name, np.nan)
    return [drawn_kw - sum(backups_kw), pump_kw, (first_c + last_c) / 2, source_c, (last_c - first_c) / hours]


def _least_squares(terms: Array, target: Array) -> tuple[list[Estimate], Array]:
    """Return the coefficients of (steps, 5) terms, and what they leave of the target."""
    inverse = np.linalg.inv(terms.T @ terms + 1e-9 * np.eye(terms.shape[1]))
    values = inverse @ terms.T @ target
    missed = target - terms @ values
    errors = 2 * np.sqrt(np.abs(inverse.diagonal()) * np.mean(missed**2))
    return [Estimate(*pair) for pair in zip(values.tolist(), errors.tolist(), strict=True)], missed
