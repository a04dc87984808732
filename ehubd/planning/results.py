"""Turn an agent's solution into its part of a plan."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ehubd.devices.base import Series
from ehubd.devices.buildings.building import COOLED, Building, BuildingPlan
from ehubd.devices.hub import MACHINE_CHANNELS, Hub, HubPlan
from ehubd.statement import Agent, Floats


class Decisions(NamedTuple):
    """One agent's (inputs, steps) and (links, steps)."""

    inputs: Floats
    flows_kw: Floats


def hub_plan(hub: Hub, agent: Agent, decisions: Decisions) -> HubPlan:
    """Name a hub's inputs and predict its stores."""
    channels = (*MACHINE_CHANNELS, *(cooler.channel for cooler in hub.coolers.values()))
    series = {channel.planned: np.zeros(decisions.inputs.shape[1]) for channel in channels}
    paths, devices, first = iter(agent.simulate(*decisions)), hub.devices, 0
    for key, stated in agent.devices.items():
        inputs, first = decisions.inputs[first : first + len(stated.inputs)], first + len(stated.inputs)
        series |= devices[key].planned(stated, inputs, next(paths) if stated.store else np.zeros((0, 0)))
    return HubPlan(**_named(series, np.array(list(series.values()))))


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
