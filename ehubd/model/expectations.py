"""Under `cost`, carry into a snapshot what the last plan expected, so that a plan follows from it alone."""

from typing import Any

import numpy as np

from ehubd.devices.buildings.building import BuildingPlan
from ehubd.devices.compressor import Compressor
from ehubd.devices.hub import Hub, HubPlan, HubSnapshot
from ehubd.devices.values import Series
from ehubd.model.plan import Plan
from ehubd.model.snapshot import Snapshot
from ehubd.site import Site

LEFTOVER_SHARE = 0.9
"""Heat left in a building is worth this share of what it has been paying, so that none is bought to keep."""


def with_expectations(site: Site, snapshot: Snapshot, previous: Plan) -> Snapshot:
    """Fill in each hub's expected course and each building's price of heat, where they are not given."""
    control = site.control
    shift = round((snapshot.time - previous.time) / control.step)
    hubs, buildings = dict(snapshot.hubs), dict(snapshot.buildings)
    for name, hub in snapshot.hubs.items():
        if name in previous.hubs:
            hubs[name] = hub.with_fields(
                _course(site.hubs[name], hub, previous.hubs[name], shift, control.horizon_steps)
            )
    electricity = max(0.0, float(np.mean(snapshot.price_per_kwh[: control.horizon_steps])))
    local = snapshot.time.astimezone(site.zone_info)
    for name, building in snapshot.buildings.items():
        before = previous.buildings.get(name)
        paid = _paid(before) if before and before.cooling == building.cooling else None
        if paid is not None and building.leftover_price_per_kwh is None:
            suppliers = (site.hubs[hub] for hub in site.buildings[name].supplied_by if hub in site.hubs)
            costs = [one.cost_per_kwh(local, electricity) for hub in suppliers for one in hub.machines]
            price = LEFTOVER_SHARE * min(max(paid / control.step_hours, 0), max([electricity, *costs]))
            buildings[name] = building.model_copy(update={"leftover_price_per_kwh": price})
    return snapshot.model_copy(update={"hubs": hubs, "buildings": buildings})


def _course(hub: Hub, now: HubSnapshot, plan: HubPlan, shift: int, steps: int) -> dict[str, dict[str, Any]]:
    """Return by device what is left of a hub's plan, with its last step held."""

    def left(series: Series, low: float, high: float, decimals: int) -> Series:
        if not 0 <= shift < len(series) or not np.isfinite(series).all():
            return ()
        ahead = np.array(series)[np.minimum(np.arange(steps) + shift, len(series) - 1)]
        return tuple(np.clip(ahead, low, high).round(decimals).tolist())

    fields: dict[str, dict[str, Any]] = {}
    for tank in (tank for tank in hub.tanks if not now.of(tank).expected_tank_c):
        if course_c := left(plan.of(tank).tank_c, tank.min_c, tank.max_c, 2):
            fields[tank.name] = {"expected_tank_c": course_c}
            for pump in (machine for machine in hub.serving(tank) if isinstance(machine, Compressor)):
                fields[pump.name] = {"expected_kw": left(plan.of(pump).electric_kw, 0, np.inf, 3)}
    return fields


def _paid(plan: BuildingPlan) -> float | None:
    """Return the mean price of the heat that a building planned to draw, a kilowatt and step."""
    links = [(prices, plan.draws_kw.get(hub, ())) for hub, prices in plan.prices.items()]
    pairs = np.array([pair for link in links for pair in zip(*link, strict=False)]).reshape(-1, 2)
    if not np.isfinite(pairs).all() or pairs[:, 1].sum() < 1e-3:
        return None
    return float(np.average(pairs[:, 0], weights=pairs[:, 1]))
