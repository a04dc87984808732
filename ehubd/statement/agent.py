"""A hub or a building: devices that meet on buses."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from ehubd.statement.arrays import Floats
from ehubd.statement.device import Bus, Device, Input, Store

Side = Literal["hubs", "buildings"]


@dataclass(frozen=True)
class Agent:
    """Devices that meet on buses, with links that take heat from hubs to buildings.

    What a bus has left over goes into the store that absorbs it. A bus that no store absorbs must close.
    """

    name: str
    side: Side
    devices: dict[str, Device]
    links: tuple[Bus, ...]
    """The bus of each of its links."""

    @cached_property
    def inputs(self) -> list[Input]:
        """All inputs, in the order of the devices."""
        return [series for device in self.devices.values() for series in device.inputs]

    @cached_property
    def stores(self) -> list[tuple[Store, slice]]:
        """Each store, with the positions of its device's inputs."""
        found, first = [], 0
        for device in self.devices.values():
            if device.store:
                found.append((device.store, slice(first, first + len(device.inputs))))
            first += len(device.inputs)
        return found

    @cached_property
    def closed_buses(self) -> list[Bus]:
        """Those on which all that is given must be taken in every step."""
        absorbed = {bus for store, _ in self.stores for bus in store.absorbs}
        used = dict.fromkeys(bus for series in self.inputs for bus in series.flows)
        return [bus for bus in used if bus not in absorbed]

    @property
    def steps(self) -> int:
        return len(self.inputs[0].upper)

    @property
    def link_sign(self) -> float:
        """What a bus gains for each kW on a link."""
        return -1.0 if self.side == "hubs" else 1.0

    def flows(self, bus: Bus) -> Floats:
        """Return the kW that a bus gains from each unit of each variable, as (inputs and links, steps)."""
        flows = np.zeros((len(self.inputs) + len(self.links), self.steps))
        for row, series in enumerate(self.inputs):
            flows[row] = series.flows.get(bus, 0.0)
        for row, link in enumerate(self.links, start=len(self.inputs)):
            flows[row] = self.link_sign if link == bus else 0.0
        return flows

    def fixed_kw(self, bus: Bus) -> Floats:
        """Return what a bus gains whatever the plan."""
        return np.zeros(self.steps) + sum(device.fixed_kw.get(bus, 0.0) for device in self.devices.values())

    def surplus_kw(self, bus: Bus, inputs: Floats, flows_kw: Floats) -> Floats:
        """Return what a bus has left over under (inputs, steps) and (links, steps)."""
        return np.asarray((self.flows(bus) * np.vstack([inputs, flows_kw])).sum(0) + self.fixed_kw(bus))

    def simulate(self, inputs: Floats, flows_kw: Floats) -> list[Floats]:
        """Return each store's (steps, states) under (inputs, steps) and (links, steps)."""
        paths = []
        for store, own in self.stores:
            path, state = store.drift + (store.gain @ inputs[own]).T, store.start
            for bus, gain in store.absorbs.items():
                path += np.outer(self.surplus_kw(bus, inputs, flows_kw), gain)
            for row in path:
                row += store.transition @ state
                state = row
            paths.append(path)
        return paths

    def store_costs(self, links: int) -> tuple[Floats, float]:
        """Restate the stores' linear costs as slopes on (inputs and so many links, steps), and a constant."""
        slopes, constant = np.zeros((len(self.inputs) + links, self.steps)), 0.0
        for store, own in self.stores:
            if store.linear is None:
                continue
            lasting = store.linear.copy()  # what a kelvin that is added in each step costs from then on
            for step in reversed(range(len(lasting) - 1)):
                lasting[step] += lasting[step + 1] @ store.transition
            slopes[own] += (lasting @ store.gain).T
            constant += store.constant + lasting[0] @ store.transition @ store.start
            constant += (lasting * store.drift).sum()
            for bus, gain in store.absorbs.items():
                flows = self.flows(bus)
                slopes[: len(flows)] += flows * (lasting @ gain)
                constant += self.fixed_kw(bus) @ lasting @ gain
        return slopes, float(constant)

    def cost(self, inputs: Floats, flows_kw: Floats) -> float:
        """Return the agent's own cost under (inputs, steps) and (links, steps)."""
        total = 0.0
        for series, u in zip(self.inputs, inputs, strict=True):
            total += (series.quadratic * u + series.linear) @ u
            if series.switch:
                total += series.switch.start_cost * series.switch.starts(u > 0).sum()
        for (store, _), path in zip(self.stores, self.simulate(inputs, flows_kw), strict=True):
            if not store.hard:
                total += store.weight * (store.excess(path) ** 2).sum()
            if store.linear is not None:
                total += (store.linear * path).sum() + store.constant
        return float(total)
