"""Mehrotra's predictor-corrector method for a batch of the programmes in dense.py.

Each row gets a variable s in [low, high], with y − s = compliance · multiplier, so that all
inequalities are bounds and each step is one positive definite system of the size of the rows.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from ehubd.planning.solvers.dense import Point, Rows, Variables
from ehubd.statement import Floats

MAX_STEPS = 50
TOLERANCE = 1e-9
TO_BOUNDARY = 0.995
SIGNS = np.array([1.0, -1.0])[:, None, None]
"""How the distances to the lower and upper bounds change with the variable."""


def solve_interior(rows: Rows, variables: Variables) -> Point:
    """Solve from a cold start. After MAX_STEPS the point is within its bounds, but may miss an equality."""
    path = _Path(rows, variables)
    for _ in range(MAX_STEPS):
        if not path.advance():
            break
    x = np.clip(path.split(path.value)[0], variables.lower, variables.upper)
    return Point(x, rows.times(x) + rows.offset, path.multipliers)


class _Path:
    """The iterates. `value` is (agents, unknowns): every x and then every s.

    Distances to the bounds and their duals are (lower and upper, agents, unknowns).
    """

    def __init__(self, rows: Rows, variables: Variables) -> None:
        self.rows, self.shape = rows, variables.slope.shape
        nothing = np.zeros_like(rows.low)
        lower, upper = self.join(variables.lower, rows.low), self.join(variables.upper, rows.high)
        self.curvature = self.join(variables.curvature, nothing)
        self.slope = self.join(variables.slope, nothing)
        self.movable = 1.0 * (upper - lower > 1e-10)
        self.pairs = 2 * np.maximum(self.movable.sum(axis=1, keepdims=True), 1)
        self.value = lower + np.minimum((upper - lower) / 2, 5.0)
        self.distance = np.where(self.movable > 0, [self.value - lower, upper - self.value], 1.0)
        gradient = np.abs(self.curvature * self.value + self.slope) * self.movable
        self.scale = gradient.sum(axis=1, keepdims=True) / self.pairs + 1e-9
        self.dual = np.maximum(30 * self.scale, self.band_scale()) * self.movable / self.distance
        self.multipliers = nothing.copy()
        self.infeasibility = np.ones_like(self.scale)

    def band_scale(self) -> Floats:
        """Return the mean gradient of the rows' penalties, as (agents, 1).

        It can exceed that of the variables' own costs a millionfold. Duals that start far below their
        final size grow by only a little in each step.
        """
        rows = self.rows
        y = rows.times(self.split(self.value)[0]) + rows.offset
        forces = (y - np.clip(y, rows.low, rows.high)) / np.where(
            rows.compliance > 0, rows.compliance, np.inf
        )
        return np.asarray((np.abs(self.pull(forces)) * self.movable).sum(axis=1, keepdims=True) / self.pairs)

    def join(self, x: Floats, s: Floats) -> Floats:
        return np.concatenate([x.reshape(len(s), -1), s], axis=1)

    def split(self, value: Floats) -> tuple[Floats, Floats]:
        count = self.shape[1] * self.shape[2]
        return value[:, :count].reshape(self.shape), value[:, count:]

    def times(self, value: Floats) -> Floats:
        x, s = self.split(value)
        return self.rows.times(x) - s

    def pull(self, multipliers: Floats) -> Floats:
        return self.join(self.rows.pull(multipliers, self.shape), -multipliers)

    def mean(self, products: Floats) -> Floats:
        return np.asarray(products.sum(axis=(0, 2))[:, None] / self.pairs)

    def advance(self) -> bool:
        """Take one step for each agent that needs it; tell whether any did."""
        gap = self.mean(self.distance * self.dual)
        going = (gap > TOLERANCE * self.scale) | (self.infeasibility > TOLERANCE)
        going &= gap > TOLERANCE**1.5 * self.scale
        if not going.any():
            return False
        ratio = self.dual / self.distance
        give = self.movable / (self.curvature + ratio[0] + ratio[1] + (1 - self.movable))
        factors = self.factorise(give, going[:, 0].nonzero()[0].tolist())
        gradient = self.curvature * self.value + self.slope + self.pull(self.multipliers)
        excess = self.times(self.value) + self.rows.offset - self.rows.compliance * self.multipliers

        def direction(aim: Floats) -> tuple[Floats, Floats, Floats, Floats]:
            push = give * (aim[0] - aim[1] - gradient)
            right, multipliers = excess + self.times(push), np.zeros_like(excess)
            for agent, factor in factors.items():
                multipliers[agent] = dpotrs(factor, right[agent], 1)[0]
            distance = SIGNS * (push - give * self.pull(multipliers))
            dual = aim - self.dual - ratio * distance
            shrink = np.minimum(distance / self.distance, dual / (self.dual + 1e-300))
            length = TO_BOUNDARY / np.maximum(-shrink.min(axis=(0, 2)), TO_BOUNDARY)
            return distance, dual, multipliers, length[:, None] * going

        distance, dual, _, length = direction(np.zeros_like(ratio))
        predicted = self.mean((self.distance + length * distance) * (self.dual + length * dual))
        centre = gap * (predicted / (gap + 1e-300)) ** 3
        aim = (centre - length * distance * dual) * self.movable / self.distance
        distance, dual, multipliers, length = direction(aim)
        self.value += length * distance[0]
        self.distance += length * distance
        self.dual += length * dual
        self.multipliers += length * multipliers
        self.infeasibility *= 1 - length
        return True

    def factorise(self, give: Floats, agents: list[int]) -> dict[int, Floats]:
        columns, diagonal = self.split(give)
        root, diagonal = np.sqrt(self.rows.merge(columns)), diagonal + self.rows.compliance
        factors = {}
        for agent in agents:
            scaled = self.rows.response[agent] * root[agent]
            matrix = scaled @ scaled.T
            entries = matrix.ravel()[:: len(matrix) + 1]
            entries += diagonal[agent] + 1e-13 * entries + 1e-14 / self.scale[agent]
            factors[agent] = dpotrf(matrix.T, 1, 0, 1)[0]
        return factors
