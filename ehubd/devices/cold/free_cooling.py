"""Free cooling: a pump and a heat exchanger between a borehole and the cold tank."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator

from ehubd.config.points import ThermometerPoint
from ehubd.config.schema import Celsius, Invalid, Positive
from ehubd.devices.channels import Channel, Sensor
from ehubd.devices.machine import ElectricMachine, electric_channel
from ehubd.devices.pipes import heat_bus
from ehubd.devices.values import DeviceSnapshot
from ehubd.statement import Device, Floats

FREE_COOLING = electric_channel("free_cooling", "free cooling")
BOREHOLE = Channel(
    "borehole",
    "borehole",
    "degC",
    observed=True,
    column="_c",
    metric="borehole_temperature_celsius",
    meaning="The measured temperature of the source for free cooling.",
)

LEAST_LIFT_K = 0.5
"""The pump stays off unless the borehole is this much colder than the tank."""
TYPICAL_LIFT_K = 6.0


class FreeCooling(ElectricMachine):
    """cold = cold_kw_per_k × (cold tank − borehole) × the share of full power that its pump takes."""

    CHANNELS = (FREE_COOLING, BOREHOLE)
    COOLS = True
    GUARD_K = 0.25
    GUARD_END_K = 1.0

    type: Literal["free_cooling"] = "free_cooling"
    max_electric_kw: Positive
    cold_kw_per_k: Positive
    borehole_c: Celsius
    """What the borehole gives in summer. A reading of `sensor` replaces it."""
    sensor: ThermometerPoint | None = None

    @model_validator(mode="after")
    def _takes_a_power(self) -> Self:
        if self.actuator and self.actuator.type not in ("power", "enable"):
            raise Invalid("must be power or enable", "actuator", "type")
        return self

    @property
    def heat_per_kw(self) -> float:
        return self.cold_kw_per_k * TYPICAL_LIFT_K / self.max_electric_kw

    @property
    def best_heat_per_kw(self) -> float:
        return 2 * self.heat_per_kw

    def may_rest(self, hub: str, readings: Mapping[str, float], tank_c: float) -> bool:
        has_own = bool(self.actuator and self.actuator.OWN_CONTROLLER)
        cold_per_kw = self.cold_per_kw(tank_c, readings.get(self.key(hub, BOREHOLE)))
        return has_own and bool(cold_per_kw < self.heat_per_kw / 2)

    def cold_per_kw(self, tank_c: ArrayLike, borehole_c: float | None) -> Floats:
        """Return the cold that a kilowatt of its pump gives, or 0 where the pump should stay off."""
        lift_k = np.subtract(tank_c, self.borehole_c if borehole_c is None else borehole_c)
        return np.where(lift_k >= LEAST_LIFT_K, self.cold_kw_per_k * lift_k / self.max_electric_kw, 0.0)

    def sensors(self, hub: str) -> list[Sensor]:
        return [*super().sensors(hub), self.sensor_of(hub, BOREHOLE, self.sensor)]

    def against(self, stated: Device, now: DeviceSnapshot, tank: DeviceSnapshot) -> Device:
        (power,) = stated.inputs
        steps = len(power.upper)
        ends_c = np.array([tank.tank_c, *(tank.expected_tank_c[:steps] or [tank.tank_c] * steps)])
        cold = self.cold_per_kw((ends_c[:-1] + ends_c[1:]) / 2, now.borehole_c)
        flows = {**power.flows, heat_bus(self.serves[0]): cold}
        return Device((replace(power, upper=np.where(cold > 0, power.upper, 0.0), flows=flows),))
