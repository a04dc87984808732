"""Under `cost`, carry into a snapshot what the last plan expected, so that a plan follows from it alone."""

from typing import Any

import numpy as np

from ehubd.devices.buildings.building import BuildingPlan
from ehubd.devices.hub import Hub, HubPlan
from ehubd.model.plan import Plan
from ehubd.model.snapshot import Snapshot
from ehubd.site import Site
from ehubd.statement import Indices

LEFTOVER_SHARE = 0.9
"""Heat left in a building is worth this share of what it has been paying, so that none is bought to keep."""


def with_expectations(site: Site, snapshot: Snapshot, previous: Plan | None) -> Snapshot:
    """Fill in each hub's expected course and each building's price of heat, where they are not given."""
    control = site.control
    if previous is None or control.objective != "cost":
        return snapshot
    shift = round((snapshot.time - previous.time) / control.step)
    hubs, buildings = dict(snapshot.hubs), dict(snapshot.buildings)
    for name, hub in snapshot.hubs.items():
        if name in previous.hubs and not hub.expected_tank_c:
            hubs[name] = hub.model_copy(update=_course(site, name, previous.hubs[name], shift))
    dearest = max(0.0, float(np.mean(snapshot.price_per_kwh[: control.horizon_steps])))  # a boiler's heat
    for name, building in snapshot.buildings.items():
        before = previous.buildings.get(name)
        paid = _paid(before) if before and before.cooling == building.cooling else None
        if paid is not None and building.leftover_price_per_kwh is None:
            price = LEFTOVER_SHARE * min(max(paid / control.step_hours, 0), dearest)
            buildings[name] = building.model_copy(update={"leftover_price_per_kwh": price})
    return snapshot.model_copy(update={"hubs": hubs, "buildings": buildings})


def _course(site: Site, name: str, plan: HubPlan, shift: int) -> dict[str, Any]:
    """Return what is left of a hub's plan, with its last step held."""
    count, tank = len(plan.tank_c), site.hubs[name].tank
    if not tank or not 0 <= shift < count == len(plan.heat_pump_kw):
        return {}
    steps = np.minimum(np.arange(site.control.horizon_steps) + shift, count - 1)
    tank_c, pump_kw = course = np.array([plan.tank_c, plan.heat_pump_kw])[:, steps]
    if not np.isfinite(course).all():
        return {}
    return _cold_course(site.hubs[name], plan, steps) | {
        "expected_tank_c": tuple(np.clip(tank_c, tank.min_c, tank.max_c).round(2).tolist()),
        "expected_heat_pump_kw": tuple(np.maximum(pump_kw, 0).round(3).tolist()),
    }


def _cold_course(hub: Hub, plan: HubPlan, steps: Indices) -> dict[str, Any]:
    """Return those steps of a plan's cold tank and chiller, if it has them."""
    chiller_kw = plan.chiller_kw or (0.0,) * len(plan.tank_c)
    if not hub.cold_tank or not len(plan.cold_tank_c) == len(chiller_kw) == len(plan.tank_c):
        return {}
    tank_c, kw = course = np.array([plan.cold_tank_c, chiller_kw])[:, steps]
    if not np.isfinite(course).all():
        return {}
    tank_c = np.clip(tank_c, hub.cold_tank.min_c, hub.cold_tank.max_c)
    return {
        "expected_cold_tank_c": tuple(tank_c.round(2).tolist()),
        "expected_chiller_kw": tuple(np.maximum(kw, 0).round(3).tolist()),
    }


def _paid(plan: BuildingPlan) -> float | None:
    """Return the mean price of the heat that a building planned to draw, a kilowatt and step."""
    links = [(prices, plan.draws_kw.get(hub, ())) for hub, prices in plan.prices.items()]
    pairs = np.array([pair for link in links for pair in zip(*link, strict=False)]).reshape(-1, 2)
    if not np.isfinite(pairs).all() or pairs[:, 1].sum() < 1e-3:
        return None
    return float(np.average(pairs[:, 0], weights=pairs[:, 1]))
