"""The vocabulary in which devices state their variables, limits and cost.

Every strategy reads these statements and nothing else about a device. Series hold one value a step.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ehubd.planning.arrays import Flags, Floats

Side = Literal["hubs", "buildings"]


@dataclass(frozen=True)
class Switch:
    """Makes an input either off or at least `minimum`.

    The state `was_on` must last for `locked_steps` more steps. A run or a pause may be cut short
    by the end of the horizon.
    """

    minimum: float
    start_cost: float = 0.0
    min_on_steps: int = 1
    min_off_steps: int = 1
    was_on: bool = False
    locked_steps: int = 0

    def starts(self, on: Flags) -> Flags:
        """Flag the steps in which a schedule starts a run."""
        return np.asarray(on & ~np.concatenate([[self.was_on], on[:-1]]))

    def hold(self, wanted: Flags) -> Flags:
        """Follow a schedule as closely as the minimum on and off times allow, by switching late."""
        on, state, locked = [], self.was_on, self.locked_steps
        for wish in wanted.tolist():
            if locked <= 0 and wish != state:
                state, locked = wish, self.min_on_steps if wish else self.min_off_steps
            on.append(state)
            locked -= 1
        return np.array(on)


@dataclass(frozen=True)
class Input:
    """A series u in [lower, upper] that costs quadratic · u² + linear · u and yields heat · u kW of heat.

    `quadratic` is positive. `heat` is negative for an input that uses heat.
    """

    upper: Floats
    heat: Floats
    quadratic: Floats
    linear: Floats
    switch: Switch | None = None
    lower: float = 0.0

    def bounds(self) -> tuple[Floats, Floats]:
        """Return the limits with the switch relaxed, except where it is locked."""
        lower, upper = np.full_like(self.upper, self.lower), self.upper.copy()
        if self.switch and self.switch.was_on:
            lower[: self.switch.locked_steps] = self.switch.minimum
        elif self.switch:
            upper[: self.switch.locked_steps] = 0
        return lower, upper


@dataclass(frozen=True)
class Store:
    """States that follow next = transition · states + gain · the device's inputs + drift.

    `low` and `high` are (steps, n) and bound the first n states at the end of each step; leaving them
    costs weight · distance². A store with `absorbs` also gains that much for each kW of its agent's
    surplus heat.
    """

    start: Floats
    transition: Floats
    gain: Floats
    drift: Floats
    low: Floats
    high: Floats
    weight: float
    absorbs: Floats | None = None

    def excess(self, states: Floats) -> Floats:
        """Return how far (steps, states) are above their bands, or if negative below."""
        bounded = states[:, : self.low.shape[1]]
        return bounded - np.clip(bounded, self.low, self.high)


@dataclass(frozen=True)
class Device:
    """Inputs, a store, or both, and any heat that the device uses whatever the plan."""

    inputs: tuple[Input, ...] = ()
    store: Store | None = None
    demand_kw: Floats | float = 0.0


@dataclass(frozen=True)
class Agent:
    """Devices that share one heat balance, with links that take heat from hubs to buildings.

    At most one store absorbs the surplus. Without one the surplus must be zero.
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
        return all(store.absorbs is None for store, _ in self.stores())

    def stores(self) -> list[tuple[Store, slice]]:
        """Return each store with the positions of its device's inputs."""
        found, first = [], 0
        for device in self.devices.values():
            if device.store:
                found.append((device.store, slice(first, first + len(device.inputs))))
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

    def cost(self, inputs: Floats, flows_kw: Floats) -> float:
        """Return the agent's own cost under (inputs, steps) and (links, steps)."""
        total = 0.0
        for series, u in zip(self.inputs, inputs, strict=True):
            total += (series.quadratic * u + series.linear) @ u
            if series.switch:
                total += series.switch.start_cost * series.switch.starts(u > 0).sum()
        for (store, _), path in zip(self.stores(), self.simulate(inputs, flows_kw), strict=True):
            total += store.weight * (store.excess(path) ** 2).sum()
        return float(total)
