"""Chillers, and reversible heat pumps while they cool."""

import numpy as np

from ehubd.devices.cold.chiller import Chiller
from ehubd.site import Site
from ehubd_hil.plant.arrays import Flags, Floats
from ehubd_hil.plant.heat_pumps import WARM_UP_SECONDS, HeatPumps
from ehubd_hil.plant.machines import Machines, Surroundings
from ehubd_hil.plant.settings import PlcSettings
from ehubd_hil.plant.tanks import Tanks

RATED_AMBIENT_C = 30.0
EER_ERROR = 0.06
MOST_GAIN = 1.6
"""However cool the air, the condenser's least pressure keeps the EER below this multiple of the rated one."""


class Chillers(Machines[Chiller]):
    """Their tanks are mirrored, and their heat is cold. A reversible one pauses while its heat pump runs."""

    KIND = Chiller

    def __init__(self, site: Site, seed: int, tanks: Tanks, heat_pumps: HeatPumps) -> None:
        super().__init__(site, seed, tanks)
        chillers, stated, pumps = self.group.devices, self.group.stated, heat_pumps.group.keys
        self.rated_eer = stated("eer")
        self._eer = self.rated_eer * (1 + EER_ERROR * self.group.errors(seed, "chiller")[0])
        self._per_ambient_k, self._per_tank_k = (
            stated("eer_loss_per_ambient_k"),
            stated("eer_loss_per_tank_k"),
        )
        self._heat_pumps, self._pump = heat_pumps, np.full(len(chillers), len(pumps))
        """The heat pump that each is too, or else one past the last."""
        for index, (one, chiller) in enumerate(zip(self.group.named, chillers, strict=True)):
            if pump := site.hubs[one.hub].other_half(chiller):
                self._pump[index] = pumps.index(pump.key(one.hub))
        self.in_season: Flags = np.zeros(len(chillers), bool)
        """The PLC's own controller runs them only while their hub cools."""
        self._warmth = np.zeros(len(chillers))

    @property
    def _paused(self) -> Flags:
        return np.asarray(np.append(self._heat_pumps.running, False)[self._pump])

    @property
    def disturbed(self) -> Flags:
        return super().disturbed | self._paused

    def standard_kw(self, settings: PlcSettings, local_hour: int) -> Floats:
        wanted = self.in_season & self.hysteresis(settings, local_hour)
        return np.where(self.locked, self.running, wanted) * self.max_kw

    def take(self, wanted_kw: Floats, seconds: float) -> None:
        self.running = wanted_kw > 1e-3 * self.max_kw
        self.electric_kw = np.clip(wanted_kw, self.least_kw, self.max_kw) * (self.running & ~self._paused)

    def heat_kw(self, seconds: float, surroundings: Surroundings) -> Floats:
        by_air = np.clip(1 - self._per_ambient_k * (surroundings.ambient_c - RATED_AMBIENT_C), 0.3, MOST_GAIN)
        eer = self._eer * by_air * (1 - self._per_tank_k * (self.water_c - self.tanks.middle_c[self.tank]))
        self._warmth = (self._warmth + (1 - self._warmth) * -np.expm1(-seconds / WARM_UP_SECONDS)) * (
            self.electric_kw > 0
        )
        return np.asarray(np.maximum(eer, 0.5) * self.electric_kw * self._warmth)
