"""Free cooling: a pump and a heat exchanger between a borehole and the cold tank."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator

from ehubd.config.actuators import EnableBit, PowerSetpoint
from ehubd.config.points import ThermometerPoint
from ehubd.config.schema import Celsius, Invalid, Positive
from ehubd.devices.base import Horizon, PlanPart, Series
from ehubd.devices.channels import Channel, Sensor, sensor
from ehubd.devices.cold.cold_tank import ColdTankSnapshot
from ehubd.devices.machine import ElectricMachine, electric_channel
from ehubd.statement import Device, Floats, Input

FREE_COOLING = electric_channel("free_cooling", "free cooling")
BOREHOLE = Channel(
    "borehole", "borehole", "degC", observed="borehole_c", column="_c", metric="borehole_temperature_celsius"
)

LEAST_LIFT_K = 0.5
"""The pump stays off unless the borehole is this much colder than the tank."""
TYPICAL_LIFT_K = 6.0


class FreeCoolingSnapshot(ColdTankSnapshot):
    borehole_c: Celsius | None = None
    """None: as the site file says."""
    free_cooling_available: bool = True
    """False while it has tripped."""


class FreeCoolingPlan(PlanPart):
    free_cooling_kw: Series = ()
    """Electric, for its pump. It is empty where there is no free cooling."""


class FreeCooling(ElectricMachine):
    """cold = cold_kw_per_k × (cold tank − borehole) × the share of full power that its pump takes."""

    CHANNELS = (FREE_COOLING, BOREHOLE)
    COOLS = True
    GUARD_K = 0.25
    GUARD_END_K = 1.0

    max_electric_kw: Positive
    cold_kw_per_k: Positive
    borehole_c: Celsius
    """What the borehole gives in summer. A reading of `sensor` replaces it."""
    sensor: ThermometerPoint | None = None

    @model_validator(mode="after")
    def _takes_a_power(self) -> Self:
        if self.actuator and not isinstance(self.actuator, PowerSetpoint | EnableBit):
            raise Invalid("must be power or enable", "actuator", "type")
        return self

    @property
    def heat_per_kw(self) -> float:
        return self.cold_kw_per_k * TYPICAL_LIFT_K / self.max_electric_kw

    @property
    def best_heat_per_kw(self) -> float:
        return 2 * self.heat_per_kw

    def may_rest(self, tank_c: float, borehole_c: float | None) -> bool:
        """Say whether a controller of its own may keep the pump off, since it would give so little."""
        has_own = bool(self.actuator and self.actuator.OWN_CONTROLLER)
        return has_own and bool(self.cold_per_kw(tank_c, borehole_c) < self.heat_per_kw / 2)

    def cold_per_kw(self, tank_c: ArrayLike, borehole_c: float | None) -> Floats:
        """Return the cold that a kilowatt of its pump gives, or 0 where the pump should stay off."""
        lift_k = np.subtract(tank_c, self.borehole_c if borehole_c is None else borehole_c)
        return np.where(lift_k >= LEAST_LIFT_K, self.cold_kw_per_k * lift_k / self.max_electric_kw, 0.0)

    def usable_kw(self, now: FreeCoolingSnapshot) -> float:
        return super().usable_kw(now) if now.cooling else 0.0

    def sensors(self, hub: str) -> list[Sensor]:
        return [*super().sensors(hub), sensor(hub, BOREHOLE, self.sensor)]

    def statement(self, now: FreeCoolingSnapshot, horizon: Horizon) -> Device:
        """State its pump's power, with the cold that it gives to the tank as the last plan expected it."""
        steps = horizon.weights.steps
        ends_c = np.array([now.cold_tank_c, *(now.expected_cold_tank_c[:steps] or [now.cold_tank_c] * steps)])
        cold = self.cold_per_kw((ends_c[:-1] + ends_c[1:]) / 2, now.borehole_c)
        upper = horizon.allowed_kw[FREE_COOLING.role] * (cold > 0)
        return Device((Input(upper, cold, *horizon.weights.electricity(self.max_electric_kw)),))
