"""Boilers that burn gas, oil or pellets."""

from datetime import datetime

from ehubd.devices.heat.fuel_boiler import FuelBoiler
from ehubd.site import Site
from ehubd_hil.plant.arrays import Floats, floats
from ehubd_hil.plant.heat_sources import HeatSources
from ehubd_hil.plant.tanks import Tanks

LAG_SECONDS = {"gas": 60.0, "oil": 120.0, "pellets": 600.0}
"""The time constant with which heat follows the flame."""
EFFICIENCY_ERROR = 0.03
LOSS_PER_TANK_K = 0.002
"""The share of its efficiency that each kelvin above the middle of the tank's band costs."""


class FuelBoilers(HeatSources[FuelBoiler]):
    KIND = FuelBoiler

    def __init__(self, site: Site, seed: int, tanks: Tanks) -> None:
        super().__init__(site, seed, tanks)
        (errors,) = self.group.errors(seed, "fuel")
        self._efficiency = self.group.stated("heat_per_fuel") * (1 + EFFICIENCY_ERROR * errors)
        self._price_per_kwh = self.group.stated("price_per_kwh")

    def lag_seconds(self) -> Floats:
        return floats(LAG_SECONDS[boiler.fuel] for boiler in self.group.devices)

    def bought(self, local: datetime) -> tuple[Floats, Floats]:
        warmer_k = self.water_c - self.tanks.middle_c[self.tank]
        return self.working_kw / (self._efficiency * (1 - LOSS_PER_TANK_K * warmer_k)), self._price_per_kwh
