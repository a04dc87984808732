"""What one device states: inputs, which may be switched, and a store."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ehubd.statement.arrays import Flags, Floats

Bus = str
"""Where the devices of one agent meet: its electricity, or the heat of one tank or building."""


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
    """A series u in [lower, upper] that costs quadratic · u² + linear · u. `quadratic` is positive."""

    upper: Floats
    quadratic: Floats
    linear: Floats
    flows: Mapping[Bus, Floats] = field(default_factory=dict)
    """The kW that each unit gives to a bus, or if negative takes."""
    switch: Switch | None = None
    lower: float = 0.0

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
    costs weight · distance². An infinite weight makes the band hard. With `linear`, which is (steps, states),
    the states also cost linear · states + constant.
    """

    start: Floats
    transition: Floats
    gain: Floats
    drift: Floats
    low: Floats
    high: Floats
    weight: float
    absorbs: Mapping[Bus, Floats] = field(default_factory=dict)
    """What each state gains for each kW that a bus has left over."""
    linear: Floats | None = None
    constant: float = 0.0

    @property
    def hard(self) -> bool:
        return self.weight == np.inf

    def excess(self, states: Floats) -> Floats:
        """Return how far (steps, states) are above their bands, or if negative below."""
        bounded = states[:, : self.low.shape[1]]
        return bounded - np.clip(bounded, self.low, self.high)


@dataclass(frozen=True)
class Device:
    """Inputs, a store, or both, and what the device gives to a bus whatever the plan."""

    inputs: tuple[Input, ...] = ()
    store: Store | None = None
    fixed_kw: Mapping[Bus, Floats] = field(default_factory=dict)
