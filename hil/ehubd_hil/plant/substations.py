"""The substations through which hubs buy district heat."""

from datetime import datetime

from ehubd.devices.heat.district_heat import DistrictHeat
from ehubd_hil.plant.arrays import Floats, floats
from ehubd_hil.plant.heat_sources import HeatSources

LAG_SECONDS = 30.0
"""The time constant of valve and heat exchanger."""


class Substations(HeatSources[DistrictHeat]):
    """The network is always hot enough, and its meter bills exactly what flows."""

    KIND = DistrictHeat

    def lag_seconds(self) -> float:
        return LAG_SECONDS

    def bought(self, local: datetime) -> tuple[Floats, Floats]:
        return self.working_kw, floats(_price(one, local) for one in self.group.devices)


def _price(substation: DistrictHeat, local: datetime) -> float:
    for period in substation.periods:
        if period.contains(local):
            return period.price_per_kwh
    return substation.price_per_kwh
