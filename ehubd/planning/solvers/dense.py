"""The small dense programme that every agent solves in every round, for a batch of like agents.

    minimise    Σ curvature/2 · x² + slope · x  +  Σ distance(y, [low, high])² / (2 · compliance)
    subject to  lower ≤ x ≤ upper,  where  y = response · x + offset

A row whose `low` equals its `high` and whose compliance is zero is an equality.
"""

from dataclasses import dataclass, fields

import numpy as np

from ehubd.statement import Floats, Indices


@dataclass(frozen=True)
class Rows:
    """The constrained quantities y of each agent, as (agents, rows).

    Variables are (agents, series, steps). `response` has one column a step for each device's series
    and then for one more, which all the remaining series (the links) share.
    """

    response: Floats
    offset: Floats
    low: Floats
    high: Floats
    compliance: Floats

    def take(self, agents: Indices) -> "Rows":
        """Return the rows of some agents, given in rising order."""
        if len(agents) == len(self.offset):
            return self
        return Rows(*(getattr(self, field.name)[agents] for field in fields(self)))

    def merge(self, x: Floats) -> Floats:
        """Sum the series that share columns, giving one value a column."""
        own = self.response.shape[2] // x.shape[2] - 1
        merged = x[:, : own + 1].copy()
        if x.shape[1] > own + 1:
            merged[:, own] = x[:, own:].sum(axis=1)
        return merged.reshape(len(x), -1)

    def times(self, x: Floats) -> Floats:
        """Return response · x."""
        return (self.response @ self.merge(x)[:, :, None])[:, :, 0]

    def pull(self, multipliers: Floats, shape: tuple[int, ...]) -> Floats:
        """Return responseᵀ · multipliers in the shape of the variables."""
        columns = (multipliers[:, None, :] @ self.response).reshape(len(multipliers), -1, shape[2])
        if columns.shape[1] == shape[1]:
            return columns
        return columns[:, np.minimum(np.arange(shape[1]), columns.shape[1] - 1)]


@dataclass(frozen=True)
class Variables:
    """Costs and bounds, as (agents, series, steps). Curvature is positive and bounds are finite."""

    curvature: Floats
    slope: Floats
    lower: Floats
    upper: Floats

    def take(self, agents: Indices) -> "Variables":
        """Return the variables of some agents, given in rising order."""
        if len(agents) == len(self.slope):
            return self
        return Variables(self.curvature[agents], self.slope[agents], self.lower[agents], self.upper[agents])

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
class Point:
    """Variables x, row values y and the rows' multipliers."""

    x: Floats
    y: Floats
    multipliers: Floats
