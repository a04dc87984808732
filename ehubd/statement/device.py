"""What one device states: inputs, which may be switched, and a store."""

from dataclasses import dataclass

import numpy as np

from ehubd.statement.arrays import Flags, Floats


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

    `quadratic` is positive. `heat` is negative for an input that uses heat. On a hub with an electricity
    balance, it also uses electric · u kW of electricity.
    """

    upper: Floats
    heat: Floats
    quadratic: Floats
    linear: Floats
    switch: Switch | None = None
    lower: float = 0.0
    electric: float = 0.0

    @property
    def minimums(self) -> Floats:
        """The least of each step while it is switched on. In a step that allows nothing, on is a pause."""
        return np.minimum(self.switch.minimum if self.switch else 0.0, self.upper)

    def bounds(self) -> tuple[Floats, Floats]:
        """Return the limits with the switch relaxed, except where it is locked."""
        lower, upper = np.full_like(self.upper, self.lower), self.upper.copy()
        if self.switch and self.switch.was_on:
            lower[: self.switch.locked_steps] = self.minimums[: self.switch.locked_steps]
        elif self.switch:
            upper[: self.switch.locked_steps] = 0
        return lower, upper


@dataclass(frozen=True)
class Store:
    """States that follow next = transition · states + gain · the device's inputs + drift.

    `low` and `high` are (steps, n) and bound the first n states at the end of each step; leaving them
    costs weight · distance². A store with `absorbs` also gains that much for each kW of its agent's
    surplus heat. With `linear`, which is (steps, states), the states also cost linear · states + constant.
    An infinite weight makes the band hard. A `shared` store also has a gain for each input before those.
    """

    start: Floats
    transition: Floats
    gain: Floats
    drift: Floats
    low: Floats
    high: Floats
    weight: float
    absorbs: Floats | None = None
    linear: Floats | None = None
    constant: float = 0.0
    shared: bool = False

    @property
    def hard(self) -> bool:
        return self.weight == np.inf

    def excess(self, states: Floats) -> Floats:
        """Return how far (steps, states) are above their bands, or if negative below."""
        bounded = states[:, : self.low.shape[1]]
        return bounded - np.clip(bounded, self.low, self.high)


@dataclass(frozen=True)
class Device:
    """Inputs, a store, or both, and any heat or electricity that the device uses whatever the plan."""

    inputs: tuple[Input, ...] = ()
    store: Store | None = None
    demand_kw: Floats | float = 0.0
    electric_kw: Floats | float = 0.0
