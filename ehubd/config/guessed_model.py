"""A cautious model for a building that has none yet, from nothing but the size of each zone's heater.

Cautious means that it errs towards heating early. It takes the heaters to have little in reserve, and it
counts on little sun and on no heat from people. The estimator's disturbance corrects the rest as it goes.
"""

import math
from collections.abc import Mapping
from statistics import fmean

import numpy as np

from ehubd.config.dynamics import BuildingModel

FULL_HEAT_RISE_K = 35
"""An open valve holds a zone this far above ambient: 20 °C at −10 °C, and a sixth in reserve."""
TIME_CONSTANT_HOURS = 40
SUN_RISE_K = 10
"""How far above ambient a constant 1,000 W/m² would hold a zone."""


def guessed_model(max_heat_kw: Mapping[str, float], step_minutes: float) -> BuildingModel:
    """Return one state a zone, with no heat flow between zones."""
    lost = -math.expm1(-step_minutes / 60 / TIME_CONSTANT_HOURS)
    typical_kw = fmean(max_heat_kw.values()) or 1.0  # an unheated zone has walls too
    rises_k_per_kw = [lost * FULL_HEAT_RISE_K / max(kw or typical_kw, 1e-6) for kw in max_heat_kw.values()]
    return BuildingModel(
        step_minutes=step_minutes,
        A=((1 - lost) * np.eye(len(max_heat_kw))).tolist(),
        B=np.diag(rises_k_per_kw).tolist(),
        E=((lost, lost * SUN_RISE_K / 1000),) * len(max_heat_kw),
    )
