"""What machines have in common whose setpoints and meters are in kW of heat, and who take no electricity."""

from abc import abstractmethod
from datetime import datetime

import numpy as np

from ehubd.site import Site
from ehubd_hil.plant.arrays import Floats, floats
from ehubd_hil.plant.machines import M, Machines, Surroundings
from ehubd_hil.plant.peaks import PeakMeters
from ehubd_hil.plant.settings import PlcSettings
from ehubd_hil.plant.tanks import Tanks

ON, OFF = 0.03, 0.2
"""The PLC's switching points, as shares of the tank's band: between heat pump and electric boiler."""


class HeatSources(Machines[M]):
    def __init__(self, site: Site, seed: int, tanks: Tanks) -> None:
        super().__init__(site, seed, tanks)
        self._time_zone = site.zone_info
        self._peaks = PeakMeters(floats(one.peak_price() for one in self.group.devices), site.zone_info)
        self._told_kw, self._heat_kw = np.zeros((2, len(self.group)))

    @abstractmethod
    def lag_seconds(self) -> Floats | float:
        """Return the time constant with which their heat follows."""

    @abstractmethod
    def bought(self, local: datetime) -> tuple[Floats, Floats]:
        """Return the kW of fuel or heat that each buys at present, and its price a kWh."""

    @property
    def working_kw(self) -> Floats:
        return self._told_kw

    def totals(self, start: float, seconds: float) -> dict[str, float]:
        bought_kw, price_per_kwh = self.bought(datetime.fromtimestamp(start, self._time_zone))
        return {
            "fuel_heat_kw": float(self.working_kw.sum()),
            "fuel_kw": float(bought_kw.sum()),
            "fuel_cost_per_hour": float(bought_kw @ price_per_kwh),
            "peak_cost_per_hour": self._peaks.step(self.working_kw, start, seconds),
        }

    def standard_kw(self, settings: PlcSettings, local_hour: int) -> Floats:
        lift = settings.fuel_lead_share * (not settings.timer_runs(local_hour))
        helps = self.water_c < self.at(np.where(self.running, OFF, ON) + lift)
        return np.where(self.leads, self.hysteresis(settings, local_hour), helps) * self.max_kw

    def take(self, wanted_kw: Floats, seconds: float) -> None:
        self._told_kw = np.minimum(np.maximum(wanted_kw, 0), self.max_kw)
        self.running = self._told_kw > 0

    def heat_kw(self, seconds: float, surroundings: Surroundings) -> Floats:
        lag_seconds = self.lag_seconds()
        gap_kw, closed = self._told_kw - self._heat_kw, -np.expm1(-seconds / lag_seconds)
        self._heat_kw = self._heat_kw + closed * gap_kw
        return np.asarray(self._told_kw - gap_kw * closed * lag_seconds / seconds)
