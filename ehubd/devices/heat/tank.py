"""A hub's tank."""

import math
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from ehubd.config.points import ThermometerPoint
from ehubd.config.schema import Celsius, Invalid, NonNegative, Positive, Section
from ehubd.devices.base import HARD_LIMIT_K, Horizon, HubDevice, PlanPart, Series
from ehubd.devices.channels import Channel, Sensor, sensor
from ehubd.statement import Device, Store

TANK = Channel(
    "tank",
    "tank",
    "degC",
    site_key="tank.sensor",
    observed="tanks_c",
    planned="tank_c",
    column="_c",
    metric="tank_temperature_celsius",
)

PLC_BAND_K = 1.0
LEAST_COST_MARGIN_K = 0.4
"""Under `cost`, room for a heat pump to start, and for the fast loop to correct."""


class TankSnapshot(Section):
    tank_c: Celsius | None = None
    tank_min_c: Celsius | None = None
    """A lower limit above the site file's, for rooms that have stayed cold."""


class TankPlan(PlanPart):
    tank_c: Series = ()


class Tank(HubDevice):
    """A mixed tank: capacity × dT/dt = heat in − heat out − loss × (T − surroundings)."""

    CHANNELS = (TANK,)
    SNAPSHOT_KEYS: ClassVar[tuple[str, ...]] = ("tank_c",)
    SIGN: ClassVar[float] = 1.0
    """Turns a reading into a temperature of `as_heated`."""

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
    def role(self) -> str:
        return self.CHANNELS[0].role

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
        return [sensor(hub, self.CHANNELS[0], self.sensor)]

    def statement(self, now: TankSnapshot, horizon: Horizon) -> Device:
        """State one temperature that takes up the hub's surplus, and leaks."""
        weights = horizon.weights
        steps, lossless = weights.steps, horizon.control.step_hours / self.capacity_kwh_per_k
        leak = self.loss_kw_per_k * lossless
        lost = -math.expm1(-leak)
        margin_k = self.cost_margin_k if weights.objective == "cost" else self.margin_k
        min_c = self.min_c if now.tank_min_c is None else max(self.min_c, now.tank_min_c)
        store = Store(
            start=np.array([now.tank_c], float),
            transition=np.array([[1 - lost]]),
            gain=np.zeros((1, 0)),
            drift=np.full((steps, 1), lost * self.surroundings_c),
            low=np.full((steps, 1), min(min_c + margin_k, self.max_c - margin_k), float),
            high=np.full((steps, 1), self.max_c - margin_k, float),
            weight=weights.tank,
            absorbs=np.array([lossless * lost / leak if leak else lossless]),
        )
        return Device(store=store)

    def held_by_plc(self, stated: Device) -> Device:
        """Narrow a statement's band, since no plan can store heat in a tank that the PLC runs."""
        store = stated.store
        assert store
        middle_c = np.full_like(store.low, self.middle_c)
        return Device(store=replace(store, low=middle_c - PLC_BAND_K / 2, high=middle_c + PLC_BAND_K / 2))
