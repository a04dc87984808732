"""Grid connections, with the utility's meter."""

import calendar
from datetime import datetime

import numpy as np

from ehubd.site import Site
from ehubd_hil.plant.layout import Floats, balanced_hubs, floats

QUARTER_SECONDS = 900


class Grids:
    """A run pays the share of a month's peak charge that it covers, on the highest mean that it reached."""

    def __init__(self, site: Site) -> None:
        grids = [hub.connection for hub in balanced_hubs(site).values() if hub.connection]
        self._time_zone = site.zone_info
        self.max_import_kw = floats(
            np.inf if one.max_import_kw is None else one.max_import_kw for one in grids
        )
        self.max_export_kw = floats(
            np.inf if one.max_export_kw is None else one.max_export_kw for one in grids
        )
        self.peak_price_per_kw = floats(one.peak_price_per_kw for one in grids)
        self._feed_in_per_kwh = floats(one.feed_in_per_kwh for one in grids)
        self.kw: Floats = np.zeros(len(grids))
        """Positive for import."""
        self._quarter = self._month = -1.0
        self._quarter_kw, self._peak_kw = np.zeros((2, len(grids)))
        self._month_seconds = self._covered_seconds = self._charged = 0.0

    @property
    def beyond_limits_kw(self) -> Floats:
        return np.maximum(np.maximum(self.kw - self.max_import_kw, -self.kw - self.max_export_kw), 0)

    def step(self, start: float, seconds: float) -> dict[str, float]:
        """Meter a step within one minute, and return their part of a recording's `totals`."""
        import_kw, export_kw = np.maximum(self.kw, 0), np.maximum(-self.kw, 0)
        if (quarter := start // QUARTER_SECONDS) != self._quarter:
            self._begin_quarter(quarter)
        self._quarter_kw = self._quarter_kw + import_kw * seconds / QUARTER_SECONDS
        self._peak_kw = np.maximum(self._peak_kw, self._quarter_kw)
        self._covered_seconds += seconds
        before = self._charged
        self._charged = (
            float(self._peak_kw @ self.peak_price_per_kw) * self._covered_seconds / self._month_seconds
        )
        return {
            "import_kw": float(import_kw.sum()),
            "export_kw": float(export_kw.sum()),
            "beyond_grid_limits_kw": float(self.beyond_limits_kw.sum()),
            "billed_peak_kw": float((self._peak_kw * (self.peak_price_per_kw > 0)).max()),
            "feed_in_per_hour": float(export_kw @ self._feed_in_per_kwh),
            "peak_cost_per_hour": (self._charged - before) * 3600 / seconds,
        }

    def _begin_quarter(self, quarter: float) -> None:
        self._quarter, self._quarter_kw = quarter, np.zeros_like(self.kw)
        local = datetime.fromtimestamp(quarter * QUARTER_SECONDS, self._time_zone)
        if local.month != self._month:
            self._month, self._peak_kw = local.month, np.zeros_like(self.kw)
            self._month_seconds = 86400.0 * calendar.monthrange(local.year, local.month)[1]
            self._covered_seconds = self._charged = 0.0
