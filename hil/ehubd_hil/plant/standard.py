"""The PLC's own controller, which is also the `standard` baseline: thermostats and tank hysteresis.

Each machine's rule is in its own file. The controller has sensors of its own, so it works on true
temperatures and outlives a failed OPC-UA point.
"""

import numpy as np

from ehubd.site import Site
from ehubd_hil.plant.hubs import Hubs
from ehubd_hil.plant.layout import Floats, Layout, floats
from ehubd_hil.plant.world import MINUTES, Day

ABOVE_MIN_K = 0.5
"""Thermostats aim this far above the band's lower edge: as low as the floor's lag allows."""
HYSTERESIS_K = 0.15
"""To either side."""
PREHEAT_K_PER_HOUR = 0.2
"""Ahead of a warmer period the setpoint rises at this rate, as with an optimum-start controller."""


def setpoints_c(day: Day) -> Floats:
    """Return each thermostat's own setpoint for each minute of a day."""
    ramp_k = PREHEAT_K_PER_HOUR / 60 * np.arange(len(day.min_c))[:, None]
    needed_c = np.maximum.accumulate((day.min_c - ramp_k)[::-1])[::-1] + ramp_k
    highest_c = np.maximum(day.max_c - ABOVE_MIN_K, (day.min_c + day.max_c) / 2)
    return np.asarray(np.minimum(needed_c + ABOVE_MIN_K, highest_c)[:MINUTES])


class StandardControl:
    """What the PLC would do with every actuator."""

    def __init__(self, site: Site, layout: Layout, hubs: Hubs) -> None:
        self._hubs = hubs
        self._equal_shares = floats(1 / len(site.buildings[name].supplied_by) for name, _ in layout.links)
        self._calling = np.zeros(len(layout.zones), bool)

    def commands(self, air_c: Floats, setpoint_c: Floats, seconds: float) -> Floats:
        """Return valve openings from 0 to 1 and electric powers, in the layout's order."""
        self._calling = air_c < setpoint_c + np.where(self._calling, HYSTERESIS_K, -HYSTERESIS_K)
        return np.concatenate([self._calling, self._equal_shares, self._hubs.standard_kw(seconds)])
