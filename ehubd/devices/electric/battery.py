"""A battery."""

import math
from collections.abc import Iterator
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from ehubd.config.actuators import PowerSetpoint
from ehubd.config.planning import Control
from ehubd.config.points import PositionPoint, PowerPoint
from ehubd.config.schema import Invalid, NonNegative, Number, Positive, Section
from ehubd.devices.base import TOLERANCE_KW, Horizon, HubDevice, PlanPart, Series, series_problems
from ehubd.devices.channels import Channel, Output, Sensor, power, sensor
from ehubd.statement import FLOW_SMOOTHING, Device, Floats, Input, Store, Weights

BATTERY = Channel(
    "battery",
    "battery",
    "kW",
    site_key="battery.actuator",
    observed="battery_kw",
    averaged=True,
    planned="battery_kw",
    column="_kw",
    metric="battery_power_watts",
)
CHARGE = Channel(
    "charge",
    "battery charge",
    "percent",
    site_key="battery.sensor",
    observed="charge_percent",
    planned="charge_percent",
    column="_percent",
    metric="battery_charge_ratio",
)

TOLERANCE_PERCENT = 0.5
LEFTOVER_SHARE = 0.9
"""Charge that is left in the end is worth this share of the lowest price, so that none is bought to keep."""
DISPOSAL_SHARE = 0.08
"""Of the price level: more than the small costs of export and curtailment can add up to."""
END_PERCENT, END_HOURS = 20, 2
"""That near to full or empty, a lower power is taken for a taper, and limits only so many hours of a plan."""

Percent = Annotated[Number, Field(ge=0, le=100)]


class BatterySnapshot(Section):
    charge_percent: Percent | None = None
    max_charge_kw: NonNegative | None = None
    max_discharge_kw: NonNegative | None = None
    """The most that it is seen to do at present, where that is less than its rating."""


class BatteryPlan(PlanPart):
    battery_kw: Series = ()
    """Positive while it charges."""
    charge_percent: Series = ()


class Battery(HubDevice):
    """Powers are on its AC side. Charging and discharging each lose the root of the round trip."""

    CHANNELS = (BATTERY, CHARGE)
    COST_ONLY = True
    SNAPSHOT_KEYS = ("charge_percent",)

    capacity_kwh: Positive
    max_kw: Positive
    round_trip_efficiency: Annotated[Number, Field(ge=0.1, le=1)] = 0.9
    reserve_percent: Annotated[Number, Field(ge=0, lt=100)] = 0
    """ehubd never discharges it below this."""
    wear_cost_per_kwh: NonNegative = 0
    """For each kilowatt-hour that it gives. It shapes plans, and is no part of a bill."""
    sensor: PositionPoint | None = None
    """Its charge."""
    meter: PowerPoint | None = None
    actuator: PowerSetpoint | None = None

    @model_validator(mode="after")
    def _setpoint_fits(self) -> Self:
        if not (actuator := self.actuator):
            return self
        if not all(map(actuator.setpoint.admits, (-self.max_kw, self.max_kw))):
            raise Invalid(
                f"min and max must span {-self.max_kw:g} to {self.max_kw:g} kW", "actuator", "setpoint"
            )
        for key, cause in (
            ("safe_value", "must be 0, or a release would fill or drain the battery"),
            ("enable", "a battery takes only a setpoint, which is negative to discharge"),
            ("writes_per_day", "cannot be kept, since the setpoint follows the load"),
        ):
            if getattr(actuator, key):
                raise Invalid(cause, "actuator", key)
        return self

    @property
    def efficiency(self) -> float:
        """One way."""
        return math.sqrt(self.round_trip_efficiency)

    def gain_percent(self, kw: float, hours: float) -> float:
        """Return what a power adds to its charge."""
        return 100 * hours * min(kw * self.efficiency, kw / self.efficiency) / self.capacity_kwh

    def range_kw(self, charge_percent: float, hours: float) -> tuple[float, float]:
        """Return the lowest and the highest power that it can keep up for a time."""
        full_kw = self.capacity_kwh / hours
        out_kw = full_kw * max(charge_percent - self.reserve_percent, 0) / 100 * self.efficiency
        in_kw = full_kw * max(100 - charge_percent, 0) / 100 / self.efficiency
        return -min(out_kw, self.max_kw), min(in_kw, self.max_kw)

    def sensors(self, hub: str) -> list[Sensor]:
        return [sensor(hub, BATTERY, self.meter), sensor(hub, CHARGE, self.sensor)]

    def outputs(self, hub: str) -> list[Output]:
        return [power(hub, BATTERY, self.actuator, -self.max_kw, self.max_kw)]

    def statement(self, now: BatterySnapshot, horizon: Horizon) -> Device:
        """State a charging and a discharging power, and the kilowatt-hours in store.

        Doing both at once would waste energy, which pays at a negative price. No switch is needed to rule
        that out: discharging costs what the waste could earn at the lowest price that lies ahead.
        """
        weights, efficiency = horizon.weights, self.efficiency
        steps, hours = weights.steps, weights.step_hours
        lowest = np.minimum.accumulate(np.minimum(horizon.export_price_per_kwh, 0)[::-1])[::-1]
        waste = (DISPOSAL_SHARE * weights.level - lowest) * (1 / self.round_trip_efficiency - 1)
        percent = now.charge_percent or 0
        inputs = tuple(
            Input(most_kw, 0 * most_kw, *weights.priced(price, self.max_kw, FLOW_SMOOTHING), electric=sign)
            for most_kw, price, sign in (
                (self._most_kw(now.max_charge_kw, 100 - percent, weights), 0.0, 1),
                (self._most_kw(now.max_discharge_kw, percent, weights), waste + self.wear_cost_per_kwh, -1),
            )
        )
        start_kwh = self.capacity_kwh * percent / 100
        worth = np.zeros((steps, 1))
        worth[-1] = efficiency * max(LEFTOVER_SHARE * weights.price_per_kwh.min() - self.wear_cost_per_kwh, 0)
        store = Store(
            start=np.array([start_kwh]),
            transition=np.ones((1, 1)),
            gain=hours * np.array([[efficiency, -1 / efficiency]]),
            drift=np.zeros((steps, 1)),
            low=np.full((steps, 1), min(self.capacity_kwh * self.reserve_percent / 100, start_kwh)),
            high=np.full((steps, 1), self.capacity_kwh, float),
            weight=math.inf,
            linear=-worth,
            constant=float(worth.sum() * start_kwh),
        )
        return Device(inputs, store)

    def _most_kw(self, seen_kw: float | None, left_percent: float, weights: Weights) -> Floats:
        """Return its limit in one direction for each step, given how far it is from that end."""
        most_kw = np.full(weights.steps, self.max_kw, float)
        if seen_kw is not None:
            steps = (
                math.ceil(END_HOURS / weights.step_hours) if left_percent <= END_PERCENT else weights.steps
            )
            most_kw[:steps] = min(seen_kw, self.max_kw)
        return most_kw

    def planned(self, stated: Device, inputs: Floats, states: Floats) -> dict[str, Floats]:
        return {"battery_kw": inputs[0] - inputs[1], "charge_percent": 100 * states[:, 0] / self.capacity_kwh}

    def limit_problems(self, plan: BatteryPlan, control: Control) -> Iterator[str]:
        steps = control.horizon_steps
        yield from series_problems(CHARGE.label, plan.charge_percent, steps)
        yield from (found := list(series_problems(BATTERY.label, plan.battery_kw, steps)))
        if not found and max(map(abs, plan.battery_kw)) > self.max_kw + TOLERANCE_KW:
            yield f"battery: passes its maximum of {self.max_kw:g} kW"

    def charge_problems(self, plan: BatteryPlan, now: BatterySnapshot, control: Control) -> Iterator[str]:
        """Follow the charge through a plan's powers, and yield the first thing that is wrong with it."""
        percent = now.charge_percent or 0
        lowest = min(self.reserve_percent, percent)
        for step, (kw, planned) in enumerate(zip(plan.battery_kw, plan.charge_percent, strict=True)):
            percent += self.gain_percent(kw, control.step_hours)
            if not lowest - TOLERANCE_PERCENT <= percent <= 100 + TOLERANCE_PERCENT:
                yield f"battery: would be at {percent:.0f} % after step {step}"
                return
            if abs(percent - planned) > TOLERANCE_PERCENT:
                yield f"battery: its charge does not follow from its power in step {step}"
                return
