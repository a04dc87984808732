"""Under `cost`, how a building's statement treats overheating, and the heat that is left in the end."""

from dataclasses import replace

import numpy as np

from ehubd.config.dynamics import BuildingModel
from ehubd.statement import Floats, Store, Weights

BEST_COP = 6
"""With no price from an earlier plan, heat is worth the cheapest electricity at this COP."""


def forgiving_the_sun(store: Store, model: BuildingModel) -> Store:
    """Raise the upper limits to where the zones would be if heating only just kept the lower ones.

    Heating does not cause that much overheating, so no plan gains by chilling a room ahead of it.
    """
    zones, lift = model.zone_count, model.settled_rise_k()
    state, high = store.start, store.high.copy()
    for step, drift in enumerate(store.drift):
        state = store.transition @ state + drift
        state = state + lift @ np.maximum(store.low[step] - state[:zones], 0)
        high[step] = np.maximum(high[step], state[:zones])
    return replace(store, high=high)


def valuing_leftover(store: Store, model: BuildingModel, per_kwh: float | None, weights: Weights) -> Store:
    """Credit the heat that the building gains over the horizon, at a price for each kWh."""
    if per_kwh is None:
        per_kwh = max(float(weights.price_per_kwh.min()), 0) / BEST_COP
    kwh_per_k = model.stored_kwh_per_k()
    # A fitted model need not conserve energy, and must not earn more for a kWh than it was given.
    kept, most_kwh = kwh_per_k, weights.step_hours
    for _ in range(weights.steps):
        most_kwh, kept = max(most_kwh, float((kept @ store.gain).max())), kept @ store.transition
    worth_per_k: Floats = per_kwh * kwh_per_k * weights.step_hours / most_kwh
    linear = np.zeros_like(store.drift)
    linear[-1] = -worth_per_k
    return replace(store, linear=linear, constant=float(worth_per_k @ store.start))
