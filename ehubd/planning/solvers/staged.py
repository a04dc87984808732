"""The programme that every agent solves in every round, for a batch of like agents.

    minimise    Σ curvature/2 · x² + slope · x  +  Σ distance(state, [low, high])² / (2 · compliance)
    subject to  lower ≤ x ≤ upper,  and in each step  state = transition · last state + gain · x + drift

A heat balance that must close is a state too: it keeps nothing, and its band and compliance are zero.
The multiplier of a state's equation is its costate, the cost of one more unit of that state.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ehubd.statement import Floats, Indices

UNBOUNDED = 1e30
"""Both limits of a state that has no band."""


@dataclass(frozen=True)
class ByAgent:
    """Arrays whose first axis runs over the agents of a batch."""

    def take(self, agents: Indices) -> Self:
        """Return the part of some agents, given in rising order."""
        arrays = vars(self).values()
        if len(agents) == len(next(iter(arrays))):
            return self
        return type(self)(*(array[agents] for array in arrays))

    def put(self, agents: Indices, part: Self) -> None:
        """Overwrite the part of some agents."""
        for array, values in zip(vars(self).values(), vars(part).values(), strict=True):
            array[agents] = values

    def copy(self) -> Self:
        return type(self)(*(array.copy() for array in vars(self).values()))


@dataclass(frozen=True)
class Dynamics(ByAgent):
    """`transition` is (agents, states, states) and `gain` is (agents, states, series, steps).

    `compliance` is (agents, states, 1), and the rest are (agents, states, steps). The first step's drift
    holds what is left of the starting state.
    """

    transition: Floats
    gain: Floats
    drift: Floats
    low: Floats
    high: Floats
    compliance: Floats

    def miss(self, x: Floats, states: Floats) -> Floats:
        """Return by how much the equations would exceed these states, as (agents, states, steps)."""
        miss: Floats = np.einsum("anmt,amt->ant", self.gain, x) + self.drift - states
        miss[..., 1:] += self.transition @ states[..., :-1]
        return miss

    def pull(self, costates: Floats) -> Floats:
        """Return what one more unit of each variable costs through the states, as (agents, series, steps)."""
        return np.asarray(np.einsum("anmt,ant->amt", self.gain, costates))

    def forces(self, costates: Floats) -> Floats:
        """Return the slopes that the bands' penalties must have for these costates, in the same shape."""
        forces = costates.copy()
        forces[..., :-1] -= self.transition.mT @ costates[..., 1:]
        return forces

    def costates(self, forces: Floats) -> Floats:
        """Undo `forces`."""
        costates, backward = forces.copy(), self.transition.mT
        for step in reversed(range(forces.shape[2] - 1)):
            costates[..., step] += (backward @ costates[..., step + 1, None])[..., 0]
        return costates

    def excess(self, states: Floats) -> Floats:
        """Return how far states are above their bands, or if negative below."""
        return states - clip(states, self.low, self.high)


@dataclass(frozen=True)
class Variables(ByAgent):
    """Costs and bounds, as (agents, series, steps). Curvature is positive and bounds are finite."""

    curvature: Floats
    slope: Floats
    lower: Floats
    upper: Floats

    def joined(self, other: "Variables") -> "Variables":
        """Return these series followed by the other's."""
        return Variables(
            np.concatenate([self.curvature, other.curvature], axis=1),
            np.concatenate([self.slope, other.slope], axis=1),
            np.concatenate([self.lower, other.lower], axis=1),
            np.concatenate([self.upper, other.upper], axis=1),
        )

    def cost(self, x: Floats) -> Floats:
        """Return the cost of each variable."""
        return (0.5 * self.curvature * x + self.slope) * x


@dataclass(frozen=True)
class Iterate(ByAgent):
    """Variables x, as (agents, series, steps); states and costates, as (agents, states, steps)."""

    x: Floats
    states: Floats
    costates: Floats


def clip(values: Floats, low: Floats, high: Floats) -> Floats:
    """Do as np.clip does, which takes several times as long on small arrays."""
    return np.minimum(np.maximum(values, low), high)
