"""A limit on the electric power of a heat pump or of a whole hub, by schedule or from the PLC."""

import math
from collections.abc import Mapping
from datetime import datetime, tzinfo
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from ehubd.config.planning import Control
from ehubd.config.points import NodeId, PowerPoint
from ehubd.config.schema import NonNegative, Positive, Section
from ehubd.config.windows import Window, moments_of_change
from ehubd.devices.channels import Channel, Sensor
from ehubd.statement import Floats


class LimitChannels(NamedTuple):
    """The limit as a power, and as a signal that switches one on."""

    power: Channel
    signal: Channel


def limit_channels(role: str, label: str) -> LimitChannels:
    return LimitChannels(Channel(role, label, "kW"), Channel(f"{role}_signal", f"{label} signal", "state"))


class LimitPeriod(Window):
    """A period with a limit. Zero is a block."""

    max_kw: NonNegative


class PowerLimit(Section):
    """Where several limits hold at once, the lowest counts."""

    schedule: tuple[LimitPeriod, ...] = ()
    point: PowerPoint | None = None
    """It holds the present limit."""
    signal: NodeId | None = None
    """While this is true, as a ripple control receiver's contact is, the limit is `signal_kw`."""
    signal_kw: NonNegative = 0
    expected_minutes: Annotated[Positive, Field(le=10_080)] = 120
    """Plans take a limit from the PLC to last this much longer. Utilities block for two hours at most."""

    def scheduled_kw(self, local: datetime) -> float:
        return min((period.max_kw for period in self.schedule if period.contains(local)), default=math.inf)

    def by_step(self, read_kw: float | None, start: datetime, time_zone: tzinfo, control: Control) -> Floats:
        """Return the lowest limit within each step of the horizon, or infinity where there is none."""
        limits_kw = np.full(control.horizon_steps, math.inf)
        if self.schedule:
            steps = moments_of_change(self.schedule, time_zone, start, control.step, control.horizon_steps)
            limits_kw[:] = [min(map(self.scheduled_kw, moments)) for moments in steps]
        if read_kw is not None:
            lasting = math.ceil(self.expected_minutes / control.step_minutes)
            limits_kw[:lasting] = np.minimum(limits_kw[:lasting], read_kw)
        return limits_kw


class LimitAt(NamedTuple):
    """A limit, with the sensors of its power and its signal."""

    limit: PowerLimit
    sensors: tuple[Sensor, Sensor]

    def read_kw(self, readings: Mapping[str, float]) -> float | None:
        """Return the limit that the PLC sets at present, if it sets one."""
        power, signal = self.sensors
        kw = readings.get(power.key, math.inf)
        if readings.get(signal.key):
            kw = min(kw, self.limit.signal_kw)
        return max(0.0, kw) if math.isfinite(kw) else None
