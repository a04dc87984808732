"""Electric boilers."""

import numpy as np

from ehubd_hil.plant.layout import Floats
from ehubd_hil.plant.machines import Machines, Surroundings
from ehubd_hil.plant.settings import PlcSettings

ON, OFF = 0.0, 0.05
"""The PLC's switching points, as shares of the tank's band above its lower edge."""


class Boilers(Machines):
    ROLE = "boiler"

    def standard_kw(self, settings: PlcSettings, local_hour: int) -> Floats:
        backup = self.tanks.water_c < np.where(self.running, self.tanks.at(OFF), self.tanks.at(ON))
        return backup * self.max_kw

    def take(self, wanted_kw: Floats, seconds: float) -> None:
        self.electric_kw = np.minimum(np.maximum(wanted_kw, 0), self.max_kw)
        self.running = self.electric_kw > 0

    def heat_kw(self, seconds: float, surroundings: Surroundings) -> Floats:
        return self.electric_kw
