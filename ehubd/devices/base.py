"""What all devices have in common."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import PrivateAttr

from ehubd.config.actuators import Actuator
from ehubd.config.planning import Control
from ehubd.config.points import Point
from ehubd.config.schema import Section
from ehubd.devices.channels import Channel, Output, Place, Sensor, any_point, any_power, key_of
from ehubd.devices.values import DevicePlan, DeviceSnapshot, Series
from ehubd.statement import Bus, Device, Floats, Weights

HARD_LIMIT_K = 5.0
"""How far outside its band a tank or a room may be, by default, before the PLC gets it back."""
TOLERANCE_KW = 1e-3
"""By how much a plan may miss a limit."""
ELECTRICITY: Bus = "electricity"


@dataclass(frozen=True)
class Horizon:
    """What every device's statement may draw on. Series hold one value a step."""

    control: Control
    weights: Weights
    start: datetime
    time_zone: tzinfo
    ambient_c: Series
    irradiance_w_m2: Series
    allowed_kw: Mapping[str, Floats] = field(default_factory=dict)
    """By name, the most that each machine of the hub being stated may take."""
    export_price_per_kwh: Floats | None = None
    max_export_kw: float = math.inf
    """The terms of that hub's grid connection. With no price it has none, and machines pay for themselves."""

    def local_times(self) -> list[datetime]:
        """Return the middle of each step."""
        middles = (self.start + (index + 0.5) * self.control.step for index in range(self.weights.steps))
        return [middle.astimezone(self.time_zone) for middle in middles]


class Foreseen(NamedTuple):
    """A channel that plans need a forecast of."""

    place: Place
    subject: str
    """See HubDevice.subject."""
    field: str
    """The forecast's field in a snapshot."""
    method: Literal["weather", "daily", "solar", "steady"]
    """What it follows: the outdoor temperature, the time of day, the sun, or nothing."""
    size: float
    """Its usual value, or for `solar` its highest."""
    held_back: Place | None = None
    """The share of the time for which it was less than it could have been."""


class HubDevice(Section):
    """A device of a hub. Its fields are its site keys."""

    CHANNELS: ClassVar[tuple[Channel, ...]]
    """The first has the device's own key."""
    COST_ONLY: ClassVar[bool] = False
    """Only `objective: cost` can plan it, and the strategy `paper` cannot."""
    COOLS: ClassVar[bool] = False
    """It takes part in plans only while its hub cools."""
    ONLY_ONE: ClassVar[bool] = False
    """A hub cannot have two."""
    SNAPSHOT_KEYS: ClassVar[tuple[str, ...]] = ()
    """What a snapshot must say of it."""

    type: str
    _name: str = PrivateAttr("")

    def placed(self, name: str, **resolved: Any) -> Self:
        """Return a copy that knows its name, with the keys whose defaults depend on its hub."""
        device = self.model_copy(update=resolved)
        device._name = name
        return device

    @property
    def name(self) -> str:
        return self._name or self.type

    @property
    def channel(self) -> Channel:
        return self.CHANNELS[0]

    @property
    def label(self) -> str:
        """What messages call it."""
        return self.channel.label if self.name == self.type else f"{self.channel.label} {self.name}"

    def key(self, hub: str, channel: Channel | None = None) -> str:
        """Return `HUB/NAME`, or for a further channel `HUB/NAME/ROLE`.

        A device that is named after its type leaves out the name there.
        """
        name = self.name
        if channel is None or channel is self.channel:
            return key_of(hub, name)
        return key_of(hub, channel.role) if name == self.type else key_of(hub, name, channel.role)

    def subject(self, hub: str) -> str:
        """Return the name under which all that is learned of it is stored: its hub's, or else its key."""
        return hub if self.name == self.type else self.key(hub)

    def place(self, hub: str, channel: Channel) -> Place:
        return Place(self.key(hub, channel), hub, channel, self.name)

    def sensor_of(self, hub: str, channel: Channel, point: Point | str | None) -> Sensor:
        return Sensor(self.key(hub, channel), hub, channel, self.name, any_point(channel.unit, point))

    def output_of(self, hub: str, actuator: Actuator | None, least: float, most: float) -> Output:
        return Output(self.key(hub), hub, self.channel, self.name, actuator or any_power(), least, most)

    @abstractmethod
    def sensors(self, hub: str) -> list[Sensor]:
        """Return all that can be measured on it."""

    def outputs(self, hub: str) -> list[Output]:
        """Return all that can be commanded on it."""
        return []

    def foreseen(self, hub: str) -> list[Foreseen]:
        return []

    def peak_price(self) -> float:
        """Return what a month costs for each kilowatt of the highest quarter-hour mean on its channel."""
        return 0.0

    def owes_a_change(self, hub: str, readings: Mapping[str, float], still_seconds: float) -> bool:
        """Say whether its own readings prove that they cannot all have stood still for so long."""
        return False

    @abstractmethod
    def statement(self, now: DeviceSnapshot, horizon: Horizon) -> Device:
        """Return its variables, limits and cost, for the planner."""

    def planned(self, stated: Device, inputs: Floats, states: Floats) -> dict[str, Floats]:
        """Return its fields of a plan, given (inputs, steps) and (steps, states) of its own statement."""
        return {}

    def idle(self, steps: int) -> dict[str, Floats]:
        """Return its fields of a plan in which it takes no part."""
        return {}

    def series(self, plan: DevicePlan) -> Series:
        """Return what a plan holds for its own channel."""
        series: Series = getattr(plan, self.channel.planned)
        return series

    def command(self, plan: DevicePlan, index: int, cooling: bool) -> float:
        """Return the command of one step of a verified plan, with the solver's tolerance taken out."""
        return round(self.series(plan)[index], 3)

    def electric_kw(self, plan: DevicePlan, now: DeviceSnapshot, control: Control) -> Floats | float:
        """Return what it takes from its hub's electricity under a plan."""
        return 0.0

    def unavoidable_kw(self, now: DeviceSnapshot, control: Control) -> Floats | float:
        """Return the electricity that it may take even though the grid's limit is passed."""
        return 0.0

    def limit_problems(self, plan: DevicePlan, control: Control) -> Iterator[str]:
        """Yield each way in which a plan is beyond it, whatever its state."""
        yield from ()

    def state_problems(self, plan: DevicePlan, now: DeviceSnapshot, control: Control) -> Iterator[str]:
        """Yield each way in which a plan that is within its range does not fit its state."""
        yield from ()


def series_problems(what: str, values: Sequence[float], steps: int) -> Iterator[str]:
    """Check that a series has a number for each step."""
    if len(values) != steps:
        yield f"{what}: has {len(values)} steps"
    elif not np.isfinite(values).all():
        yield f"{what}: is not finite"


def power_problems(what: str, kw: Sequence[float], least: float, most: float, steps: int) -> Iterator[str]:
    """Check a series that is, in each step, either zero or between two limits."""
    values = np.array(kw)
    if found := list(series_problems(what, kw, steps)):
        yield from found
    elif values.min() < -TOLERANCE_KW or values.max() > most + TOLERANCE_KW:
        yield f"{what}: leaves the range from 0 to {most:g} kW"
    elif np.any((values > TOLERANCE_KW) & (values < least - TOLERANCE_KW)):
        yield f"{what}: runs below its minimum of {least:g} kW"


def within(kw: float, least_kw: float, most_kw: float) -> float:
    """Return a planned power as a command: zero, or inside a range."""
    if least_kw == most_kw and kw < most_kw / 2:
        return 0.0  # a machine that is only switched takes the nearer state
    return 0.0 if kw <= TOLERANCE_KW else min(most_kw, max(least_kw, round(kw, 3)))
