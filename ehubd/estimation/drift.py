"""How well each zone's model has lately predicted its next reading, for the operator to watch."""

import math

import numpy as np

from ehubd.model.arrays import Array
from ehubd.model.status import PredictionError

MEMORY_HOURS = 24.0


class Drift:
    """Running means over one building's zones."""

    def __init__(self, zones: list[str], step_hours: float) -> None:
        self._zones, self._step_hours = zones, step_hours
        self._weights, self._squares, self._biases = np.zeros((3, len(zones)))

    def add(self, missed_k: Array, disturbance_k: Array) -> None:
        """Take each zone's reading less its prediction, or NaN, and the disturbance in that prediction."""
        known, kept = ~np.isnan(missed_k), math.exp(-self._step_hours / MEMORY_HOURS)
        missed_k = np.nan_to_num(missed_k)
        self._weights = kept * self._weights + known
        self._squares = kept * self._squares + missed_k**2
        self._biases = kept * self._biases + known * (missed_k + disturbance_k) / self._step_hours

    def errors(self) -> dict[str, PredictionError]:
        """Return the errors by zone."""
        sums = zip(self._zones, self._weights, self._squares, self._biases, strict=True)
        return {
            zone: PredictionError(rms_k=math.sqrt(squares / weight), bias_k_per_hour=biases / weight)
            for zone, weight, squares, biases in sums
            if weight
        }
