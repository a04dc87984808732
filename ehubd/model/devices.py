"""Facts about devices that follow from a site and a snapshot."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ehubd.config.dynamics import BuildingModel
from ehubd.config.hubs import HeatPump
from ehubd.model.snapshot import HubSnapshot

Array = NDArray[np.float64]


def cop(pump: HeatPump, source_c: ArrayLike) -> Array:
    """Return the heat pump's COP at each source temperature."""
    source = np.asarray(source_c, float)
    if pump.cop_curve is None:
        return np.full_like(source, pump.cop)
    return np.asarray(np.maximum(1, pump.cop + pump.cop_curve.per_k * (source - pump.cop_curve.reference_c)))


def whole_steps(minutes: float, step_minutes: float) -> int:
    """Return how many steps it takes to cover a time."""
    return max(0, math.ceil(minutes / step_minutes - 1e-9))


def locked_steps(pump: HeatPump, now: HubSnapshot, step_minutes: float) -> int:
    """Return for how many steps a minimum on or off time keeps the heat pump as it is now."""
    if now.heat_pump_minutes is None or not now.heat_pump_available:
        return 0
    minimum = pump.min_on_minutes if now.heat_pump_on else pump.min_off_minutes
    return whole_steps(minimum - now.heat_pump_minutes, step_minutes)


def settled_hidden_c(model: BuildingModel, zones_c: ArrayLike, ambient_c: float) -> Array:
    """Return the hidden temperatures that steady zone temperatures lead to, with no heat or sun."""
    zones, a = model.zone_count, np.array(model.A)
    drive = a[zones:, :zones] @ np.asarray(zones_c, float) + np.array(model.E)[zones:, 0] * ambient_c
    if model.offset_k:
        drive += model.offset_k[zones:]
    return np.asarray(np.linalg.lstsq(np.eye(len(drive)) - a[zones:, zones:], drive)[0], float)
