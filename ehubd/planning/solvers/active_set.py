"""A warm-started primal-dual active-set method for a batch of the programmes in dense.py.

Given a guess of which limits bind, the free variables follow from the multipliers m of the binding
rows, and those from one linear system:

    (response · give · responseᵀ + compliance) · m = how far the rows pass their limits at m = 0

where give is 1 / curvature for a free variable and 0 for a bound one. The result corrects the guess.

From one round to the next an agent's binding limits hardly change, so most solves cost one
back-substitution with a kept Cholesky factor. The method can cycle; an agent that has not
settled after a few guesses goes to the interior-point method, which cannot.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from ehubd.planning.solvers.dense import Point, Rows, Variables
from ehubd.planning.solvers.interior import solve_interior
from ehubd.statement import Flags, Floats, Indices

GUESSES = 12
TOLERANCE = 1e-7
"""How far a limit may be passed, in kW or K, before it counts as broken."""
DAMPING = 1e-9
"""Keeps an equality solvable when all its variables are at bounds; relative to their compliance."""


class ActiveSet:
    """Solves the programmes of one batch again and again as costs and bounds change.

    `shape` is that of the variables: (agents, series, steps). An argument `agents` holds positions in
    the batch, in rising order, and arrays beside it have one entry for each of those.
    """

    def __init__(self, rows: Rows, shape: tuple[int, int, int]) -> None:
        self.rows = rows
        self._point = Point(np.zeros(shape), rows.offset.copy(), np.zeros_like(rows.offset))
        # Sides are -1 at or below the lower limit, +1 at or above the upper one, and 0 between.
        self._variable_side = np.zeros(shape)
        self._row_side = np.zeros_like(rows.offset)
        self._factors: list[tuple[Indices, Floats]] = [(np.arange(0), np.empty(0))] * shape[0]
        self._factored_give = np.full((shape[0], rows.response.shape[2]), np.nan)
        self._factored_rows = np.zeros(rows.offset.shape, bool)

    def solve(self, variables: Variables, agents: Indices | None = None) -> Point:
        """Solve for the given agents (default: all). The others keep their last solution."""
        pending = np.arange(len(self._row_side)) if agents is None else agents
        pending = self._guess(variables, pending, GUESSES)
        if len(pending):
            self._restart(variables, pending)
        return Point(self._point.x.copy(), self._point.y.copy(), self._point.multipliers.copy())

    def _guess(self, variables: Variables, pending: Indices, guesses: int) -> Indices:
        """Correct the guesses of the pending agents, and return those that have not settled."""
        for _ in range(guesses):
            if not len(pending):
                break
            pending = pending[~self._step(self.rows.take(pending), variables.take(pending), pending)]
        return pending

    def _restart(self, variables: Variables, agents: Indices) -> None:
        """Solve from nothing, and take the binding limits from that solution."""
        rows, own = self.rows.take(agents), variables.take(agents)
        point = solve_interior(rows, own)
        wish = -(own.slope + rows.pull(point.multipliers, point.x.shape)) / own.curvature
        self._variable_side[agents] = 1.0 * (wish > own.upper) - (wish < own.lower)
        self._row_side[agents] = 1.0 * (point.y > rows.high) - (point.y < rows.low)
        self._store(agents, point)

    def _store(self, agents: Indices | slice, point: Point) -> None:
        self._point.x[agents] = point.x
        self._point.y[agents] = point.y
        self._point.multipliers[agents] = point.multipliers

    def _step(self, rows: Rows, variables: Variables, agents: Indices) -> Flags:
        """Solve with the guessed limits binding, correct the guess, and tell who had it right."""
        side, row_side = self._variable_side[agents], self._row_side[agents]
        lower, upper = variables.lower, variables.upper
        movable, equality = upper > lower, rows.compliance == 0
        free, give = movable & (side == 0), 1 / variables.curvature
        bound = np.where(side > 0, upper, lower)
        damping = equality * (DAMPING * give[:, 0].max(axis=1, keepdims=True))

        excess = rows.times(np.where(free, -variables.slope * give, bound)) + rows.offset
        excess += damping * self._point.multipliers[agents] - np.where(row_side > 0, rows.high, rows.low)
        self._factorise(
            agents, rows.merge(give * free), equality | (row_side != 0), rows.compliance + damping
        )
        multipliers = self._back_substitute(agents, excess)

        wish = -(variables.slope + rows.pull(multipliers, side.shape)) * give
        x = np.where(free, wish, bound)
        y = rows.times(x) + rows.offset
        self._store(agents, Point(np.minimum(np.maximum(x, lower), upper), y, multipliers))
        return self._correct_guess(rows, variables, agents, wish, y)

    def _correct_guess(
        self, rows: Rows, variables: Variables, agents: Indices, wish: Floats, y: Floats
    ) -> Flags:
        """Bind and free limits, and flag the agents that needed no change.

        `wish` is (agents, series, steps): where each variable would go without its bounds.
        """
        side, row_side = self._variable_side[agents], self._row_side[agents]
        movable, equality = variables.upper > variables.lower, rows.compliance == 0
        new_side = _next_side(side, wish, variables.lower, variables.upper) * movable
        new_row_side = _next_side(row_side, y, rows.low, rows.high) * ~equality
        self._variable_side[agents], self._row_side[agents] = new_side, new_row_side
        wrong = (new_row_side != row_side) | (equality & ~(np.abs(y - rows.low) < 100 * TOLERANCE))
        return np.asarray(~(wrong.any(axis=1) | ((new_side != side) & movable).any(axis=(1, 2))))

    def _factorise(self, agents: Indices, give: Floats, binding: Flags, diagonal: Floats) -> None:
        """Renew the Cholesky factors that are out of date.

        `give` is (agents, columns); `binding` and `diagonal` are (agents, rows).
        """
        stale = (give != self._factored_give[agents]).any(axis=1)
        stale |= (binding != self._factored_rows[agents]).any(axis=1)
        if not stale.any():
            return
        self._factored_give[agents], self._factored_rows[agents] = give, binding
        root = np.sqrt(give)
        for index in stale.nonzero()[0].tolist():
            agent, chosen = agents[index], binding[index].nonzero()[0]
            scaled = self.rows.response[agent].take(chosen, axis=0)
            scaled *= root[index]
            matrix = scaled @ scaled.T
            matrix.ravel()[:: len(chosen) + 1] += diagonal[index].take(chosen)
            self._factors[agent] = chosen, dpotrf(matrix.T, 1, 0, 1)[0]

    def _back_substitute(self, agents: Indices, excess: Floats) -> Floats:
        """Return the multipliers for an excess, both as (agents, rows). Rows that do not bind get zero."""
        multipliers = np.zeros_like(excess)
        for agent, result, right in zip(agents.tolist(), multipliers, excess, strict=True):
            chosen, factor = self._factors[agent]
            if len(chosen):
                result[chosen] = dpotrs(factor, right[chosen], 1)[0]
        return multipliers


def _next_side(side: Floats, value: Floats, low: Floats, high: Floats) -> Floats:
    """Bind broken limits and free those that pull inward. Nothing jumps from one limit to the other."""
    slack = TOLERANCE * (1 - 2 * np.abs(side))
    above = (value > high + slack) & (side >= 0)
    below = (value < low - slack) & (side <= 0)
    return np.asarray(np.subtract(above, below, dtype=np.float64))
