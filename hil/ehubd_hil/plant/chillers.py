"""Chillers, and reversible heat pumps while they cool."""

import numpy as np

from ehubd.devices.hub import heat_hubs
from ehubd.site import Site
from ehubd_hil.plant.heat_pumps import WARM_UP_SECONDS, HeatPumps
from ehubd_hil.plant.layout import Flags, Floats, floats, generator
from ehubd_hil.plant.machines import Machines, Surroundings
from ehubd_hil.plant.settings import PlcSettings
from ehubd_hil.plant.tanks import Tanks

RATED_AMBIENT_C = 30.0
EER_ERROR = 0.06
MOST_GAIN = 1.6
"""However cool the air, the condenser's least pressure keeps the EER below this multiple of the rated one."""


class Chillers(Machines):
    """Their tanks are mirrored, and their heat is cold. A reversible one pauses while its heat pump runs."""

    ROLE = "chiller"
    HAS_COMPRESSOR = True

    def __init__(self, site: Site, seed: int, tanks: Tanks, heat_pumps: HeatPumps) -> None:
        super().__init__(site, seed, tanks)
        chillers = {name: hub.chiller for name, hub in heat_hubs(site.hubs).items()}

        def stated(key: str) -> Floats:
            return floats(getattr(one, key, 0) for one in chillers.values())

        errors = floats(generator(seed, "chiller", name).uniform(-1, 1) for name in chillers)
        self.rated_eer = stated("eer")
        self._eer = self.rated_eer * (1 + EER_ERROR * errors)
        self._per_ambient_k, self._per_tank_k = (
            stated("eer_loss_per_ambient_k"),
            stated("eer_loss_per_tank_k"),
        )
        self._min_on_seconds, self._min_off_seconds = (
            60 * stated("min_on_minutes"),
            60 * stated("min_off_minutes"),
        )
        self._heat_pumps, self._reversible = heat_pumps, stated("reversible") > 0
        self.in_season: Flags = np.zeros(len(chillers), bool)
        """The PLC's own controller runs them only while their hub cools."""
        self._warmth = np.zeros(len(chillers))

    @property
    def _paused(self) -> Flags:
        return self._reversible & self._heat_pumps.running

    @property
    def disturbed(self) -> Flags:
        return super().disturbed | self._paused

    def standard_kw(self, settings: PlcSettings, local_hour: int) -> Floats:
        wanted = self.in_season & self.hysteresis(settings, local_hour, self._heat_pumps.has_surplus)
        return np.where(self.locked, self.running, wanted) * self.max_kw

    def take(self, wanted_kw: Floats, seconds: float) -> None:
        self.running = wanted_kw > 1e-3 * self.max_kw
        self.electric_kw = np.clip(wanted_kw, self.least_kw, self.max_kw) * (self.running & ~self._paused)

    def heat_kw(self, seconds: float, surroundings: Surroundings) -> Floats:
        by_air = np.clip(1 - self._per_ambient_k * (surroundings.ambient_c - RATED_AMBIENT_C), 0.3, MOST_GAIN)
        eer = self._eer * by_air * (1 - self._per_tank_k * (self.tanks.water_c - self.tanks.middle_c))
        self._warmth = (self._warmth + (1 - self._warmth) * -np.expm1(-seconds / WARM_UP_SECONDS)) * (
            self.electric_kw > 0
        )
        return np.asarray(np.maximum(eer, 0.5) * self.electric_kw * self._warmth)
