"""An electric boiler."""

import numpy as np

from ehubd.devices.base import Horizon, PlanPart, Series
from ehubd.devices.machine import Machine, electric_channel
from ehubd.statement import Device, Input


class BoilerPlan(PlanPart):
    boiler_kw: Series
    """Electric. It is zero where there is no boiler."""


class Boiler(Machine):
    """Each kilowatt of electricity is one of heat, so it joins in only after the heat pump."""

    CHANNELS = (electric_channel("boiler", "boiler"),)
    GUARD_K = 1.0
    GUARD_END_K = 0.0

    def statement(self, now: object, horizon: Horizon) -> Device:
        one, max_kw = np.ones(horizon.weights.steps), self.max_electric_kw
        return Device((Input(max_kw * one, one, *horizon.weights.electricity(max_kw)),))
