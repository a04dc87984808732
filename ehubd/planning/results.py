"""Turn an agent's solution into its part of a plan."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ehubd.devices.buildings.building import COOLED, Building, BuildingPlan
from ehubd.devices.hub import HubPlan
from ehubd.devices.sharing import equals, shared_out
from ehubd.devices.values import DevicePlan, Series
from ehubd.model.snapshot import Snapshot
from ehubd.site import Site
from ehubd.statement import Agent, Floats


class Decisions(NamedTuple):
    """One agent's (inputs, steps) and (links, steps)."""

    inputs: Floats
    flows_kw: Floats


def hub_plan(site: Site, snapshot: Snapshot, agent: Agent, decisions: Decisions) -> HubPlan:
    """Name a hub's inputs and predict its stores."""
    hub, now, control = site.hubs[agent.name], snapshot.hubs[agent.name], site.control
    paths, plans, first = iter(agent.simulate(*decisions)), {}, 0
    for name, device in hub.devices.items():
        if stated := agent.devices.get(name):
            inputs, first = decisions.inputs[first : first + len(stated.inputs)], first + len(stated.inputs)
            fields = device.planned(stated, inputs, next(paths) if stated.store else np.zeros((0, 0)))
        else:
            fields = device.idle(agent.steps)
        if fields:  # adding zero turns -0.0 into 0.0
            plans[name] = DevicePlan(**{key: (values + 0.0).tolist() for key, values in fields.items()})
    for group in equals(machine for machine in hub.machines if machine.is_switched(control)):
        allowed_kw = hub.allowed_kw(now, snapshot.time, site.zone_info, control)
        plans |= shared_out(group, plans, {one.name: now.of(one) for one in group}, allowed_kw, control)
    return HubPlan(devices=plans, cooling=now.cooling)


def building_plan(
    building: Building, agent: Agent, decisions: Decisions, hubs: Sequence[str], prices: Floats | None
) -> BuildingPlan:
    """Name a building's inputs and predict its zones. `hubs` names the rows of its flows and prices."""
    states = agent.simulate(*decisions)[0].T
    nothing = _named(building.supplied_by, np.zeros((len(building.supplied_by), states.shape[1])))
    return BuildingPlan(
        zones_kw=_named(building.zones, decisions.inputs),
        zones_c=_named(building.zones, states[: len(building.zones)]),
        draws_kw=nothing | _named(hubs, decisions.flows_kw),
        prices={} if prices is None else _named(hubs, prices),
        cooling=COOLED in agent.devices,
    )


def _named(names: Iterable[str], series: Floats) -> dict[str, Series]:
    rows = (series + 0.0).tolist()  # Adding zero turns -0.0 into 0.0.
    return {name: tuple(row) for name, row in zip(names, rows, strict=True)}
