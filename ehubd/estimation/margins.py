"""Under `cost`, a comfort margin that follows how well each zone's next reading is predicted."""

import math

import numpy as np

from ehubd.model.arrays import Array

FIRST_ERROR_K = 0.2
"""Assumed until errors have been measured: that of a sensor with steps of 0.5 K and a rough model."""
MEMORY_HOURS = 24.0
LARGEST_ERROR_K = 0.75
"""A larger error, as from an open window, counts as this much: no margin would have covered it."""
SAG_K = 0.1
"""A plan trades up to this much of a soft limit for a lower bill."""
WIDEST_K = 1.0


def updated_errors_k(errors_k: Array, missed_k: Array, hours: float) -> Array:
    """Return each zone's root mean square error after one more prediction. NaN is none."""
    squares = np.minimum(missed_k**2, LARGEST_ERROR_K**2)
    weight = -math.expm1(-hours / MEMORY_HOURS)
    return np.where(np.isnan(squares), errors_k, np.sqrt(errors_k**2 + weight * (squares - errors_k**2)))


def margins_k(errors_k: Array, sigmas: float) -> Array:
    """Return how far inside its band to hold each zone."""
    return np.asarray(np.minimum(SAG_K + sigmas * errors_k, WIDEST_K))
