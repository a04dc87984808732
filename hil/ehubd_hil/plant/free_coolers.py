"""Free cooling from boreholes."""

import numpy as np

from ehubd.devices.cold.free_cooling import FreeCooling
from ehubd.site import Site
from ehubd_hil.plant.arrays import Flags, Floats
from ehubd_hil.plant.machines import Machines, Surroundings
from ehubd_hil.plant.settings import PlcSettings
from ehubd_hil.plant.tanks import Tanks

EXCHANGER_ERROR = 0.15
SUMMER_GROUND_C = 10.0
"""At this temperature of the world's ground, a rested borehole gives what its site file says."""
FATIGUE_K, FATIGUE_HOURS = 1.5, 12.0
"""By how much, and how slowly, a borehole warms under full flow."""
ON, OFF = 0.7, 0.9
"""The PLC's switching points, as shares of the band from its warm edge: well ahead of the chiller."""
LEAST_LIFT_K = 1.0


class FreeCoolers(Machines[FreeCooling]):
    """Their tanks are mirrored, and their heat is cold. Flow follows the pump's power."""

    KIND = FreeCooling

    def __init__(self, site: Site, seed: int, tanks: Tanks) -> None:
        super().__init__(site, seed, tanks)
        pumps, (errors,) = self.group.devices, self.group.errors(seed, "free cooling")
        self._kw_per_k = self.group.stated("cold_kw_per_k") * (1 + EXCHANGER_ERROR * errors)
        self._stated_c = self.group.stated("borehole_c")
        self._fatigue_k = np.zeros(len(pumps))
        self.borehole_c = self._stated_c
        self.in_season: Flags = np.zeros(len(pumps), bool)

    def standard_kw(self, settings: PlcSettings, local_hour: int) -> Floats:
        colder = -self.water_c - self.borehole_c > np.where(self.running, LEAST_LIFT_K / 2, LEAST_LIFT_K)
        wanted = self.water_c < self.at(np.where(self.running, OFF, ON))
        return np.asarray((self.in_season & colder & wanted) * self.max_kw)

    def take(self, wanted_kw: Floats, seconds: float) -> None:
        self.electric_kw = np.clip(wanted_kw, 0, self.max_kw)
        self.running = self.electric_kw > 0

    def heat_kw(self, seconds: float, surroundings: Surroundings) -> Floats:
        flow = self.electric_kw / np.maximum(self.max_kw, 1e-9)
        self._fatigue_k += (FATIGUE_K * flow - self._fatigue_k) * seconds / (3600 * FATIGUE_HOURS)
        self.borehole_c = self._stated_c + surroundings.borehole_c - SUMMER_GROUND_C + self._fatigue_k
        return np.asarray(self._kw_per_k * flow * (-self.water_c - self.borehole_c))
