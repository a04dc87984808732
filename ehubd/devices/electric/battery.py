"""A battery."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ehubd.config.actuators import PowerSetpoint
from ehubd.config.planning import Control
from ehubd.config.points import PositionPoint, PowerPoint
from ehubd.config.schema import Invalid, NonNegative, Number, Positive
from ehubd.devices.base import ELECTRICITY, TOLERANCE_KW, Horizon, HubDevice, series_problems
from ehubd.devices.channels import WORKING_KW, Channel, Output, Sensor
from ehubd.devices.values import DevicePlan, DeviceSnapshot
from ehubd.statement import FLOW_SMOOTHING, Device, Floats, Input, Store, Weights

BATTERY = Channel(
    "battery",
    "battery",
    "kW",
    site_key="actuator",
    observed=True,
    averaged=True,
    planned="electric_kw",
    column="_kw",
    metric="battery_power_watts",
    meaning="The metered power of a battery, positive while it charges.",
    on_balance=True,
)
CHARGE = Channel(
    "charge",
    "battery charge",
    "percent",
    site_key="sensor",
    observed=True,
    planned="charge_percent",
    column="_percent",
    metric="battery_charge_ratio",
    meaning="A battery's charge, from 0 to 1.",
    on_balance=True,
)

TOLERANCE_PERCENT = 0.5
SHOWN_PERCENT = 2.5
"""Its sensor must show a change of this much."""
LEFTOVER_SHARE = 0.9
"""Charge that is left in the end is worth this share of the lowest price, so that none is bought to keep."""
DISPOSAL_SHARE = 0.08
"""Of the price level: more than the small costs of export and curtailment can add up to."""
END_PERCENT, END_HOURS = 20, 2
"""That near to full or empty, a lower power is taken for a taper, and limits only so many hours of a plan."""


class Battery(HubDevice):
    """Powers are on its AC side. Charging and discharging each lose the root of the round trip."""

    CHANNELS = (BATTERY, CHARGE)
    COST_ONLY = True
    SNAPSHOT_KEYS = ("charge_percent",)

    type: Literal["battery"] = "battery"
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
        return [self.sensor_of(hub, BATTERY, self.meter), self.sensor_of(hub, CHARGE, self.sensor)]

    def outputs(self, hub: str) -> list[Output]:
        return [self.output_of(hub, self.actuator, -self.max_kw, self.max_kw)]

    def owes_a_change(self, hub: str, readings: Mapping[str, float], still_seconds: float) -> bool:
        kw = readings.get(self.key(hub), 0)
        gained = abs(self.gain_percent(kw, still_seconds / 3600))
        return self.key(hub, CHARGE) in readings and abs(kw) >= WORKING_KW and gained >= SHOWN_PERCENT

    def statement(self, now: DeviceSnapshot, horizon: Horizon) -> Device:
        """State a charging and a discharging power, and the kilowatt-hours in store.

        Doing both at once would waste energy, which pays at a negative price. No switch is needed to rule
        that out: discharging costs what the waste could earn at the lowest price that lies ahead.
        """
        assert horizon.export_price_per_kwh is not None
        weights, efficiency = horizon.weights, self.efficiency
        steps, hours = weights.steps, weights.step_hours
        lowest = np.minimum.accumulate(np.minimum(horizon.export_price_per_kwh, 0)[::-1])[::-1]
        waste = (DISPOSAL_SHARE * weights.level - lowest) * (1 / self.round_trip_efficiency - 1)
        percent = now.charge_percent or 0
        inputs = tuple(
            Input(
                most_kw,
                *weights.priced(price, self.max_kw, FLOW_SMOOTHING),
                {ELECTRICITY: np.full(steps, sign)},
            )
            for most_kw, price, sign in (
                (self._most_kw(now.max_charge_kw, 100 - percent, weights), 0.0, -1.0),
                (self._most_kw(now.max_discharge_kw, percent, weights), waste + self.wear_cost_per_kwh, 1.0),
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
        return {
            "electric_kw": inputs[0] - inputs[1],
            "charge_percent": 100 * states[:, 0] / self.capacity_kwh,
        }

    def electric_kw(self, plan: DevicePlan, now: DeviceSnapshot, control: Control) -> Floats:
        return np.array(plan.electric_kw)

    def limit_problems(self, plan: DevicePlan, control: Control) -> Iterator[str]:
        steps = control.horizon_steps
        yield from series_problems(f"{self.label} charge", plan.charge_percent, steps)
        yield from (found := list(series_problems(self.label, plan.electric_kw, steps)))
        if not found and max(map(abs, plan.electric_kw)) > self.max_kw + TOLERANCE_KW:
            yield f"{self.label}: passes its maximum of {self.max_kw:g} kW"

    def state_problems(self, plan: DevicePlan, now: DeviceSnapshot, control: Control) -> Iterator[str]:
        """Follow the charge through a plan's powers, and yield the first thing that is wrong with it."""
        percent = now.charge_percent or 0
        lowest = min(self.reserve_percent, percent)
        for step, (kw, planned) in enumerate(zip(plan.electric_kw, plan.charge_percent, strict=True)):
            percent += self.gain_percent(kw, control.step_hours)
            if not lowest - TOLERANCE_PERCENT <= percent <= 100 + TOLERANCE_PERCENT:
                yield f"{self.label}: would be at {percent:.0f} % after step {step}"
                return
            if abs(percent - planned) > TOLERANCE_PERCENT:
                yield f"{self.label}: its charge does not follow from its power in step {step}"
                return
