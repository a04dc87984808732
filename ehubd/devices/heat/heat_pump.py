"""A heat pump."""

import math
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from ehubd.config.planning import Control
from ehubd.config.points import NodeId, ThermometerPoint
from ehubd.config.schema import Celsius, NonNegative, Positive, Section
from ehubd.devices.base import TOLERANCE_KW, Horizon, PlanPart, Series
from ehubd.devices.channels import Channel, Sensor, sensor
from ehubd.devices.compressor import Compressor
from ehubd.devices.heat.tank import Tank
from ehubd.devices.machine import BLOCKED, DEFROSTING, FAULT, RunState, electric_channel
from ehubd.devices.power_limit import LimitChannels, PowerLimit, limit_channels
from ehubd.statement import Device, Floats, Input, Switch

HEAT_PUMP = electric_channel("heat_pump", "heat pump")
SOURCE = Channel(
    "source", "source", "degC", observed="source_c", column="_c", metric="source_temperature_celsius"
)
LIMIT = limit_channels("heat_pump_limit", "heat pump's power limit")

LEAST_RUNNING_SHARE = 0.01
"""A heat pump with run times but no minimum power shows that it is on by taking this much."""


class HeatPumpSnapshot(Section):
    source_c: tuple[Celsius, ...] = ()
    """The heat pump's source temperature, for a COP curve. Empty: the ambient temperature."""
    heat_pump_on: bool = False
    heat_pump_minutes: NonNegative | None = None
    """How long the heat pump has been on, or off, at `time`. None: long enough to switch."""
    heat_pump_available: bool = True
    """False while it has tripped; it is then planned off throughout, whatever its minimum on time."""
    heat_pump_limit_kw: NonNegative | None = None
    """The limit on its power that the PLC sets at `time`."""


class HeatPumpPlan(PlanPart):
    heat_pump_kw: Series
    """Electric."""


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
    """It heats the tank, with a COP that may follow its source and the tank."""

    CHANNELS = (HEAT_PUMP, SOURCE, DEFROSTING, BLOCKED, FAULT, *LIMIT)
    PLANNED_IN_DOUBT = True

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

    def snapshot_fields(self, state: RunState) -> dict[str, Any]:
        return {
            "heat_pump_on": state.on,
            "heat_pump_minutes": state.minutes,
            "heat_pump_available": state.available,
        }

    def power_limits(self) -> list[tuple[PowerLimit, LimitChannels]]:
        return [(self.power_limit, LIMIT)] if self.power_limit else []

    def sensors(self, hub: str) -> list[Sensor]:
        return [
            *super().sensors(hub),
            sensor(hub, SOURCE, self.cop_curve.sensor if self.cop_curve else None),
            sensor(hub, DEFROSTING, self.defrosting),
            sensor(hub, BLOCKED, self.blocked),
            sensor(hub, FAULT, self.fault),
        ]

    def heat_per_kw_at(self, source_c: ArrayLike) -> Floats:
        if (curve := self.cop_curve) is None:
            return super().heat_per_kw_at(source_c)
        return np.asarray(np.maximum(1, self.cop + curve.per_k * np.subtract(source_c, curve.reference_c)))

    def cop_at(self, rated: ArrayLike, tank_c: ArrayLike, tank: Tank) -> Floats:
        """Return the COP at tank temperatures, given that at `cop_tank_c`. It falls no lower than 1."""
        warmer_k = np.subtract(tank_c, tank.middle_c if self.cop_tank_c is None else self.cop_tank_c)
        cop = np.multiply(rated, 1 - self.cop_loss_per_tank_k * warmer_k)
        return np.asarray(np.maximum(cop, np.minimum(rated, 1)))

    def most_kw_at(self, source_c: ArrayLike, cop: Floats) -> Floats:
        """Return the electric power at which it reaches its capacity, within its own range."""
        if (curve := self.capacity_curve) is None:
            return np.full_like(cop, self.max_electric_kw)
        capacity_kw = curve.heat_kw + curve.per_k * np.subtract(source_c, curve.reference_c)
        least_kw = self.least_kw or LEAST_RUNNING_SHARE * self.max_electric_kw
        return np.asarray(np.clip(capacity_kw / cop, least_kw, self.max_electric_kw))

    def runs_part_steps(self, control: Control) -> bool:
        """Whether plans give only its mean power, and leave its starts and stops to the fast loop."""
        fits = max(self.min_on_minutes, self.min_off_minutes) <= control.step_minutes
        return control.objective == "cost" and fits and not self.start_cost

    def least_mean_kw(self, control: Control) -> float:
        return 0.0 if self.runs_part_steps(control) else self.least_kw

    def least_switched_kw(self, control: Control) -> float:
        """Return the least power of a step in which a plan has it on, or 0 if plans do not switch it."""
        switched = self.least_kw or self.start_cost or self.min_on_minutes or self.min_off_minutes
        if not switched or self.runs_part_steps(control):
            return 0.0
        return self.least_kw or LEAST_RUNNING_SHARE * self.max_electric_kw

    def statement(self, now: HeatPumpSnapshot, horizon: Horizon) -> Device:
        """State an electric power, off or within its range, that yields heat at the forecast COP."""
        control, steps = horizon.control, horizon.weights.steps
        max_kw = self.usable_kw(now)
        switch = None
        if max_kw and (least_kw := self.least_switched_kw(control)):
            switch = Switch(
                minimum=least_kw,
                start_cost=self.start_cost,
                min_on_steps=min(max(_whole_steps(self.min_on_minutes, control), 1), steps),
                min_off_steps=min(max(_whole_steps(self.min_off_minutes, control), 1), steps),
                was_on=now.heat_pump_on,
                locked_steps=min(self._locked_steps(now, control), steps),
            )
        heat = self.heat_per_kw_at((now.source_c or horizon.ambient_c)[:steps])
        costs = horizon.weights.electricity(max_kw)
        return Device((Input(horizon.allowed_kw[HEAT_PUMP.role], heat, *costs, switch),))

    def run_time_problems(
        self, plan: HeatPumpPlan, now: HeatPumpSnapshot, allowed_kw: Floats, control: Control
    ) -> Iterator[str]:
        if self.runs_part_steps(control):
            return
        was_on: bool | None = now.heat_pump_on
        free_from = self._locked_steps(now, control)
        for step, on in enumerate(kw > TOLERANCE_KW for kw in plan.heat_pump_kw):
            if not allowed_kw[step]:
                was_on, free_from = None, 0  # a block may fall into a run as well as into a pause
            elif was_on is None:
                was_on = on
            elif on != was_on:
                if step < free_from:
                    yield f"heat pump: breaks its minimum {'on' if was_on else 'off'} time in step {step}"
                was_on, free_from = on, step + _whole_steps(self.minimum_minutes(on), control)

    def _locked_steps(self, now: HeatPumpSnapshot, control: Control) -> int:
        """Return for how many steps a minimum on or off time keeps it as it is now."""
        if now.heat_pump_minutes is None or not now.heat_pump_available:
            return 0
        return _whole_steps(self.minimum_minutes(now.heat_pump_on) - now.heat_pump_minutes, control)


def _whole_steps(minutes: float, control: Control) -> int:
    """Return how many steps it takes to cover a time."""
    return max(0, math.ceil(minutes / control.step_minutes - 1e-9))
