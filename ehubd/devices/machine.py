"""What every device that heats or cools has in common."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from typing import Annotated, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, model_validator

from ehubd.config.actuators import LimitSetpoint, MachineActuator, PowerSetpoint
from ehubd.config.planning import Control
from ehubd.config.points import PowerPoint, listed
from ehubd.config.schema import Invalid, Name, NonNegative
from ehubd.devices.base import ELECTRICITY, Horizon, HubDevice, power_problems, within
from ehubd.devices.channels import Channel, Output, Sensor
from ehubd.devices.peak import with_peak
from ehubd.devices.pipes import heat_bus
from ehubd.devices.power_limit import LimitAt
from ehubd.devices.tank import Tank
from ehubd.devices.values import DevicePlan, DeviceSnapshot, Series
from ehubd.statement import Device, Floats, Input, Store, Switch

# States that a machine may report. Each is true while its node is not zero.
DEFROSTING = Channel("defrosting", "defrosting", "state")
BLOCKED = Channel("blocked", "blocked", "state")
FAULT = Channel("fault", "fault", "state")

PAUSE_SECONDS = 900
STEADY_SHARE = 0.5
"""Below this share of its full power, a boiler or a pump may reach its command by switching on and off."""
IDLE_SHARE = 0.02
"""Up to this share of its full power, its meter may show no more than its controls and its own noise."""
_WIRING = {"actuator", "meter", "defrosting", "blocked", "fault"}


def electric_channel(role: str, label: str) -> Channel:
    """Describe a machine's electric power, which is its meter's reading and its command alike."""
    return Channel(
        role,
        label,
        "kW",
        site_key="actuator",
        observed=True,
        averaged=True,
        planned="electric_kw",
        column="/electric_kw",
        metric="electric_power_watts",
        meaning="The metered electric power of a machine.",
        electric=True,
    )


def heat_channel(role: str, label: str, metric: str, meaning: str) -> Channel:
    """The same for a machine that is metered and commanded by its heat."""
    channel = electric_channel(role, label)
    return replace(
        channel, planned="heat_kw", column="/heat_kw", metric=metric, meaning=meaning, electric=False
    )


class Machine(HubDevice):
    """It is planned by one power: that of its first channel.

    If it cools, its heat is cold, and its tank is the mirrored one.
    """

    GUARD_K: ClassVar[float]
    """How far below its band the tank may fall before the fast loop runs this machine flat out."""
    GUARD_END_K: ClassVar[float]
    """How far inside the band the tank must be for the plan to resume."""
    PLANNED_IN_DOUBT: ClassVar[bool] = False
    """Plans count on it under the PLC, while it is not known whether it or only its meter has failed."""
    LAST_RESORT: ClassVar[bool] = False
    """The fast loop gives it more than its plan only at the edge of the tank's band."""
    STARTS_COUNT: ClassVar[bool] = False
    """Plans may switch it, and reports count its starts."""

    serves: Annotated[tuple[Name, ...], BeforeValidator(listed)] = ()
    """The tanks that it fills. By default the hub's first, or else its buildings."""
    actuator: MachineActuator | None = None
    meter: PowerPoint | None = None
    """That power as it really is."""

    @model_validator(mode="after")
    def _setpoint_covers_range(self) -> Self:
        if not isinstance(actuator := self.actuator, PowerSetpoint | LimitSetpoint):
            return self
        if not all(map(actuator.setpoint.admits, (0, self.most_kw))):
            raise Invalid(f"min and max must span 0 to {self.most_kw:g} kW", "actuator", "setpoint")
        if isinstance(actuator, LimitSetpoint) and not actuator.released_value:
            raise Invalid("a limit of 0 would keep the machine off after a release", "actuator", "safe_value")
        if isinstance(actuator, PowerSetpoint) and actuator.released_value > self.most_kw:
            key = "max_electric_kw" if self.channel.electric else "max_heat_kw"
            raise Invalid(f"is above {key}", "actuator", "safe_value")
        return self

    @property
    @abstractmethod
    def most_kw(self) -> float:
        """Its full power."""

    @property
    def least_kw(self) -> float:
        """The least power at which it can be made to run."""
        return self.most_kw if self.actuator and self.actuator.TAKES == "switch" else 0.0

    @property
    def heat_per_kw(self) -> float:
        """The heat that a kilowatt of its power typically gives."""
        return 1.0

    @property
    def best_heat_per_kw(self) -> float:
        """The heat that a kilowatt of its power gives at best."""
        return self.heat_per_kw

    @property
    def idle_kw(self) -> float:
        """Up to this reading of its meter, it is not running."""
        return IDLE_SHARE * self.most_kw

    @property
    def steady_kw(self) -> float:
        """From this command on it runs without a break. Below it, its pauses may be longer in proportion."""
        return STEADY_SHARE * self.most_kw

    @property
    def pause_seconds(self) -> float:
        """For how long it may take no power although it is on."""
        return PAUSE_SECONDS

    @property
    def start_seconds(self) -> float:
        """For how much longer it may take none once it has been switched on."""
        return 0.0

    @property
    def fuel_per_kw(self) -> float:
        """The fuel, or the bought heat, that a kilowatt of its power takes."""
        return 0.0

    def cost_per_kwh(self, local: datetime, electricity_per_kwh: float) -> float:
        """Return what a kilowatt-hour of its power costs at a time in the site's zone."""
        return electricity_per_kwh

    def source_key(self, hub: str) -> str | None:
        """Return the sensor of its source, unless that is the outdoor air."""
        return None

    def heat_per_kw_at(self, source_c: ArrayLike) -> Floats:
        """Return the heat that a kilowatt of its power gives at each source temperature."""
        return np.full_like(np.asarray(source_c, float), self.heat_per_kw)

    def heat_per_kw_into(self, tank: Tank, tank_c: ArrayLike, rated: ArrayLike) -> Floats:
        """Return that at temperatures of a tank, given what `heat_per_kw_at` says."""
        return np.asarray(rated, float)

    def is_like(self, other: "Machine") -> bool:
        """Say whether two machines differ only in their names and their points."""
        same = (self.type, self.least_kw) == (other.type, other.least_kw)
        return same and all(value == getattr(other, key) for key, value in self if key not in _WIRING)

    def is_switched(self, control: Control) -> bool:
        """Say whether plans start and stop it. Otherwise they give its mean power in each step."""
        return False

    def least_planned_kw(self, control: Control) -> float:
        """Return the least power, other than none, that a plan may give it."""
        return 0.0

    def minimum_seconds(self, on: bool, control: Control) -> float:
        """Return how long it must stay on, or off, once it has switched."""
        return 0.0

    def may_rest(self, hub: str, readings: Mapping[str, float], tank_c: float) -> bool:
        """Say whether a controller of its own has good reason to keep it off."""
        return False

    def power_limits(self, hub: str) -> list[LimitAt]:
        """Return its own power limit, if it has one."""
        return []

    def sensors(self, hub: str) -> list[Sensor]:
        limits = (one for limit in self.power_limits(hub) for one in limit.sensors)
        return [self.sensor_of(hub, self.channel, self.meter), *limits]

    def outputs(self, hub: str) -> list[Output]:
        return [self.output_of(hub, self.actuator, self.least_kw, self.most_kw)]

    def statement(self, now: DeviceSnapshot, horizon: Horizon) -> Device:
        """State a power for each tank that it serves, and what limits their sum."""
        weights, allowed_kw = horizon.weights, horizon.allowed_kw[self.name]
        heat = self.heat_per_kw_at((now.source_c or horizon.ambient_c)[: weights.steps])
        flows: dict[str, Floats] = {}
        if not self.channel.electric:
            prices = np.array([self.cost_per_kwh(local, 0.0) for local in horizon.local_times()])
            quadratic, linear = weights.priced(prices, self.most_kw)
        else:
            quadratic, linear = weights.electricity(self.most_kw)
            if horizon.export_price_per_kwh is not None:  # the grid pays for its electricity
                linear, flows = 0 * linear, {ELECTRICITY: np.full(weights.steps, -1.0)}
        switch = self.switch(now, horizon.control)
        inputs = [
            Input(allowed_kw, quadratic, linear, {heat_bus(one): heat, **flows}, switch)
            for one in self.serves
        ]
        if len(inputs) == 1:
            return with_peak(inputs, [1], self.peak_price(), now.month_peak_kw, self.most_kw, horizon)
        zero = np.zeros((weights.steps, 1))
        total = Store(
            np.zeros(1),
            np.zeros((1, 1)),
            np.ones((1, len(inputs))),
            zero,
            zero - 1,
            allowed_kw[:, None],
            math.inf,
        )
        return Device(tuple(inputs), total)

    def against(self, stated: Device, now: DeviceSnapshot, tank: DeviceSnapshot) -> Device:
        """Restate it for the course that the last plan expected of its tank, if it has no compressor."""
        return stated

    def switch(self, now: DeviceSnapshot, control: Control) -> Switch | None:
        return None

    def planned(self, stated: Device, inputs: Floats, states: Floats) -> dict[str, Floats]:
        parts_kw = inputs[: len(self.serves)]
        heat_per_kw = [
            series.flows[heat_bus(one)] for one, series in zip(self.serves, stated.inputs, strict=False)
        ]
        fields = {"cold_kw" if self.COOLS else "heat_kw": (parts_kw * heat_per_kw).sum(axis=0)}
        fields[self.channel.planned] = parts_kw.sum(axis=0)
        return fields | {"parts_kw": parts_kw} if len(parts_kw) > 1 else fields

    def idle(self, steps: int) -> dict[str, Floats]:
        return {self.channel.planned: np.zeros(steps), "cold_kw": np.zeros(steps)}

    def part_kw(self, plan: DevicePlan, served: str) -> Series:
        """Return its planned power for one of those that it serves."""
        return plan.parts_kw[self.serves.index(served)] if plan.parts_kw else self.series(plan)

    def command(self, plan: DevicePlan, index: int, cooling: bool) -> float:
        return within(self.series(plan)[index], self.least_kw, self.most_kw)

    def electric_kw(self, plan: DevicePlan, now: DeviceSnapshot, control: Control) -> Floats | float:
        return np.array(plan.electric_kw) if self.channel.electric else 0.0

    def unavoidable_kw(self, now: DeviceSnapshot, control: Control) -> Floats | float:
        return self.least_planned_kw(control)

    def limit_problems(self, plan: DevicePlan, control: Control) -> Iterator[str]:
        steps = control.horizon_steps
        yield from power_problems(
            self.label, self.series(plan), self.least_planned_kw(control), self.most_kw, steps
        )
        if len(plan.parts_kw) != (len(self.serves) if len(self.serves) > 1 else 0):
            yield f"{self.label}: serves other tanks than in the site file"
        for part_kw in plan.parts_kw:
            yield from power_problems(self.label, part_kw, 0, self.most_kw, steps)

    def run_time_problems(
        self, kw: Series, now: DeviceSnapshot, allowed_kw: Floats, control: Control
    ) -> Iterator[str]:
        """Yield each way in which planned powers switch it too soon."""
        yield from ()


class ElectricMachine(Machine):
    """It turns electricity into heat, and is planned by its electric power."""

    max_electric_kw: NonNegative

    @property
    def most_kw(self) -> float:
        return self.max_electric_kw
