"""Grid connections, with the utility's meter."""

import numpy as np

from ehubd.devices.electric.grid import Grid
from ehubd.site import Site
from ehubd_hil.plant.arrays import Floats, floats
from ehubd_hil.plant.groups import Group, balanced_hubs
from ehubd_hil.plant.peaks import PeakMeters


class Grids:
    """One for each hub that has an electricity balance."""

    def __init__(self, site: Site) -> None:
        self.group = grids = Group(site, Grid, balanced_hubs(site))
        self.max_import_kw = floats(one.range_kw[1] for one in grids.devices)
        self.max_export_kw = floats(-one.range_kw[0] for one in grids.devices)
        self.peaks = PeakMeters(grids.stated("peak_price_per_kw"), site.zone_info)
        self._feed_in_per_kwh = grids.stated("feed_in_per_kwh")
        self.kw: Floats = np.zeros(len(grids))
        """Positive for import."""

    @property
    def beyond_limits_kw(self) -> Floats:
        return np.maximum(np.maximum(self.kw - self.max_import_kw, -self.kw - self.max_export_kw), 0)

    def step(self, start: float, seconds: float) -> dict[str, float]:
        """Meter a step within one minute, and return their part of a recording's `totals`."""
        import_kw, export_kw = np.maximum(self.kw, 0), np.maximum(-self.kw, 0)
        peak_cost_per_hour = self.peaks.step(import_kw, start, seconds)
        return {
            "import_kw": float(import_kw.sum()),
            "export_kw": float(export_kw.sum()),
            "beyond_grid_limits_kw": float(self.beyond_limits_kw.sum()),
            "billed_peak_kw": float((self.peaks.peak_kw * (self.peaks.price_per_kw > 0)).max()),
            "feed_in_per_hour": float(export_kw @ self._feed_in_per_kwh),
            "peak_cost_per_hour": peak_cost_per_hour,
        }
