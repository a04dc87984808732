"""The consumers on each hub that ehubd does not control."""

import numpy as np

from ehubd_hil.plant.layout import Floats
from ehubd_hil.plant.tanks import Tanks

RETURN_BELOW_MIN_K = 8.0
"""They get less once the tank is below its band, and nothing this far below."""


class Consumers:
    """Those of every hub at once."""

    def __init__(self, tanks: Tanks) -> None:
        self._tanks = tanks
        self.served_kw = np.zeros(len(tanks.min_c))
        self.extra_kw = np.zeros(len(tanks.min_c))
        """What they ask for beyond the world's demand."""

    def serve(self, demand_kw: Floats) -> None:
        """Serve as much of the demand as each tank's temperature allows."""
        below_k = self._tanks.min_c - self._tanks.water_c
        share = np.minimum(np.maximum(1 - below_k / RETURN_BELOW_MIN_K, 0), 1)
        self.served_kw = (demand_kw + self.extra_kw) * share
