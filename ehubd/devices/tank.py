"""A hub's tank."""

import math
from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from ehubd.config.points import ThermometerPoint, listed
from ehubd.config.schema import Celsius, Invalid, Name, NonNegative, Positive
from ehubd.devices.base import HARD_LIMIT_K, Horizon, HubDevice
from ehubd.devices.channels import Channel, Sensor
from ehubd.devices.pipes import heat_bus
from ehubd.devices.values import DeviceSnapshot
from ehubd.statement import Device, Floats, Store

TANK = Channel(
    "tank",
    "tank",
    "degC",
    site_key="sensor",
    observed=True,
    planned="tank_c",
    column="_c",
    metric="tank_temperature_celsius",
    meaning="A tank's measured temperature.",
)

PLC_BAND_K = 1.0
LEAST_COST_MARGIN_K = 0.4
"""Under `cost`, room for a heat pump to start, and for the fast loop to correct."""


class Tank(HubDevice):
    """A mixed tank: capacity × dT/dt = heat in − heat out − loss × (T − surroundings)."""

    CHANNELS = (TANK,)
    SNAPSHOT_KEYS: ClassVar[tuple[str, ...]] = ("tank_c",)
    SIGN: ClassVar[float] = 1.0
    """Turns a reading into a temperature of `as_heated`."""

    type: Literal["tank"] = "tank"
    supplies: Annotated[tuple[Name, ...], BeforeValidator(listed)] = ()
    """The buildings that draw on it. All others draw on the hub's first tank."""
    capacity_kwh_per_k: Positive
    loss_kw_per_k: NonNegative = 0
    surroundings_c: Celsius = 20
    min_c: Celsius
    max_c: Celsius
    margin_k: NonNegative = 0
    """Plans aim this far inside both limits."""
    hard_min_c: Celsius | None = None
    hard_max_c: Celsius | None = None
    sensor: ThermometerPoint | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        for low, high in (("min_c", "max_c"), ("hard_min_c", "min_c"), ("max_c", "hard_max_c")):
            self.require_order(low, high)
        if 2 * self.margin_k > self.max_c - self.min_c:
            raise Invalid("leaves no room between min_c and max_c", "margin_k")
        return self

    @property
    def middle_c(self) -> float:
        return (self.min_c + self.max_c) / 2

    @property
    def cost_margin_k(self) -> float:
        """How far inside both limits plans aim under `cost`."""
        return max(self.margin_k, min(LEAST_COST_MARGIN_K, (self.max_c - self.min_c) / 10))

    @property
    def hard_limits_c(self) -> tuple[float, float]:
        return (
            self.min_c - HARD_LIMIT_K if self.hard_min_c is None else self.hard_min_c,
            self.max_c + HARD_LIMIT_K if self.hard_max_c is None else self.hard_max_c,
        )

    @property
    def as_heated(self) -> "Tank":
        """The tank as one that its machines warm."""
        return self

    def sensors(self, hub: str) -> list[Sensor]:
        return [self.sensor_of(hub, self.channel, self.sensor)]

    def statement(self, now: DeviceSnapshot, horizon: Horizon) -> Device:
        """State one temperature that takes up its bus's surplus, and leaks."""
        assert now.tank_c is not None
        weights, heated = horizon.weights, self.as_heated
        steps, lossless = weights.steps, horizon.control.step_hours / self.capacity_kwh_per_k
        leak = self.loss_kw_per_k * lossless
        lost = -math.expm1(-leak)
        min_c = heated.min_c if now.tank_min_c is None else max(heated.min_c, now.tank_min_c)
        high_c = heated.max_c - self.margin_k
        store = Store(
            start=np.array([self.SIGN * now.tank_c]),
            transition=np.array([[1 - lost]]),
            gain=np.zeros((1, 0)),
            drift=np.full((steps, 1), lost * heated.surroundings_c),
            low=np.full((steps, 1), min(min_c + self.margin_k, high_c), float),
            high=np.full((steps, 1), high_c, float),
            weight=weights.tank,
            absorbs={heat_bus(self.name): np.array([lossless * lost / leak if leak else lossless])},
        )
        return Device(store=store)

    def narrowed(self, stated: Device, held_by_plc: bool) -> Device:
        """Restate its band for `cost`. No plan can store heat in a tank that the PLC's thermostat holds."""
        store, further_k = stated.store, self.cost_margin_k - self.margin_k
        assert store
        if held_by_plc:
            middle_c = np.full_like(store.low, self.middle_c)
            return Device(store=replace(store, low=middle_c - PLC_BAND_K / 2, high=middle_c + PLC_BAND_K / 2))
        high_c = store.high - further_k
        return Device(store=replace(store, low=np.minimum(store.low + further_k, high_c), high=high_c))

    def planned(self, stated: Device, inputs: Floats, states: Floats) -> dict[str, Floats]:
        return {"tank_c": self.SIGN * states[:, 0]}
