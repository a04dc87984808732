"""While a hub cools, tell a room that dips below its band at dawn from one that needs heat."""

import math

import numpy as np

from ehubd.model.arrays import Array

DEEPEST_K = 0.95
"""A room that is, or will be, this far below its band needs heat, however soon it would recover."""
MOST_KELVIN_HOURS = 2.8
MEMORY_HOURS = 12.0
"""A dip may sum to that much in about this time, counting what is behind and what lies ahead."""


class Dip:
    """One room's account of the cold that it has had to bear. A wrong model cannot hide that."""

    settings = ()

    def __init__(self) -> None:
        self._kelvin_hours = 0.0
        self._counted_at = math.inf

    def add(self, below_k: float, now: float) -> None:
        """Take a pass, with how far the room is below its band for want of heat."""
        hours, self._counted_at = max(now - self._counted_at, 0) / 3600, now
        self._kelvin_hours = self._kelvin_hours * math.exp(-hours / MEMORY_HOURS) + max(below_k, 0) * hours

    def passes(self, below_k: float, ahead_k: Array, step_hours: float) -> bool:
        """Say whether a dip is slight and ends unaided, given its depth now and after each step."""
        if not len(recovered := np.flatnonzero(ahead_k <= 0)):
            return False
        course_k = np.append(below_k, ahead_k[: recovered[0]])
        kelvin_hours = self._kelvin_hours + step_hours * (course_k.sum() - below_k / 2)
        return bool(course_k.max() < DEEPEST_K and kelvin_hours <= MOST_KELVIN_HOURS)
