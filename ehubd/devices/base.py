"""What all devices have in common."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from typing import Any, ClassVar

import numpy as np
from pydantic import ConfigDict

from ehubd.config.planning import Control
from ehubd.config.schema import Section
from ehubd.devices.channels import Channel, Output, Sensor
from ehubd.statement import Device, Floats, Weights

HARD_LIMIT_K = 5.0
"""How far outside its band a tank or a room may be, by default, before the PLC gets it back."""
TOLERANCE_KW = 1e-3
"""By how much a plan may miss a limit."""

Series = tuple[float, ...]
"""One value a step. Powers are means over the step; temperatures are predictions for its end."""


class PlanPart(Section):
    """Some fields of a plan."""

    # A solver's NaN has to reach the check that reports it.
    model_config = ConfigDict(allow_inf_nan=True)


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
    """By role, the most that each machine of the hub being stated may take."""
    export_price_per_kwh: Floats = field(default_factory=lambda: np.zeros(1))
    max_export_kw: float = math.inf
    """The terms of that hub's grid connection."""
    others: tuple[Device, ...] = ()
    """For the grid connection, the statements of that hub's other devices."""


class HubDevice(Section):
    """A device of a hub. `now` is the hub's part of a snapshot, and `plan` its part of a plan."""

    CHANNELS: ClassVar[tuple[Channel, ...]]
    """The first is the one that plans hold a series for, if they hold any."""
    COST_ONLY: ClassVar[bool] = False
    """Only `objective: cost` can plan it, and the strategy `paper` cannot."""
    SNAPSHOT_KEYS: ClassVar[tuple[str, ...]] = ()
    """What a snapshot must say of it."""

    @abstractmethod
    def sensors(self, hub: str) -> list[Sensor]:
        """Return all that can be measured on it."""

    def outputs(self, hub: str) -> list[Output]:
        """Return all that can be commanded on it."""
        return []

    @abstractmethod
    def statement(self, now: Any, horizon: Horizon) -> Device:
        """Return its variables, limits and cost, for the planner."""

    def planned(self, stated: Device, inputs: Floats, states: Floats) -> dict[str, Floats]:
        """Return its fields of a plan, given (inputs, steps) and (steps, states) of its own statement."""
        if not (name := self.CHANNELS[0].planned):
            return {}
        return {name: states[:, 0] if stated.store else inputs[0]}

    def limit_problems(self, plan: Any, control: Control) -> Iterator[str]:
        """Yield each way in which a plan is beyond it, whatever its state."""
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
