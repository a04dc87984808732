"""A charge on each calendar month's highest quarter-hour mean of a power."""

import math
from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np

from ehubd.devices.base import Horizon
from ehubd.statement import FLOW_SMOOTHING, Device, Input, Store


def with_peak(
    inputs: Sequence[Input],
    counted: Sequence[float],
    price_per_kw: float,
    peak_kw: float,
    most_kw: float,
    horizon: Horizon,
) -> Device:
    """State inputs, with one more that raises the peak of those that are `counted`, from `peak_kw`.

    The store's states are the headroom below the peak, and the peak. A higher peak serves all the days that
    the month has left, so a plan bears only its own share.
    """
    if not price_per_kw:
        return Device(tuple(inputs))
    weights, zero = horizon.weights, np.zeros(horizon.weights.steps)
    local = horizon.start.astimezone(horizon.time_zone)
    following = local.replace(day=1) + timedelta(days=32)
    end = datetime(following.year, following.month, 1, tzinfo=horizon.time_zone)
    hours_left = (end.timestamp() - local.timestamp()) / 3600
    price = price_per_kw * min(weights.steps * weights.step_hours / hours_left, 1)
    costs = weights.priced(price / weights.step_hours, most_kw, FLOW_SMOOTHING)
    store = Store(
        start=np.array([0, peak_kw], float),
        transition=np.array([[0, 1], [0, 1]], float),
        gain=np.array([[*(-share for share in counted), 1], [*(0 for _ in counted), 1]], float),
        drift=np.zeros((weights.steps, 2)),
        low=zero[:, None],
        high=zero[:, None] + peak_kw + 2 * most_kw,
        weight=math.inf,
    )
    return Device((*inputs, Input(np.append(most_kw, zero[1:]), *costs)), store)
