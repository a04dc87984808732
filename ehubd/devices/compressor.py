"""What heat pumps and chillers have in common: a least power, run times and pauses."""

from abc import abstractmethod
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from ehubd.config.actuators import LimitSetpoint, PowerSetpoint
from ehubd.config.planning import Control
from ehubd.config.schema import Invalid, NonNegative
from ehubd.devices.machine import ElectricMachine
from ehubd.devices.tank import Tank
from ehubd.statement import Floats

DEFAULT_RUN_SECONDS = 300
"""Where a site sets no minimum on or off time, the fast loop keeps this one, or half a step if shorter."""
BEST_SHARE = 1.6
"""In mild weather and at a small lift, it gives up to this multiple of its rated heat or cold."""

Minutes = Annotated[NonNegative, Field(le=1440)]


class Compressor(ElectricMachine):
    """It is either off or between its minimum and maximum electric power."""

    GUARD_K = 0.5
    GUARD_END_K = 1.0

    min_electric_kw: NonNegative = 0
    min_on_minutes: Minutes = 0
    min_off_minutes: Minutes = 0
    pause_minutes: Annotated[Minutes, Field(ge=1)] = 15
    """For how long it may take no power although it is on, as in a defrost, before that is a fault."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        self.require_order("min_electric_kw", "max_electric_kw")
        in_kw = isinstance(self.actuator, PowerSetpoint | LimitSetpoint)
        if self.actuator and in_kw and 0 < self.actuator.released_value < self.min_electric_kw:
            raise Invalid("must be 0 or at least min_electric_kw", "actuator", "safe_value")
        return self

    @property
    def least_kw(self) -> float:
        return max(self.min_electric_kw, super().least_kw)

    @property
    def best_heat_per_kw(self) -> float:
        return BEST_SHARE * self.heat_per_kw

    @property
    def idle_kw(self) -> float:
        return max(self.least_kw / 2, self.most_kw / 200)

    @property
    def steady_kw(self) -> float:
        return self.idle_kw

    @property
    def pause_seconds(self) -> float:
        return 60 * self.pause_minutes

    @abstractmethod
    def lost_share(self, tank: Tank, tank_c: ArrayLike) -> Floats:
        """Return the share of its rated heat that it loses at temperatures of a tank that it warms."""

    def heat_per_kw_into(self, tank: Tank, tank_c: ArrayLike, rated: ArrayLike) -> Floats:
        cop = np.multiply(rated, 1 - self.lost_share(tank, tank_c))
        return np.asarray(np.maximum(cop, np.minimum(rated, 1)))

    def most_kw_at(self, source_c: ArrayLike, cop: Floats) -> Floats:
        """Return the electric power at which it reaches its capacity, within its own range."""
        return np.full_like(cop, self.max_electric_kw)

    def minimum_seconds(self, on: bool, control: Control) -> float:
        return 60 * self.minimum_minutes(on) or min(DEFAULT_RUN_SECONDS, control.step.total_seconds() / 2)

    def minimum_minutes(self, on: bool) -> float:
        """Return the minimum on or off time that the site file sets."""
        return self.min_on_minutes if on else self.min_off_minutes
