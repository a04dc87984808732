"""Check a plan against the site's limits, knowing nothing of how it was found."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ehubd.config.buildings import Building
from ehubd.config.hubs import HeatPump, Hub
from ehubd.config.site import Site
from ehubd.model.devices import locked_steps, whole_steps
from ehubd.model.plan import BuildingPlan, HubPlan, Plan
from ehubd.model.snapshot import HubSnapshot, Snapshot

TOLERANCE_KW = 1e-3


def problems(site: Site, snapshot: Snapshot, plan: Plan) -> list[str]:
    """Return every reason not to apply a plan. An empty list means that it is safe."""
    if plan.time != snapshot.time:
        return [f"it starts at {plan.time}, not at {snapshot.time}"]
    if found := limit_problems(site, plan, {n: b.uncontrolled_kw for n, b in snapshot.buildings.items()}):
        return found
    for name, hub in site.hubs.items():
        kw = plan.hubs[name].heat_pump_kw
        found += (f"{name} {text}" for text in _run_times(site, hub.heat_pump, snapshot.hubs[name], kw))
    return found


def limit_problems(
    site: Site, plan: Plan, uncontrolled_kw: Mapping[str, Mapping[str, float]] | None = None
) -> list[str]:
    """Return the reasons that do not depend on the state: shapes, ranges and balances."""
    if plan.hubs.keys() != site.hubs.keys() or plan.buildings.keys() != site.buildings.keys():
        return ["its agents are not the site's"]
    found = [] if np.isfinite(plan.cost) else ["its cost is not finite"]
    for name, hub in site.hubs.items():
        found += (f"{name} {text}" for text in _hub(site, hub, plan.hubs[name]))
    for name, building in site.buildings.items():
        fixed = (uncontrolled_kw or {}).get(name, {})
        found += (f"{name} {text}" for text in _building(site, building, fixed, plan.buildings[name]))
    return found


def _power(site: Site, what: str, values: Sequence[float], least: float, most: float) -> Iterator[str]:
    """Check a series that is, in each step, either zero or between two limits."""
    kw = np.array(values)
    if len(kw) != site.control.horizon_steps:
        yield f"{what}: has {len(kw)} steps"
    elif not np.isfinite(kw).all():
        yield f"{what}: is not finite"
    elif kw.min() < -TOLERANCE_KW or kw.max() > most + TOLERANCE_KW:
        yield f"{what}: leaves the range from 0 to {most:g} kW"
    elif np.any((kw > TOLERANCE_KW) & (kw < least - TOLERANCE_KW)):
        yield f"{what}: runs below its minimum of {least:g} kW"


def _hub(site: Site, hub: Hub, plan: HubPlan) -> Iterator[str]:
    pump = hub.heat_pump
    yield from _power(site, "heat pump", plan.heat_pump_kw, pump.min_electric_kw, pump.max_electric_kw)
    yield from _power(site, "boiler", plan.boiler_kw, 0, hub.boiler.max_electric_kw if hub.boiler else 0)


def _run_times(site: Site, pump: HeatPump, now: HubSnapshot, kw: Sequence[float]) -> Iterator[str]:
    if not now.heat_pump_available or pump.max_electric_kw == 0:
        if max(kw) > TOLERANCE_KW:
            yield "heat pump: runs although it is not available"
        return
    step_minutes = site.control.step_minutes
    was_on, free_from = now.heat_pump_on, locked_steps(pump, now, step_minutes)
    for step, on in enumerate(value > TOLERANCE_KW for value in kw):
        if on != was_on:
            if step < free_from:
                yield f"heat pump: breaks its minimum {'on' if was_on else 'off'} time in step {step}"
            minimum = pump.min_on_minutes if on else pump.min_off_minutes
            was_on, free_from = on, step + whole_steps(minimum, step_minutes)


def _building(site: Site, building: Building, fixed: Mapping[str, float], plan: BuildingPlan) -> list[str]:
    if plan.zones_kw.keys() != building.zones.keys() or plan.draws_kw.keys() != set(building.supplied_by):
        return ["has other zones or hubs than in the site file"]
    found: list[str] = []
    for name, zone in building.zones.items():
        least, most = (
            (0, max(fixed[name], zone.max_heat_kw)) if name in fixed else (zone.min_heat_kw, zone.max_heat_kw)
        )
        found += _power(site, f"zone {name}", plan.zones_kw[name], least, most)
    for hub, draw in plan.draws_kw.items():
        found += _power(site, f"draw from {hub}", draw, 0, np.inf)
    if not found:
        imbalance = np.sum(list(plan.draws_kw.values()), axis=0) - np.sum(
            list(plan.zones_kw.values()), axis=0
        )
        if np.abs(imbalance).max() > 10 * TOLERANCE_KW:
            found.append("draws other heat than its zones take")
    return found
