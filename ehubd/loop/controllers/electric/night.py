"""Tell an inverter that sleeps from one that has failed. Many give no reading at all while it is dark."""

from datetime import datetime

DARK_W_M2, BRIGHT_W_M2 = 20, 150
DUSK_SHARE = 0.1
"""An inverter that falls silent above this share of its peak power has not gone to sleep."""
DAY_HOURS, NIGHT_HOURS = range(10, 15), (22, 23, 0, 1, 2, 3)
"""By the site's clock. They stand in for an irradiance sensor."""


class Night:
    """A silent inverter counts as asleep until something shows that the sun shines."""

    def __init__(self, peak_kw: float) -> None:
        self._sunny_kw = DUSK_SHARE * peak_kw
        self._shines = False
        self._exports_since: float | None = None

    def see_power(self, kw: float) -> None:
        self._shines, self._exports_since = kw > self._sunny_kw, None

    def sleeps(self, irradiance_w_m2: float | None, least_kw: float, local: datetime, now: float) -> bool:
        """Judge a pass with no reading. By the other meters, the panels give at least `least_kw`."""
        if least_kw <= self._sunny_kw:
            self._exports_since = None
        elif self._exports_since is None:
            self._exports_since = now
        if irradiance_w_m2 is None:
            bright, dark = local.hour in DAY_HOURS, local.hour in NIGHT_HOURS
        else:
            bright, dark = irradiance_w_m2 > BRIGHT_W_M2, irradiance_w_m2 < DARK_W_M2
        if bright or (self._exports_since is not None and now - self._exports_since >= 60):
            self._shines = True
        elif dark:
            self._shines = False
        return not self._shines
