"""The consumers that ehubd does not control."""

import numpy as np

from ehubd.devices.demand import Demand
from ehubd.site import Site
from ehubd_hil.plant.arrays import Floats
from ehubd_hil.plant.groups import Group, heat_hubs
from ehubd_hil.plant.tanks import Tanks

RETURN_BELOW_MIN_K = 8.0
"""They get less once the tank is below its band, and nothing this far below."""


class Consumers:
    """Every demand of a site at once."""

    def __init__(self, site: Site, tanks: Tanks) -> None:
        self._tanks, self.group = tanks, Group(site, Demand, heat_hubs(site))
        pairs = zip(self.group.named, self.group.devices, strict=True)
        self.tank = np.array([tanks.index[one.hub, str(demand.draws_on)] for one, demand in pairs], int)
        self.served_kw = np.zeros(len(self.group))
        self.extra_kw = np.zeros(len(self.group))
        """What they ask for beyond the world's demand."""

    @property
    def drawn_kw(self) -> Floats:
        """What they take from each tank."""
        return np.bincount(self.tank, self.served_kw, len(self._tanks)).astype(float, copy=False)

    def serve(self, demand_kw: Floats) -> None:
        """Serve as much of the demand as each tank's temperature allows."""
        below_k = (self._tanks.min_c - self._tanks.water_c)[self.tank]
        share = np.minimum(np.maximum(1 - below_k / RETURN_BELOW_MIN_K, 0), 1)
        self.served_kw = (demand_kw + self.extra_kw) * share
