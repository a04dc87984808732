"""Anderson acceleration: extrapolate a fixed-point iteration from its last few steps."""

import math

import numpy as np

from ehubd.statement import Floats

MEMORY = 5
RIDGE = 1e-4
"""Bounds the extrapolation where the iteration drifts at a constant rate."""


class Anderson:
    """Starts afresh whenever a step is longer than the one before."""

    def __init__(self) -> None:
        self._points: list[Floats] = []
        self._moves: list[Floats] = []
        self._length = math.inf

    def correction(self, point: Floats, move: Floats) -> Floats:
        """Return what to add to the point that the plain iteration has just reached by this move."""
        length = float(np.vdot(move, move))
        kept = slice(-MEMORY, None) if length <= self._length else slice(0)
        self._points = [*self._points[kept], point.ravel()]
        self._moves, self._length = [*self._moves[kept], move.ravel()], length
        if len(self._points) == 1 or not length:
            return np.zeros_like(point)
        points, moves = np.diff(self._points, axis=0), np.diff(self._moves, axis=0)
        normal = moves @ moves.T
        normal += (
            np.eye(len(normal)) * RIDGE * (normal.trace() + ((points - moves) ** 2).sum() + 1e-6 * length)
        )
        return np.asarray(-np.linalg.solve(normal, moves @ move.ravel()) @ points).reshape(point.shape)
