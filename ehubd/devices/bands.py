"""The comfort bands that a plan must keep at the ends of its steps, so that schedules hold throughout."""

from collections.abc import Iterable
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ehubd.devices.zone import Zone

_MINUTE = timedelta(minutes=1)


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
            edges = frozenset(m for period in zone.schedule for m in (period.start_minute, period.end_minute))
            for row, moments in enumerate(_changes(edges, time_zone, start.astimezone(UTC), step, steps + 1)):
                lows, highs = zip(*map(zone.band_c, moments), strict=True)
                bands[row, column] = max(lows), min(highs)
    low = np.maximum(bands[:-1, :, 0], bands[1:, :, 0])
    high = np.minimum(bands[:-1, :, 1], bands[1:, :, 1])
    return low, np.maximum(high, low)


@lru_cache(maxsize=64)
def _changes(
    edges: frozenset[int], time_zone: tzinfo, start: datetime, step: timedelta, steps: int
) -> list[list[datetime]]:
    """Return for each step its start and the moments in it at which a band may change, in local time.

    Those are the minutes of the day in `edges`, midnight, and any jump of the local clock.
    """
    found = []
    for index in range(steps):
        begin = start + index * step
        moments = [begin.astimezone(time_zone)]
        moment = begin.replace(second=0, microsecond=0)
        while (moment := moment + _MINUTE) < begin + step:
            local = moment.astimezone(time_zone)
            minute = 60 * local.hour + local.minute
            if minute in edges or minute == 0 or local.utcoffset() != moments[-1].utcoffset():
                moments.append(local)
        found.append(moments)
    return found
