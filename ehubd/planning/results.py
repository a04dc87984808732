"""Turn an agent's solution into its part of a plan."""

from collections.abc import Mapping

import numpy as np

from ehubd.config.buildings import Building
from ehubd.model.plan import BuildingPlan, HubPlan, Series
from ehubd.planning.arrays import Floats
from ehubd.planning.statement import Agent


def hub_plan(agent: Agent, inputs: Floats, states: Floats) -> HubPlan:
    """Name a hub's inputs and bounded states, each given as (series, steps)."""
    machines = [name for name, device in agent.devices.items() for _ in device.inputs]
    power = dict(zip(machines, inputs, strict=True))
    return HubPlan(
        heat_pump_kw=_series(power["heat_pump"]),
        boiler_kw=_series(power.get("boiler", np.zeros_like(states[0]))),
        tank_c=_series(states[0]),
    )


def building_plan(
    building: Building,
    inputs: Floats,
    states: Floats,
    draws_kw: Mapping[str, Floats],
    prices: Mapping[str, Floats],
) -> BuildingPlan:
    """Name a building's inputs and bounded states. Draws and prices are by hub."""
    nothing = np.zeros_like(inputs[0])
    return BuildingPlan(
        zones_kw={zone: _series(inputs[index]) for index, zone in enumerate(building.zones)},
        zones_c={zone: _series(states[index]) for index, zone in enumerate(building.zones)},
        draws_kw={hub: _series(draws_kw.get(hub, nothing)) for hub in building.supplied_by},
        prices={hub: _series(prices.get(hub, nothing)) for hub in building.supplied_by},
    )


def _series(values: Floats) -> Series:
    return tuple((values + 0.0).tolist())  # Adding zero turns -0.0 into 0.0.
