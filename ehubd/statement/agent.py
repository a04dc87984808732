"""A hub or a building: the devices that share one heat balance."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ehubd.statement.arrays import Floats
from ehubd.statement.device import Device, Input, Store

Side = Literal["hubs", "buildings"]


@dataclass(frozen=True)
class Agent:
    """Devices that share one heat balance, with links that take heat from hubs to buildings.

    At most one store absorbs the surplus. A building has none, so its surplus must be zero.
    """

    name: str
    side: Side
    devices: dict[str, Device]

    @property
    def inputs(self) -> list[Input]:
        """All inputs, in the order of the devices."""
        return [series for device in self.devices.values() for series in device.inputs]

    @property
    def link_heat(self) -> float:
        """Heat gained for each kW on one of the agent's links."""
        return -1.0 if self.side == "hubs" else 1.0

    @property
    def demand_kw(self) -> Floats:
        """Heat used whatever the plan."""
        return np.zeros_like(self.inputs[0].upper) + sum(device.demand_kw for device in self.devices.values())

    @property
    def balanced(self) -> bool:
        """Whether heat in must equal heat out in every step."""
        return self.side == "buildings" and all(store.absorbs is None for store, _ in self.stores())

    def stores(self) -> list[tuple[Store, slice]]:
        """Return each store with the positions of the inputs that move it."""
        found, first = [], 0
        for device in self.devices.values():
            if device.store:
                found.append(
                    (device.store, slice(0 if device.store.shared else first, first + len(device.inputs)))
                )
            first += len(device.inputs)
        return found

    def surplus_kw(self, inputs: Floats) -> Floats:
        """Return the heat that (inputs, steps) leave over, before any link."""
        return np.asarray(
            (np.array([series.heat for series in self.inputs]) * inputs).sum(0) - self.demand_kw
        )

    def simulate(self, inputs: Floats, flows_kw: Floats) -> list[Floats]:
        """Return each store's (steps, states) under (inputs, steps) and (links, steps)."""
        paths = []
        for store, own in self.stores():
            path, state = store.drift + (store.gain @ inputs[own]).T, store.start
            if store.absorbs is not None:
                path += np.outer(self.surplus_kw(inputs) + self.link_heat * flows_kw.sum(0), store.absorbs)
            for row in path:
                row += store.transition @ state
                state = row
            paths.append(path)
        return paths

    def store_costs(self) -> tuple[Floats, float]:
        """Restate the stores' linear costs as slopes on (inputs and then any link, steps), and a constant."""
        heat = np.array(
            [*(series.heat for series in self.inputs), np.full_like(self.demand_kw, self.link_heat)]
        )
        slopes, constant = np.zeros_like(heat), 0.0
        for store, own in self.stores():
            if store.linear is None:
                continue
            lasting = store.linear.copy()  # what a kelvin that is added in each step costs from then on
            for step in reversed(range(len(lasting) - 1)):
                lasting[step] += lasting[step + 1] @ store.transition
            slopes[own] += (lasting @ store.gain).T
            constant += store.constant + lasting[0] @ store.transition @ store.start
            constant += (lasting * store.drift).sum()
            if store.absorbs is not None:
                slopes += heat * (lasting @ store.absorbs)
                constant -= self.demand_kw @ lasting @ store.absorbs
        return slopes, float(constant)

    def cost(self, inputs: Floats, flows_kw: Floats) -> float:
        """Return the agent's own cost under (inputs, steps) and (links, steps)."""
        total = 0.0
        for series, u in zip(self.inputs, inputs, strict=True):
            total += (series.quadratic * u + series.linear) @ u
            if series.switch:
                total += series.switch.start_cost * series.switch.starts(u > 0).sum()
        for (store, _), path in zip(self.stores(), self.simulate(inputs, flows_kw), strict=True):
            if not store.hard:
                total += store.weight * (store.excess(path) ** 2).sum()
            if store.linear is not None:
                total += (store.linear * path).sum() + store.constant
        return float(total)
