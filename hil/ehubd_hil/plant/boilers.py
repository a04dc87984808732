"""Electric boilers."""

import numpy as np

from ehubd.devices.heat.boiler import Boiler
from ehubd_hil.plant.arrays import Floats
from ehubd_hil.plant.machines import Machines, Surroundings
from ehubd_hil.plant.settings import PlcSettings

ON, OFF = 0.0, 0.05
"""The PLC's switching points, as shares of the tank's band above its lower edge."""


class Boilers(Machines[Boiler]):
    KIND = Boiler

    def standard_kw(self, settings: PlcSettings, local_hour: int) -> Floats:
        helps = self.water_c < self.at(np.where(self.running, OFF, ON))
        return np.where(self.leads, self.hysteresis(settings, local_hour), helps) * self.max_kw

    def take(self, wanted_kw: Floats, seconds: float) -> None:
        self.electric_kw = np.minimum(np.maximum(wanted_kw, 0), self.max_kw)
        self.running = self.electric_kw > 0

    def heat_kw(self, seconds: float, surroundings: Surroundings) -> Floats:
        return self.electric_kw
