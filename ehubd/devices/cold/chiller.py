"""A chiller, or a reversible heat pump while it cools."""

from typing import Annotated, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from ehubd.config.schema import NonNegative, Positive
from ehubd.devices.compressor import Compressor
from ehubd.devices.machine import electric_channel
from ehubd.devices.tank import Tank
from ehubd.statement import Floats

CHILLER = electric_channel("chiller", "chiller")
RATED_AMBIENT_C = 30.0

_Share = Annotated[NonNegative, Field(le=0.1)]


class Chiller(Compressor):
    """Plans give only its mean power in a step, and the fast loop keeps its run times."""

    CHANNELS = (CHILLER,)
    COOLS = True

    type: Literal["chiller"] = "chiller"
    eer: Annotated[Positive, Field(le=20)]
    """Cold over electricity, at 30 °C outdoors and in the middle of the cold tank's band."""
    eer_loss_per_ambient_k: _Share = 0.025
    """The share of that which each kelvin more outdoors costs. It is 0 for a machine on a borehole."""
    eer_loss_per_tank_k: _Share = 0.03
    """The share which each kelvin less in the cold tank costs."""
    reversible: bool = False
    """It is one of the hub's heat pumps, which cannot heat and cool at once."""

    @property
    def heat_per_kw(self) -> float:
        return self.eer

    def heat_per_kw_at(self, source_c: ArrayLike) -> Floats:
        cooler_k = np.subtract(RATED_AMBIENT_C, source_c)
        return np.asarray(np.maximum(1, self.eer + self.eer * self.eer_loss_per_ambient_k * cooler_k))

    def lost_share(self, tank: Tank, tank_c: ArrayLike) -> Floats:
        return np.asarray(self.eer_loss_per_tank_k * np.subtract(tank_c, tank.middle_c))
