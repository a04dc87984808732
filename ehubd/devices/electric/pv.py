"""Photovoltaics."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from ehubd.config.actuators import LimitSetpoint
from ehubd.config.planning import Control
from ehubd.config.points import PowerPoint
from ehubd.config.schema import Invalid, NonNegative, Positive, Section
from ehubd.devices.base import Horizon, HubDevice, PlanPart, Series, power_problems
from ehubd.devices.channels import Channel, Output, Sensor, power, sensor
from ehubd.statement import FLOW_SMOOTHING, Device, Floats, Input

PV = Channel(
    "pv",
    "photovoltaics",
    "kW",
    observed="pv_kw",
    averaged=True,
    planned="pv_kw",
    column="_kw",
    metric="pv_power_watts",
)
CURTAILED = Channel("curtailed", "curtailed", "state", observed="curtailed", averaged=True, column="_share")
"""It has no sensor: the loop knows when its own limit holds the inverter back."""

RELUCTANCE = 0.02
"""Curtailing costs this share of the price level, so that even unpaid export comes before it."""


class PvSnapshot(Section):
    pv_kw: tuple[NonNegative, ...] = ()
    """What it could give."""


class PvPlan(PlanPart):
    pv_kw: Series = ()
    """What it gives, after curtailment."""
    curtailed_kw: Series = ()


def _a_limit(value: Any) -> Any:
    return {"type": "limit", **value} if isinstance(value, dict) else value


class Pv(HubDevice):
    """Without an actuator, only its inverter holds it back, and only to keep the export limit."""

    CHANNELS = (PV, CURTAILED)
    COST_ONLY = True
    SNAPSHOT_KEYS = ("pv_kw",)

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
        return [sensor(hub, PV, self.meter)]

    def outputs(self, hub: str) -> list[Output]:
        return [power(hub, PV, self.actuator, 0, self.peak_kw)] if self.actuator else []

    def possible_kw(self, now: PvSnapshot, steps: int) -> Floats:
        return np.minimum(now.pv_kw[:steps], self.peak_kw, dtype=float)

    def statement(self, now: PvSnapshot, horizon: Horizon) -> Device:
        """State its whole power as given, and an input that throws some of it away."""
        weights = horizon.weights
        possible_kw = self.possible_kw(now, weights.steps)
        price = RELUCTANCE * weights.level + weights.haste_per_kwh
        if not self.actuator:  # Nobody can stop it for a price, so a plan gains nothing by that.
            price += np.maximum(-horizon.export_price_per_kwh, 0)
        most_kw = possible_kw * bool(self.actuator or math.isfinite(horizon.max_export_kw))
        costs = weights.priced(price, self.peak_kw, FLOW_SMOOTHING)
        return Device((Input(most_kw, 0 * most_kw, *costs, electric=1),), electric_kw=-possible_kw)

    def planned(self, stated: Device, inputs: Floats, states: Floats) -> dict[str, Floats]:
        return {"pv_kw": -stated.electric_kw - inputs[0], "curtailed_kw": inputs[0]}

    def limit_problems(self, plan: PvPlan, control: Control) -> Iterator[str]:
        for what, kw in ((PV.label, plan.pv_kw), ("curtailment", plan.curtailed_kw)):
            yield from power_problems(what, kw, 0, self.peak_kw, control.horizon_steps)
