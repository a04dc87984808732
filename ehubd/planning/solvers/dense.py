"""The small dense programme that every agent solves in every round, for a batch of like agents.

    minimise    Σ curvature/2 · x² + slope · x  +  Σ distance(y, [low, high])² / (2 · compliance)
    subject to  lower ≤ x ≤ upper,  where  y = response · x + offset

A row whose `low` equals its `high` and whose compliance is zero is an equality.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ehubd.statement import Floats, Indices


@dataclass(frozen=True)
class ByAgent:
    """Arrays whose first axis runs over the agents of a batch."""

    def take(self, agents: Indices) -> Self:
        """Return the part of some agents, given in rising order."""
        arrays = vars(self).values()
        if len(agents) == len(next(iter(arrays))):
            return self
        return type(self)(*(array[agents] for array in arrays))


@dataclass(frozen=True)
class Rows(ByAgent):
    """The constrained quantities y. `response` is (agents, rows, columns), and the rest (agents, rows).

    There is one column a step for each input, and then for one more series, which all links share.
    """

    response: Floats
    offset: Floats
    low: Floats
    high: Floats
    compliance: Floats

    def merge(self, x: Floats) -> Floats:
        """Sum the links of (agents, series, steps), giving (agents, columns)."""
        own = self.response.shape[2] // x.shape[2] - 1
        merged = x[:, : own + 1].copy()
        if x.shape[1] > own + 1:
            merged[:, own] = x[:, own:].sum(axis=1)
        return merged.reshape(len(x), -1)

    def times(self, x: Floats) -> Floats:
        """Return response · x, as (agents, rows), for x of (agents, series, steps)."""
        return (self.response @ self.merge(x)[:, :, None])[:, :, 0]

    def pull(self, multipliers: Floats, shape: tuple[int, ...]) -> Floats:
        """Return responseᵀ · (agents, rows) multipliers, in the variables' shape (agents, series, steps)."""
        columns = (multipliers[:, None, :] @ self.response).reshape(len(multipliers), -1, shape[2])
        if columns.shape[1] == shape[1]:
            return columns
        return columns[:, np.minimum(np.arange(shape[1]), columns.shape[1] - 1)]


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
class Point(ByAgent):
    """Variables x, as (agents, series, steps); row values y and their multipliers, as (agents, rows)."""

    x: Floats
    y: Floats
    multipliers: Floats
