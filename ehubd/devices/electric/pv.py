"""Photovoltaics."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from ehubd.config.actuators import LimitSetpoint
from ehubd.config.planning import Control
from ehubd.config.points import PowerPoint
from ehubd.config.schema import Invalid, Positive
from ehubd.devices.base import ELECTRICITY, Foreseen, Horizon, HubDevice, power_problems
from ehubd.devices.channels import Channel, Output, Sensor
from ehubd.devices.electric.grid import BALANCE_TOLERANCE_KW
from ehubd.devices.values import DevicePlan, DeviceSnapshot
from ehubd.statement import FLOW_SMOOTHING, Device, Flags, Floats, Input

PV = Channel(
    "pv",
    "photovoltaics",
    "kW",
    observed=True,
    averaged=True,
    planned="electric_kw",
    column="_kw",
    metric="pv_power_watts",
    meaning="The metered power of an array of photovoltaics.",
    on_balance=True,
)
CURTAILED = Channel("curtailed", "curtailed", "state", observed=True, averaged=True, column="_share")
"""It has no sensor: the loop knows when its own limit holds the inverter back."""

RELUCTANCE = 0.02
"""Curtailing costs this share of the price level, so that even unpaid export comes before it."""


def _a_limit(value: Any) -> Any:
    return {"type": "limit", **value} if isinstance(value, dict) else value


class Pv(HubDevice):
    """An array. Without an actuator, only its inverter holds it back, and only to keep the export limit."""

    CHANNELS = (PV, CURTAILED)
    COST_ONLY = True
    SNAPSHOT_KEYS = ("pv_kw",)

    type: Literal["pv"] = "pv"
    peak_kw: Positive
    meter: PowerPoint | None = None
    """Positive while it generates."""
    actuator: Annotated[LimitSetpoint, BeforeValidator(_a_limit)] | None = None

    @model_validator(mode="after")
    def _limit_covers_range(self) -> Self:
        if self.actuator and not all(map(self.actuator.setpoint.admits, (0, self.peak_kw))):
            raise Invalid(f"min and max must span 0 to {self.peak_kw:g} kW", "actuator", "setpoint")
        if self.actuator and self.actuator.writes_per_day:
            raise Invalid("cannot be kept, since the limit follows the load", "actuator", "writes_per_day")
        return self

    def sensors(self, hub: str) -> list[Sensor]:
        return [self.sensor_of(hub, PV, self.meter)]

    def outputs(self, hub: str) -> list[Output]:
        return [self.output_of(hub, self.actuator, 0, self.peak_kw)] if self.actuator else []

    def foreseen(self, hub: str) -> list[Foreseen]:
        place, curtailed = self.place(hub, PV), self.place(hub, CURTAILED)
        return [Foreseen(place, self.subject(hub), "pv_kw", "solar", self.peak_kw, curtailed)]

    def _possible_kw(self, now: DeviceSnapshot, steps: int) -> Floats:
        return np.minimum(now.pv_kw[:steps], self.peak_kw, dtype=float)

    def statement(self, now: DeviceSnapshot, horizon: Horizon) -> Device:
        """State its whole power as given, and an input that throws some of it away."""
        assert horizon.export_price_per_kwh is not None
        weights = horizon.weights
        possible_kw = self._possible_kw(now, weights.steps)
        price = RELUCTANCE * weights.level + weights.haste_per_kwh
        if not self.actuator:  # Nobody can stop it for a price, so a plan gains nothing by that.
            price += np.maximum(-horizon.export_price_per_kwh, 0)
        can_be_cut = self.actuator or math.isfinite(horizon.max_export_kw)
        most_kw = possible_kw if can_be_cut else np.zeros(weights.steps)
        costs = weights.priced(price, self.peak_kw, FLOW_SMOOTHING)
        cut = Input(most_kw, *costs, {ELECTRICITY: np.full(weights.steps, -1.0)})
        return Device((cut,), fixed_kw={ELECTRICITY: possible_kw})

    def planned(self, stated: Device, inputs: Floats, states: Floats) -> dict[str, Floats]:
        return {"electric_kw": stated.fixed_kw[ELECTRICITY] - inputs[0], "curtailed_kw": inputs[0]}

    def electric_kw(self, plan: DevicePlan, now: DeviceSnapshot, control: Control) -> Floats:
        return -np.array(plan.electric_kw)

    def unavoidable_kw(self, now: DeviceSnapshot, control: Control) -> Floats:
        return -self._possible_kw(now, control.horizon_steps)

    def limit_problems(self, plan: DevicePlan, control: Control) -> Iterator[str]:
        for what, kw in ((self.label, plan.electric_kw), ("curtailment", plan.curtailed_kw)):
            yield from power_problems(what, kw, 0, self.peak_kw, control.horizon_steps)

    def curtailment_problems(self, plan: DevicePlan, now: DeviceSnapshot, has_room: Flags) -> Iterator[str]:
        """Check what it gives, knowing the steps in which the grid could take more."""
        lost_kw = self._possible_kw(now, len(has_room)) - plan.electric_kw
        if lost_kw.min() < -BALANCE_TOLERANCE_KW:
            yield f"{self.label}: give more than their forecast"
        elif not self.actuator and (lost_kw[has_room] > BALANCE_TOLERANCE_KW).any():
            yield f"{self.label}: are curtailed although they have no actuator"
