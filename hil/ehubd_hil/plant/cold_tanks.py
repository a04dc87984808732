"""Cold tanks. They are kept mirrored, so that the machines' thermostats and rules serve both kinds."""

import numpy as np

from ehubd.devices.hub import heat_hubs
from ehubd.site import Site
from ehubd_hil.plant.layout import generator
from ehubd_hil.plant.tanks import Tanks

FROST_CUT_OUT_C = 1.0
"""A safety thermostat stops all cooling here."""


def cold_tanks(site: Site, seed: int) -> Tanks:
    """Return one for every hub that makes heat. `water_c` and all limits are the negated temperatures."""
    hubs = heat_hubs(site.hubs)
    tanks = [hub.cold_tank.as_heated if hub.cold_tank else hub.tank for hub in hubs.values()]
    errors = np.array([generator(seed, "cold tank", name).uniform(-1, 1, 2) for name in hubs]).T
    return Tanks(tanks, errors[0], errors[1], np.full(len(tanks), -FROST_CUT_OUT_C))
