"""A heat pump."""

import math
from collections.abc import Iterator
from typing import Annotated, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from ehubd.config.planning import Control
from ehubd.config.points import NodeId, ThermometerPoint
from ehubd.config.schema import Celsius, NonNegative, Positive, Section
from ehubd.devices.base import TOLERANCE_KW, Foreseen
from ehubd.devices.channels import Channel, Sensor
from ehubd.devices.compressor import Compressor
from ehubd.devices.machine import BLOCKED, DEFROSTING, FAULT, electric_channel
from ehubd.devices.pipes import BUILDINGS
from ehubd.devices.power_limit import LimitAt, PowerLimit, limit_channels
from ehubd.devices.tank import Tank
from ehubd.devices.values import DeviceSnapshot, Series
from ehubd.statement import Floats, Switch

HEAT_PUMP = electric_channel("heat_pump", "heat pump")
SOURCE = Channel(
    "source",
    "source",
    "degC",
    observed=True,
    column="_c",
    metric="source_temperature_celsius",
    meaning="The measured temperature of a heat pump's source.",
)
LIMIT = limit_channels("heat_pump_limit", "heat pump's power limit")

LEAST_RUNNING_SHARE = 0.01
"""A heat pump with run times but no minimum power shows that it is on by taking this much."""


class CopCurve(Section):
    """COP = cop + per_k × (source − reference_c), and at least 1."""

    reference_c: Celsius
    per_k: NonNegative
    sensor: ThermometerPoint | None = None
    """The source's temperature, as of a borehole. Without it the source is the ambient air."""


class CapacityCurve(Section):
    """The most heat that it gives = heat_kw + per_k × (source − reference_c)."""

    reference_c: Celsius
    heat_kw: Positive
    per_k: NonNegative


class HeatPump(Compressor):
    """Its COP may follow its source and its tank."""

    CHANNELS = (HEAT_PUMP, SOURCE, DEFROSTING, BLOCKED, FAULT, *LIMIT)
    PLANNED_IN_DOUBT = STARTS_COUNT = True

    type: Literal["heat_pump"] = "heat_pump"
    cop: Annotated[Positive, Field(le=20)]
    cop_curve: CopCurve | None = None
    cop_tank_c: Celsius | None = None
    """The tank temperature at which `cop` holds; by default the middle of the tank's band."""
    cop_loss_per_tank_k: Annotated[NonNegative, Field(le=0.1)] = 0.02
    """The share of that COP which each kelvin more costs. Only `objective: cost` plans with it."""
    capacity_curve: CapacityCurve | None = None
    """Only `objective: cost` plans with it."""
    start_cost: NonNegative = 0
    """Added to the objective for each start; money under `objective: cost`."""
    defrosting: NodeId | None = None
    blocked: NodeId | None = None
    """True while the utility, hot water or a limit of its own keeps it from heating the tank."""
    fault: NodeId | None = None
    power_limit: PowerLimit | None = None

    @property
    def heat_per_kw(self) -> float:
        return self.cop

    def power_limits(self, hub: str) -> list[LimitAt]:
        if not (limit := self.power_limit):
            return []
        power, signal = (
            self.sensor_of(hub, LIMIT.power, limit.point),
            self.sensor_of(hub, LIMIT.signal, limit.signal),
        )
        return [LimitAt(limit, (power, signal))]

    def sensors(self, hub: str) -> list[Sensor]:
        return [
            *super().sensors(hub),
            self.sensor_of(hub, SOURCE, self.cop_curve.sensor if self.cop_curve else None),
            self.sensor_of(hub, DEFROSTING, self.defrosting),
            self.sensor_of(hub, BLOCKED, self.blocked),
            self.sensor_of(hub, FAULT, self.fault),
        ]

    def source_key(self, hub: str) -> str | None:
        return self.key(hub, SOURCE) if self.cop_curve and self.cop_curve.sensor else None

    def foreseen(self, hub: str) -> list[Foreseen]:
        if not (self.cop_curve and self.cop_curve.sensor):
            return []
        return [
            Foreseen(
                self.place(hub, SOURCE), self.subject(hub), "source_c", "steady", self.cop_curve.reference_c
            )
        ]

    def heat_per_kw_at(self, source_c: ArrayLike) -> Floats:
        if (curve := self.cop_curve) is None:
            return super().heat_per_kw_at(source_c)
        return np.asarray(np.maximum(1, self.cop + curve.per_k * np.subtract(source_c, curve.reference_c)))

    def lost_share(self, tank: Tank, tank_c: ArrayLike) -> Floats:
        warmer_k = np.subtract(tank_c, tank.middle_c if self.cop_tank_c is None else self.cop_tank_c)
        return np.asarray(self.cop_loss_per_tank_k * warmer_k)

    def most_kw_at(self, source_c: ArrayLike, cop: Floats) -> Floats:
        if (curve := self.capacity_curve) is None:
            return super().most_kw_at(source_c, cop)
        capacity_kw = curve.heat_kw + curve.per_k * np.subtract(source_c, curve.reference_c)
        least_kw = self.least_kw or LEAST_RUNNING_SHARE * self.max_electric_kw
        return np.asarray(np.clip(capacity_kw / cop, least_kw, self.max_electric_kw))

    def is_switched(self, control: Control) -> bool:
        if len(self.serves) > 1 or BUILDINGS in self.serves:
            return False
        run_minutes = max(self.min_on_minutes, self.min_off_minutes)
        return bool(self.start_cost) or not control.cycles_within_steps(run_minutes)

    def least_planned_kw(self, control: Control) -> float:
        has_a_switch = self.least_kw or self.start_cost or self.min_on_minutes or self.min_off_minutes
        if not has_a_switch or not self.is_switched(control):
            return 0.0
        return self.least_kw or LEAST_RUNNING_SHARE * self.max_electric_kw

    def switch(self, now: DeviceSnapshot, control: Control) -> Switch | None:
        if not (now.available and (least_kw := self.least_planned_kw(control))):
            return None
        steps = control.horizon_steps
        return Switch(
            minimum=least_kw,
            start_cost=self.start_cost,
            min_on_steps=min(max(_whole_steps(self.min_on_minutes, control), 1), steps),
            min_off_steps=min(max(_whole_steps(self.min_off_minutes, control), 1), steps),
            was_on=now.on,
            locked_steps=min(self._locked_steps(now, control), steps),
        )

    def run_time_problems(
        self, kw: Series, now: DeviceSnapshot, allowed_kw: Floats, control: Control
    ) -> Iterator[str]:
        if not self.is_switched(control):
            return
        was_on: bool | None = now.on
        free_from = self._locked_steps(now, control)
        for step, on in enumerate(value > TOLERANCE_KW for value in kw):
            if not allowed_kw[step]:
                was_on, free_from = None, 0  # a block may fall into a run as well as into a pause
            elif was_on is None:
                was_on = on
            elif on != was_on:
                if step < free_from:
                    yield f"{self.label}: breaks its minimum {'on' if was_on else 'off'} time in step {step}"
                was_on, free_from = on, step + _whole_steps(self.minimum_minutes(on), control)

    def _locked_steps(self, now: DeviceSnapshot, control: Control) -> int:
        """Return for how many steps a minimum on or off time keeps it as it is now."""
        if now.minutes is None or not now.available:
            return 0
        return _whole_steps(self.minimum_minutes(now.on) - now.minutes, control)


def _whole_steps(minutes: float, control: Control) -> int:
    """Return how many steps it takes to cover a time."""
    return max(0, math.ceil(minutes / control.step_minutes - 1e-9))
