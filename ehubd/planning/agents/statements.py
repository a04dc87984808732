"""Collect the statements of a site's devices: the one problem that all strategies build on."""

import numpy as np

from ehubd.devices.base import Horizon
from ehubd.devices.buildings.emitters import expected_tank_c, kept_warm, limited, needed_share
from ehubd.model.snapshot import Snapshot
from ehubd.site import Site
from ehubd.statement import Agent, Weights, weights_of


def state_agents(site: Site, snapshot: Snapshot) -> list[Agent]:
    """State every hub and building of a site, in the site's order."""
    control, steps = site.control, site.control.horizon_steps
    horizon = Horizon(
        control,
        weights_of(control, snapshot.price_per_kwh),
        snapshot.time,
        site.zone_info,
        snapshot.ambient_c[:steps],
        snapshot.irradiance_w_m2[:steps],
    )
    agents = {name: hub.statement(name, snapshot.hubs[name], horizon) for name, hub in site.hubs.items()}
    for name, building in site.buildings.items():
        agents[name] = building.statement(name, snapshot.buildings[name], horizon)
    if control.objective == "cost":
        _follow_the_tanks(site, snapshot, agents, horizon.weights)
    return list(agents.values())


def _follow_the_tanks(site: Site, snapshot: Snapshot, agents: dict[str, Agent], weights: Weights) -> None:
    """Restate the buildings whose heat depends on their tanks, and those tanks, where the site has both."""
    curves = {
        name: curve
        for name, building in site.buildings.items()
        if (curve := snapshot.buildings[name].emitters or building.stated_emitters)
        and set(building.supplied_by) <= site.hubs.keys()
        and not snapshot.buildings[name].cooling
    }
    for name, curve in curves.items():
        building = site.buildings[name]
        margins_k = building.margins_k(snapshot.buildings[name], weights)
        least_c = curve.tank_c_for(needed_share(agents[name], margins_k, weights.step_hours))
        for hub in building.supplied_by:
            if not site.hubs[hub].left_to_plc:
                agents[hub] = kept_warm(agents[hub], least_c)
    for name, curve in curves.items():
        hubs = site.buildings[name].supplied_by
        tanks_c = [expected_tank_c(agents[hub], snapshot.hubs[hub].expected_tank_c) for hub in hubs]
        agents[name] = limited(agents[name], curve.share_at(np.mean(tanks_c, axis=0)))
