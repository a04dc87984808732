"""A sparse quadratic programme, perhaps with binary variables, and what a solver made of it."""

from dataclasses import dataclass
from enum import Enum

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_matrix

from ehubd.statement import Flags, Floats, Indices


@dataclass(frozen=True)
class Programme:
    """Minimise Σ quadratic · x² + linear · x, with lower ≤ x ≤ upper and low ≤ matrix · x ≤ high."""

    quadratic: Floats
    linear: Floats
    lower: Floats
    upper: Floats
    binary: Flags
    matrix: csr_matrix
    low: Floats
    high: Floats

    def __post_init__(self) -> None:
        # Both solvers take a NaN in silence, and then solve some other problem.
        finite = all(np.isfinite(v).all() for v in (self.quadratic, self.linear, self.matrix.data))
        if not (finite and (self.lower <= self.upper).all() and (self.low <= self.high).all()):
            raise ValueError("a programme needs finite coefficients and ordered limits")

    def cost(self, x: Floats) -> float:
        """Return the objective's value."""
        return float((self.quadratic * x + self.linear) @ x)


class Status(Enum):
    """Why a solver stopped. A limit says nothing about feasibility."""

    OPTIMAL = "optimal"
    LIMIT = "limit"
    INFEASIBLE = "infeasible"
    FAILED = "failed"


@dataclass(frozen=True)
class Outcome:
    """`x` is a feasible point and `bound` a lower bound on the cost, where the solver has them.

    `multipliers` tell what the cost would gain if each row's value rose by one with its limits unchanged.
    """

    status: Status
    x: Floats | None = None
    bound: float | None = None
    multipliers: Floats | None = None


class Builder:
    """Collects a programme's variables and rows in blocks."""

    def __init__(self) -> None:
        self._columns: list[Floats] = [np.empty((5, 0))]
        self._limits: list[Floats] = [np.empty((2, 0))]
        self._entries: list[Floats] = [np.empty((3, 0))]
        self._width = self._height = 0

    def variables(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        quadratic: ArrayLike = 0,
        linear: ArrayLike = 0,
        binary: bool = False,
    ) -> Indices:
        """Add an array of variables, shaped as the arguments broadcast, and return their positions."""
        block = np.array(np.broadcast_arrays(quadratic, linear, lower, upper, binary), float)
        self._columns.append(block.reshape(5, -1))
        self._width += block[0].size
        return np.arange(self._width - block[0].size, self._width).reshape(block.shape[1:])

    def rows(self, low: ArrayLike, high: ArrayLike) -> Indices:
        """Add an array of empty rows with these limits, and return their positions."""
        block = np.array(np.broadcast_arrays(low, high), float)
        self._limits.append(block.reshape(2, -1))
        self._height += block[0].size
        return np.arange(self._height - block[0].size, self._height).reshape(block.shape[1:])

    def add(self, rows: Indices, factors: ArrayLike, variables: Indices) -> None:
        """Add factor · variable to rows. The arguments broadcast."""
        self._entries.append(np.array(np.broadcast_arrays(factors, rows, variables), float).reshape(3, -1))

    def finish(self) -> Programme:
        """Return the programme."""
        quadratic, linear, lower, upper, binary = np.hstack(self._columns)
        factors, rows, columns = np.hstack(self._entries)
        matrix = csr_matrix((factors, (rows.astype(int), columns.astype(int))), (self._height, self._width))
        matrix.eliminate_zeros()
        low, high = np.hstack(self._limits)
        return Programme(quadratic, linear, lower, upper, binary > 0, matrix, low, high)
