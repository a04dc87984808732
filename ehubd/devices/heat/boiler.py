"""An electric boiler."""

import numpy as np

from ehubd.config.schema import Section
from ehubd.devices.base import Horizon, PlanPart, Series
from ehubd.devices.machine import ElectricMachine, electric_channel
from ehubd.statement import Device, Input


class BoilerSnapshot(Section):
    boiler_available: bool = True
    """False while it has tripped."""


class BoilerPlan(PlanPart):
    boiler_kw: Series
    """Electric. It is zero where there is no boiler."""


class Boiler(ElectricMachine):
    """Each kilowatt of electricity is one of heat, so it joins in only after the heat pump."""

    CHANNELS = (electric_channel("boiler", "boiler"),)
    GUARD_K = 1.0
    GUARD_END_K = 0.0

    def statement(self, now: object, horizon: Horizon) -> Device:
        allowed_kw, costs = (
            horizon.allowed_kw[self.channel.role],
            horizon.weights.electricity(self.max_electric_kw),
        )
        return Device((Input(allowed_kw, np.ones_like(allowed_kw), *costs),))
