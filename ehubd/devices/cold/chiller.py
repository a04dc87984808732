"""A chiller, or a reversible heat pump while it cools."""

from typing import Annotated

import numpy as np
from pydantic import Field

from ehubd.config.schema import NonNegative, Positive
from ehubd.devices.base import Horizon, PlanPart, Series
from ehubd.devices.cold.changeover import ChangeoverSnapshot
from ehubd.devices.compressor import Compressor
from ehubd.devices.heat.heat_pump import CopCurve, HeatPump
from ehubd.devices.machine import electric_channel
from ehubd.statement import Device, Input

CHILLER = electric_channel("chiller", "chiller")
RATED_AMBIENT_C = 30.0

_Share = Annotated[NonNegative, Field(le=0.1)]


class ChillerSnapshot(ChangeoverSnapshot):
    chiller_available: bool = True
    """False while it has tripped."""
    expected_chiller_kw: tuple[NonNegative, ...] = ()
    """By the last plan."""


class ChillerPlan(PlanPart):
    chiller_kw: Series = ()
    """Electric. It is empty where there is no chiller."""


class Chiller(Compressor):
    """Plans give only its mean power in a step, and the fast loop keeps its run times."""

    CHANNELS = (CHILLER,)
    COOLS = True

    eer: Annotated[Positive, Field(le=20)]
    """Cold over electricity, at 30 °C outdoors and in the middle of the cold tank's band."""
    eer_loss_per_ambient_k: _Share = 0.025
    """The share of that which each kelvin more outdoors costs. It is 0 for a machine on a borehole."""
    eer_loss_per_tank_k: _Share = 0.03
    """The share which each kelvin less in the cold tank costs."""
    reversible: bool = False
    """It is the hub's heat pump, which cannot heat and cool at once."""

    @property
    def heat_per_kw(self) -> float:
        return self.eer

    @property
    def as_heat_pump(self) -> HeatPump:
        """The machine that does the same to the mirrored tank, from a source of mirrored outdoor air."""
        return HeatPump(
            cop=self.eer,
            min_electric_kw=self.least_kw,
            max_electric_kw=self.max_electric_kw,
            cop_curve=CopCurve(reference_c=-RATED_AMBIENT_C, per_k=self.eer * self.eer_loss_per_ambient_k),
            cop_loss_per_tank_k=self.eer_loss_per_tank_k,
        )

    def usable_kw(self, now: ChillerSnapshot) -> float:
        return super().usable_kw(now) if now.cooling else 0.0

    def statement(self, now: ChillerSnapshot, horizon: Horizon) -> Device:
        cold = self.as_heat_pump.heat_per_kw_at(np.negative(horizon.ambient_c))
        costs = horizon.weights.electricity(self.max_electric_kw)
        return Device((Input(horizon.allowed_kw[CHILLER.role], cold, *costs),))
