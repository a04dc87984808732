"""The PLC's own controller, which is also the `standard` baseline: thermostats and tank hysteresis.

Each machine's rule is in its own file. The controller has sensors of its own, so it works on true
temperatures and outlives a failed OPC-UA point.
"""

import numpy as np

from ehubd.site import Site
from ehubd_hil.plant.arrays import Floats, floats
from ehubd_hil.plant.hubs import Hubs
from ehubd_hil.plant.layout import Layout
from ehubd_hil.plant.settings import PlcSettings
from ehubd_hil.plant.world import MINUTES, Day

BELOW_MAX_K = 0.5
"""Thermostats never aim closer than this to the band's upper edge."""
HYSTERESIS_K = 0.15
"""To either side."""


class StandardControl:
    """What the PLC would do with every actuator."""

    def __init__(self, site: Site, layout: Layout, hubs: Hubs, settings: PlcSettings) -> None:
        self._hubs, self._settings = hubs, settings
        self._equal_shares = floats(1 / len(site.buildings[name].supplied_by) for name, _ in layout.links)
        self._calling = np.zeros(len(layout.zones), bool)

    def setpoints_c(self, day: Day) -> Floats:
        """Return each thermostat's own setpoint for each minute of a day."""
        settings = self._settings
        ramp_k = settings.preheat_k_per_hour / 60 * np.arange(len(day.min_c))[:, None]
        needed_c = np.maximum.accumulate((day.min_c - ramp_k)[::-1])[::-1] + ramp_k
        highest_c = np.maximum(day.max_c - BELOW_MAX_K, (day.min_c + day.max_c) / 2)
        lift_k = settings.timer_room_k * floats(map(settings.timer_runs, day.local_hour))[:, None]
        return np.asarray(np.minimum(needed_c[:MINUTES] + settings.above_min_k + lift_k, highest_c[:MINUTES]))

    def commands(self, air_c: Floats, setpoint_c: Floats, seconds: float, local_hour: int) -> Floats:
        """Return valve openings from 0 to 1 and electric powers, in the layout's order."""
        self._calling = air_c < setpoint_c + np.where(self._calling, HYSTERESIS_K, -HYSTERESIS_K)
        machines_kw = self._hubs.standard_kw(seconds, self._settings, local_hour)
        return np.concatenate([self._calling, self._equal_shares, machines_kw])
