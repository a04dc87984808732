"""Boilers that burn gas, oil or pellets."""

import numpy as np

from ehubd.devices.hub import heat_hubs
from ehubd.site import Site
from ehubd_hil.plant.layout import Floats, floats, generator
from ehubd_hil.plant.machines import Machines, Surroundings
from ehubd_hil.plant.settings import PlcSettings
from ehubd_hil.plant.tanks import Tanks

ON, OFF = 0.03, 0.2
"""The PLC's switching points, as shares of the tank's band: between heat pump and electric boiler."""
LAG_SECONDS = {"gas": 60.0, "oil": 120.0, "pellets": 600.0}
"""The time constant with which heat follows the flame."""
EFFICIENCY_ERROR = 0.03
LOSS_PER_TANK_K = 0.002
"""The share of its efficiency that each kelvin above the middle of the tank's band costs."""


class FuelBoilers(Machines):
    """Their setpoints and meters are in kW of heat."""

    ROLE = "fuel_boiler"
    IS_ELECTRIC = False

    def __init__(self, site: Site, seed: int, tanks: Tanks) -> None:
        super().__init__(site, seed, tanks)
        boilers = {name: hub.fuel_boiler for name, hub in heat_hubs(site.hubs).items()}
        self._efficiency = floats(
            one.heat_per_fuel * (1 + EFFICIENCY_ERROR * generator(seed, "fuel", name).uniform(-1, 1))
            if one
            else 1
            for name, one in boilers.items()
        )
        self._lag_seconds = floats(LAG_SECONDS[one.fuel] if one else 1 for one in boilers.values())
        self.price_per_kwh = floats(one.price_per_kwh if one else 0 for one in boilers.values())
        self._flame_kw, self._heat_kw = np.zeros((2, len(boilers)))

    @property
    def working_kw(self) -> Floats:
        return self._flame_kw

    @property
    def fuel_kw(self) -> Floats:
        warmer_k = self.tanks.water_c - self.tanks.middle_c
        return np.asarray(self._flame_kw / (self._efficiency * (1 - LOSS_PER_TANK_K * warmer_k)))

    def standard_kw(self, settings: PlcSettings, local_hour: int) -> Floats:
        lift = settings.fuel_lead_share * (not settings.timer_runs(local_hour))
        on_c, off_c = self.tanks.at(ON + lift), self.tanks.at(OFF + lift)
        return (self.tanks.water_c < np.where(self.running, off_c, on_c)) * self.max_kw

    def take(self, wanted_kw: Floats, seconds: float) -> None:
        self._flame_kw = np.minimum(np.maximum(wanted_kw, 0), self.max_kw)
        self.running = self._flame_kw > 0

    def heat_kw(self, seconds: float, surroundings: Surroundings) -> Floats:
        gap_kw, closed = self._flame_kw - self._heat_kw, -np.expm1(-seconds / self._lag_seconds)
        self._heat_kw = self._heat_kw + closed * gap_kw
        return np.asarray(self._flame_kw - gap_kw * closed * self._lag_seconds / seconds)
