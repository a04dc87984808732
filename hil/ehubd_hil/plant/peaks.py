"""The meters by which a utility bills each month's highest quarter-hour mean."""

import calendar
from datetime import datetime, tzinfo

import numpy as np

from ehubd_hil.plant.arrays import Floats

QUARTER_SECONDS = 900


class PeakMeters:
    """A run pays the share of a month's peak charge that it covers, on the highest mean that it reached."""

    def __init__(self, price_per_kw: Floats, time_zone: tzinfo) -> None:
        self.price_per_kw, self._time_zone = price_per_kw, time_zone
        self._quarter = self._month = -1.0
        self._quarter_kw, self.peak_kw = np.zeros((2, len(price_per_kw)))
        self._month_seconds = self._covered_seconds = self._charged = 0.0

    def step(self, kw: Floats, start: float, seconds: float) -> float:
        """Meter a step within one minute, and return what it costs an hour."""
        if (quarter := start // QUARTER_SECONDS) != self._quarter:
            self._begin_quarter(quarter)
        self._quarter_kw = self._quarter_kw + kw * seconds / QUARTER_SECONDS
        self.peak_kw = np.maximum(self.peak_kw, self._quarter_kw)
        self._covered_seconds += seconds
        before = self._charged
        self._charged = float(self.peak_kw @ self.price_per_kw) * self._covered_seconds / self._month_seconds
        return (self._charged - before) * 3600 / seconds

    def _begin_quarter(self, quarter: float) -> None:
        self._quarter, self._quarter_kw = quarter, np.zeros_like(self.peak_kw)
        local = datetime.fromtimestamp(quarter * QUARTER_SECONDS, self._time_zone)
        if local.month != self._month:
            self._month, self.peak_kw = local.month, np.zeros_like(self.peak_kw)
            self._month_seconds = 86400.0 * calendar.monthrange(local.year, local.month)[1]
            self._covered_seconds = self._charged = 0.0
