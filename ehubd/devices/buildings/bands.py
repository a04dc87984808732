"""The comfort bands that a plan must keep at the ends of its steps, so that schedules hold throughout."""

from collections.abc import Iterable
from datetime import datetime, timedelta, tzinfo

import numpy as np
from numpy.typing import NDArray

from ehubd.config.windows import moments_of_change
from ehubd.devices.buildings.zone import Zone


def comfort_bands_c(
    zones: Iterable[Zone], time_zone: tzinfo, start: datetime, step: timedelta, steps: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return lower and upper limits, as (steps, zones), for the end of each step after `start`.

    Within a step a temperature moves from one end's value to the other's. It is therefore inside every
    band that the step touches if both ends are, and each end keeps the bands of the steps on both sides.
    Where those bands exclude each other the lower limit wins, since a heater cannot cool.
    """
    zones = list(zones)
    bands = np.tile(np.array([(zone.min_c, zone.max_c) for zone in zones], float), (steps + 1, 1, 1))
    for column, zone in enumerate(zones):
        if zone.schedule:
            for row, moments in enumerate(
                moments_of_change(zone.schedule, time_zone, start, step, steps + 1)
            ):
                lows, highs = zip(*map(zone.band_c, moments), strict=True)
                bands[row, column] = max(lows), min(highs)
    low = np.maximum(bands[:-1, :, 0], bands[1:, :, 0])
    high = np.minimum(bands[:-1, :, 1], bands[1:, :, 1])
    return low, np.maximum(high, low)
