"""Collect the statements of a site's devices: the one problem that all strategies build on."""

from ehubd.devices.base import Horizon
from ehubd.model.snapshot import Snapshot
from ehubd.site import Site
from ehubd.statement import Agent, weights_of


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
    return [
        *(hub.statement(name, snapshot.hubs[name], horizon) for name, hub in site.hubs.items()),
        *(one.statement(name, snapshot.buildings[name], horizon) for name, one in site.buildings.items()),
    ]
