"""Check a plan against each device's limits, knowing nothing of how it was found."""

import math
from collections.abc import Mapping

from ehubd.model.plan import Plan
from ehubd.model.snapshot import Snapshot
from ehubd.site import Site


def problems(site: Site, snapshot: Snapshot, plan: Plan) -> list[str]:
    """Return every reason not to apply a plan. An empty list means that it is safe."""
    site = snapshot.within_reach(site)
    if plan.time != snapshot.time:
        return [f"it starts at {plan.time}, not at {snapshot.time}"]
    if found := limit_problems(site, plan, {n: b.uncontrolled_kw for n, b in snapshot.buildings.items()}):
        return found
    for name, hub in site.hubs.items():
        texts = hub.state_problems(
            plan.hubs[name], snapshot.hubs[name], snapshot.time, site.zone_info, site.control
        )
        found += (f"{name} {text}" for text in texts)
    for name, building in site.buildings.items():
        texts = building.state_problems(plan.buildings[name], snapshot.buildings[name])
        found += (f"{name} {text}" for text in texts)
    return found


def limit_problems(
    site: Site, plan: Plan, uncontrolled_kw: Mapping[str, Mapping[str, float]] | None = None
) -> list[str]:
    """Return the reasons that do not depend on the state: shapes, ranges and balances."""
    if plan.hubs.keys() != site.hubs.keys() or plan.buildings.keys() != site.buildings.keys():
        return ["its agents are not the site's"]
    found = [] if math.isfinite(plan.cost) else ["its cost is not finite"]
    for name, hub in site.hubs.items():
        found += (f"{name} {text}" for text in hub.limit_problems(plan.hubs[name], site.control))
    for name, building in site.buildings.items():
        fixed_kw, steps = (uncontrolled_kw or {}).get(name, {}), site.control.horizon_steps
        found += (f"{name} {text}" for text in building.limit_problems(plan.buildings[name], fixed_kw, steps))
    return found
