"""Collect the statements of a site's devices: the one problem that all strategies build on.

Devices state the paper's plain problem. Only here does `cost` add what came later.
"""

from collections.abc import Sequence

import numpy as np

from ehubd.config.planning import Control
from ehubd.devices.base import Horizon
from ehubd.devices.buildings.emitters import expected_tank_c, kept_warm, limited, needed_share
from ehubd.devices.lift import with_lift
from ehubd.model.expectations import with_expectations
from ehubd.model.plan import Plan
from ehubd.model.snapshot import Snapshot
from ehubd.planning.protocol import Link, links_of, rows_by_agent
from ehubd.site import Site
from ehubd.statement import Agent, Weights
from ehubd.statement.objective import LEAST_PRICE_LEVEL, PaperWeights


def weights_of(control: Control, price_per_kwh: Sequence[float]) -> Weights:
    """Return the weights for one planning step, given at least a horizon of prices."""
    prices, hours = np.array(price_per_kwh[: control.horizon_steps], float), control.step_hours
    level = max(float(np.abs(prices).mean()), LEAST_PRICE_LEVEL)
    if control.as_published:
        return PaperWeights(prices, level, hours, control.violation_weight, control.violation_weight, 0.0)
    cost = control.cost
    comfort, tank = cost.comfort_kwh_per_k2h * level * hours, cost.tank_kwh_per_k2h * level * hours
    return Weights(prices, level, hours, comfort, tank, cost.comfort_margin_k)


def completed(site: Site, snapshot: Snapshot, previous: Plan | None) -> Snapshot:
    """Return a snapshot with all that its statement needs of the last plan."""
    if previous is None or site.control.as_published:
        return snapshot
    return with_expectations(site, snapshot, previous)


def state_agents(site: Site, snapshot: Snapshot, links: Sequence[Link] | None = None) -> list[Agent]:
    """State every hub and building of a site, in the site's order. `links` are by default the site's own."""
    control, steps, links = (
        site.control,
        site.control.horizon_steps,
        links_of(site) if links is None else links,
    )
    horizon = Horizon(
        control,
        weights_of(control, snapshot.price_per_kwh),
        snapshot.time,
        site.zone_info,
        snapshot.ambient_c[:steps],
        snapshot.irradiance_w_m2[:steps],
    )
    rows, agents = rows_by_agent(links), {}
    for name, hub in site.hubs.items():
        agents[name] = hub.statement(
            name, snapshot.hubs[name], horizon, [links[row].building for row in rows[name]]
        )
    for name, building in site.buildings.items():
        agents[name] = building.statement(name, snapshot.buildings[name], horizon, len(rows[name]))
    if control.as_published:
        return list(agents.values())

    for name, hub in site.hubs.items():
        now = snapshot.hubs[name]
        agents[name] = hub.closed(with_lift(hub, agents[name], now, horizon), now, horizon)
    for name, building in site.buildings.items():
        agents[name] = building.valued(agents[name], snapshot.buildings[name], horizon.weights)
    _follow_the_tanks(site, snapshot, agents, horizon.weights)
    return list(agents.values())


def _follow_the_tanks(site: Site, snapshot: Snapshot, agents: dict[str, Agent], weights: Weights) -> None:
    """Restate the buildings whose heat depends on their tanks, and those tanks, where the site has both."""
    curves = {
        name: curve
        for name, building in site.buildings.items()
        if (curve := snapshot.buildings[name].emitters or building.stated_emitters)
        and site.tanks_behind(name)
        and not snapshot.buildings[name].cooling
    }
    for name, curve in curves.items():
        margins_k = site.buildings[name].margins_k(snapshot.buildings[name], weights)
        least_c = curve.tank_c_for(needed_share(agents[name], margins_k, weights.step_hours))
        for hub, tank in site.tanks_behind(name).items():
            if not site.hubs[hub].left_to_plc:
                agents[hub] = kept_warm(agents[hub], tank.name, least_c)
    for name, curve in curves.items():
        tanks_c = [
            expected_tank_c(agents[hub], tank.name, snapshot.hubs[hub].of(tank).expected_tank_c)
            for hub, tank in site.tanks_behind(name).items()
        ]
        agents[name] = limited(agents[name], curve.share_at(np.mean(tanks_c, axis=0)))
