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

from ehubd.devices.base import HubDevice
from ehubd.devices.compressor import Compressor
from ehubd.devices.hub import Hub
from ehubd.devices.machine import Machine
from ehubd.devices.tank import Tank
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


def fitted_devices(name: str, hub: Hub) -> tuple[list[Machine], Tank]:
    """Return the heat pumps that a fit is of, and their tank: those of the first. They get one COP."""
    pumps: list[Machine] = [one for one in hub.machines if isinstance(one, Compressor) and not one.COOLS]
    if not pumps:
        raise InputError(f"{name} has no heat pump to fit")
    tanks = hub.tanks_of(pumps[0])
    if not tanks or any(len(machine.serves) > 1 for machine in hub.serving(tanks[0])):
        raise InputError(f"{name} has no tank whose machines serve it alone, so no heat balance shows a COP")
    pumps = [pump for pump in pumps if pump.serves == pumps[0].serves]
    if other := next((pump for pump in pumps if not pump.is_like(pumps[0])), None):
        raise InputError(f"{pumps[0].name} and {other.name} of {name} differ, and a fit gives only one COP")
    return pumps, tanks[0]


def fit_hub(site: Site, name: str, observations: Sequence[Observation]) -> HubFit:
    """Raise InputError if the observations cannot tell."""
    for building_name, building in site.buildings.items():
        if name in building.supplied_by and len(building.supplied_by) > 1:
            raise InputError(f"does not say how much of the heat of {building_name} came from {name}")
    pumps, tank = fitted_devices(name, site.hubs[name])
    rows = np.array([_step(site, name, pumps, tank, *pair) for pair in pairwise(observations)]).reshape(-1, 5)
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
    terms = np.column_stack([*columns, -rise_k_per_hour, tank.surroundings_c - tank_c])
    _, missed_kw = _least_squares(terms, drawn_kw)
    kept = np.abs(missed_kw) <= OUTLIER_SIGMAS * max(1.48 * float(np.median(np.abs(missed_kw))), 1e-3)
    (cop, lost, *others), missed_kw = _least_squares(terms[kept], drawn_kw[kept])
    if not cop.is_sure or not 1 <= cop.value <= 20:
        raise InputError(f"gives {name} a COP of {cop.value:.2f} ± {cop.error:.2f}; check its meters' units")
    share = Estimate(lost.value / cop.value, lost.error / cop.value)
    rmse_kw = float(np.sqrt(np.mean(missed_kw**2)))
    return HubFit(int(kept.sum()), rmse_kw, tank_at_c, source_at_c, cop, share, *others)


def _step(
    site: Site, name: str, pumps: list[Machine], tank: Tank, before: Observation, after: Observation
) -> list[float]:
    """Return a step's heat drawn, pump power, tank, source and tank's rise. NaN stands for the unknown."""
    hub, hours = site.hubs[name], (after.time - before.time).total_seconds() / 3600
    if not 0.5 <= hours / site.control.step_hours <= 1.5 or after.minutes < 0.95 * 60 * hours:
        return [np.nan] * 5

    def seen(device: HubDevice, observation: Observation = after, otherwise: float = np.nan) -> float:
        value = observation.of_device(name, device)
        return otherwise if value is None else value

    drawn_kw = sum(
        seen(one, after, np.nan if one.meter or one.typical_kw else 0.0) for one in hub.demands_on(tank)
    )
    for building_name, building in site.buildings.items():
        if name in building.supplied_by and hub.supply_of(building_name) is tank:
            zones_kw = [after.heat_kw.get(building_name, {}).get(zone, np.nan) for zone in building.zones]
            drawn_kw += float(np.maximum(zones_kw, 0).sum())  # cold comes from the cold tank
    pump_kw, backups_kw = sum(map(seen, pumps)), [seen(one) for one in hub.serving(tank) if one not in pumps]
    first_c, last_c = seen(tank, before), seen(tank)
    source_c = np.nan if after.ambient_c is None else after.ambient_c
    for source in pumps[0].foreseen(name):
        source_c = after.by_key(source.place.channel).get(source.place.key, np.nan)
    return [drawn_kw - sum(backups_kw), pump_kw, (first_c + last_c) / 2, source_c, (last_c - first_c) / hours]


def _least_squares(terms: Array, target: Array) -> tuple[list[Estimate], Array]:
    """Return the coefficients of (steps, 5) terms, and what they leave of the target."""
    inverse = np.linalg.inv(terms.T @ terms + 1e-9 * np.eye(terms.shape[1]))
    values = inverse @ terms.T @ target
    missed = target - terms @ values
    errors = 2 * np.sqrt(np.abs(inverse.diagonal()) * np.mean(missed**2))
    return [Estimate(*pair) for pair in zip(values.tolist(), errors.tolist(), strict=True)], missed
