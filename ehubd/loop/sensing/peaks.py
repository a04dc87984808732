"""A billed peak: each calendar month's highest quarter-hour mean of a power."""

import math
from datetime import datetime, tzinfo

from ehubd.loop.sensing.lag import SETTLE_SECONDS
from ehubd.model.signals import Tick

QUARTER_SECONDS = 900
KEPT_MONTHS = 3
"""More than one, so that a clock that was wrong for a while does not cost the month's peak."""


class PeakWatch:
    """Time without a reading counts as no power, so the peak is never above the billed one."""

    def __init__(self, time_zone: tzinfo, price_per_kw: float) -> None:
        self._time_zone, self._price_per_kw = time_zone, price_per_kw
        self._taken_at = -math.inf
        self._quarter, self._kw_seconds = math.nan, 0.0
        self.by_month: dict[str, float] = {}
        """In kW, by months such as 2021-01."""
        self._raised_kw = 0.0

    def peak_kw(self, time: datetime) -> float:
        return self.by_month.get(self._month(time.timestamp()), 0.0)

    def take_cost(self) -> float:
        """Return what has been added to the bill since the last call."""
        raised_kw, self._raised_kw = self._raised_kw, 0.0
        return raised_kw * self._price_per_kw

    def take(self, kw: float, tick: Tick) -> None:
        """Take the power since the last pass."""
        seconds, self._taken_at, end = tick.now - self._taken_at, tick.now, tick.time.timestamp()
        at = end - seconds if seconds <= 3 * tick.period + 10 else end
        while at < end:
            if (quarter := at // QUARTER_SECONDS) != self._quarter:
                self._quarter, self._kw_seconds = quarter, 0.0
            until = min(end, (quarter + 1) * QUARTER_SECONDS)
            self._kw_seconds += max(kw, 0) * (until - at)
            # The quarter's mean can only rise from here, so it counts at once.
            self._raise_to(self._month(at), self._kw_seconds / QUARTER_SECONDS)
            at = until

    def allowed_kw(self, ceiling_kw: float, time: datetime, period: float) -> float:
        """Return the import for the rest of this quarter of an hour that brings its mean to a ceiling.

        A gap is never closed faster than late readings can follow, and no saved room is spent so late that
        the next quarter would get some of it.
        """
        quarter, elapsed = divmod(time.timestamp(), QUARTER_SECONDS)
        if quarter != self._quarter:
            return ceiling_kw
        left_seconds = QUARTER_SECONDS - elapsed
        spare_kw = (ceiling_kw * elapsed - self._kw_seconds) / max(left_seconds, 3 * SETTLE_SECONDS)
        if left_seconds < period + SETTLE_SECONDS:
            spare_kw = min(spare_kw, 0.0)
        return max(ceiling_kw + spare_kw, 0.0)

    def _month(self, seconds: float) -> str:
        return f"{datetime.fromtimestamp(seconds, self._time_zone):%Y-%m}"

    def _raise_to(self, month: str, kw: float) -> None:
        if kw > (before_kw := self.by_month.get(month, 0.0)):
            self._raised_kw += kw - before_kw
            self.by_month[month] = kw
            if len(self.by_month) > KEPT_MONTHS:
                del self.by_month[next(iter(self.by_month))]
