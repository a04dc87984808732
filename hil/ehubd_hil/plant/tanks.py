"""Fully mixed tanks."""

import numpy as np

from ehubd.devices.heat.tank import Tank
from ehubd.devices.hub import heat_hubs
from ehubd.site import Site
from ehubd_hil.plant.layout import Flags, Floats, floats, hub_errors

LEAST_LOSS_PER_HOUR = 0.002
"""A tank loses at least this share of its excess temperature, even if the site file says none."""
CUT_OUT_K = 10.0
"""A safety thermostat stops all machines this far above the tank's hard limit."""


class Tanks:
    """Every tank of a site at once."""

    def __init__(
        self, tanks: list[Tank], capacity_error: Floats, loss_error: Floats, cut_out_c: Floats
    ) -> None:
        self.min_c = floats(tank.min_c for tank in tanks)
        self.max_c = floats(tank.max_c for tank in tanks)
        self.middle_c = (self.min_c + self.max_c) / 2
        self._cut_out_c = cut_out_c
        self.surroundings_c = floats(tank.surroundings_c for tank in tanks)
        self._capacity = floats(tank.capacity_kwh_per_k for tank in tanks) * (1 + 0.08 * capacity_error)
        stated_loss = floats(tank.loss_kw_per_k for tank in tanks)
        self._loss = np.maximum(stated_loss, LEAST_LOSS_PER_HOUR * self._capacity) * (1.2 + 0.3 * loss_error)
        self.water_c = self.middle_c.copy()

    @property
    def may_be_heated(self) -> Flags:
        return self.water_c < self._cut_out_c

    @property
    def stored_kwh(self) -> Floats:
        """The heat in each, counted from 0 °C."""
        return self._capacity * self.water_c

    def at(self, share: Floats | float) -> Floats:
        """Return the temperatures that lie a share of the band above its lower edge."""
        return self.min_c + share * (self.max_c - self.min_c)

    def step(self, seconds: float, net_kw: Floats) -> None:
        """Advance by at most a minute."""
        lost_kw = self._loss * (self.water_c - self.surroundings_c)
        self.water_c = self.water_c + seconds / 3600 * (net_kw - lost_kw) / self._capacity


def warm_tanks(site: Site, seed: int) -> Tanks:
    """Return the tank of every hub that makes heat."""
    tanks = [hub.tank for hub in heat_hubs(site.hubs).values()]
    capacity_error, loss_error, _ = hub_errors(site, seed)
    return Tanks(
        tanks, capacity_error, loss_error, floats(tank.hard_limits_c[1] + CUT_OUT_K for tank in tanks)
    )
