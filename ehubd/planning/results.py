"""Turn an agent's solution into its part of a plan."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ehubd.config.buildings import Building
from ehubd.model.plan import BuildingPlan, HubPlan, Series
from ehubd.statement import Agent, Floats


class Decisions(NamedTuple):
    """One agent's (inputs, steps) and (links, steps)."""

    inputs: Floats
    flows_kw: Floats


def hub_plan(agent: Agent, decisions: Decisions) -> HubPlan:
    """Name a hub's inputs and predict its tank."""
    power = _named((name for name, device in agent.devices.items() for _ in device.inputs), decisions.inputs)
    tank_c = agent.simulate(*decisions)[0][:, 0]
    return HubPlan(
        heat_pump_kw=power["heat_pump"],
        boiler_kw=power.get("boiler", (0.0,) * len(tank_c)),
        tank_c=tuple(tank_c.tolist()),
    )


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
    )


def _named(names: Iterable[str], series: Floats) -> dict[str, Series]:
    rows = (series + 0.0).tolist()  # Adding zero turns -0.0 into 0.0.
    return {name: tuple(row) for name, row in zip(names, rows, strict=True)}
