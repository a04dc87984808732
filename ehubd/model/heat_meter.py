"""Share one heat meter among the rooms behind it."""

import numpy as np
from numpy.typing import ArrayLike

from ehubd.model.arrays import Array


def share_heat(meter_kw: ArrayLike, openings: ArrayLike, max_heat_kw: ArrayLike) -> Array:
    """Split a meter's heat in proportion to each zone's valve opening times its full heat.

    The last axis of `openings` runs over zones. With every valve shut no zone gets any heat.
    """
    weights = np.asarray(openings, float) * np.asarray(max_heat_kw, float)
    total = weights.sum(axis=-1, keepdims=True)
    shares = weights / np.where(total == 0, 1.0, total)
    return np.asarray(shares * np.asarray(meter_kw, float)[..., None], float)
