"""What every device that heats or cools one of a hub's tanks has in common."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator

from ehubd.config.actuators import EnableBit, LimitSetpoint, MachineActuator, PowerSetpoint, SgReady
from ehubd.config.planning import Control
from ehubd.config.points import PowerPoint
from ehubd.config.schema import Invalid, NonNegative
from ehubd.devices.base import HubDevice, power_problems
from ehubd.devices.channels import Channel, Output, Sensor, power, sensor
from ehubd.devices.power_limit import LimitChannels, PowerLimit
from ehubd.statement import Floats

# States that a machine may report. Each is true while its node is not zero.
DEFROSTING = Channel("defrosting", "defrosting", "state")
BLOCKED = Channel("blocked", "blocked", "state")
FAULT = Channel("fault", "fault", "state")

PAUSE_SECONDS = 900
STEADY_SHARE = 0.5
"""Below this share of its full power, a boiler or a pump may reach its command by switching on and off."""
IDLE_SHARE = 0.02
"""Up to this share of its full power, its meter may show no more than its controls and its own noise."""


def electric_channel(role: str, label: str) -> Channel:
    """Describe a machine's electric power, which is its meter's reading and its command alike."""
    return Channel(
        role,
        label,
        "kW",
        site_key=f"{role}.actuator",
        observed=f"{role}_kw",
        averaged=True,
        planned=f"{role}_kw",
        column="/electric_kw",
        metric="electric_power_watts",
        electric=True,
    )


@dataclass(frozen=True)
class RunState:
    """What the control loop knows of a machine when a step begins."""

    on: bool = False
    minutes: float | None = None
    """For how long it has been on, or off. None: long enough to switch."""
    available: bool = True


class Machine(HubDevice):
    """It heats the hub's tank, and is planned by one power: that of its first channel."""

    COOLS: ClassVar[bool] = False
    """It cools the cold tank instead. Its heat is then cold, and the tank is the mirrored one."""
    GUARD_K: ClassVar[float]
    """How far below its band the tank may fall before the fast loop runs this machine flat out."""
    GUARD_END_K: ClassVar[float]
    """How far inside the band the tank must be for the plan to resume."""
    PLANNED_IN_DOUBT: ClassVar[bool] = False
    """Plans count on it under the PLC, while it is not known whether it or only its meter has failed."""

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
    def channel(self) -> Channel:
        return self.CHANNELS[0]

    @property
    @abstractmethod
    def most_kw(self) -> float:
        """Its full power."""

    @property
    def least_kw(self) -> float:
        """The least power at which it can be made to run."""
        return self.most_kw if isinstance(self.actuator, EnableBit | SgReady) else 0.0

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

    def heat_per_kw_at(self, source_c: ArrayLike) -> Floats:
        """Return the heat that a kilowatt of its power gives at each source temperature."""
        return np.full_like(np.asarray(source_c, float), self.heat_per_kw)

    def least_mean_kw(self, control: Control) -> float:
        """Return the least power, other than none, that a plan may give it as a step's mean."""
        return 0.0

    def minimum_seconds(self, on: bool, control: Control) -> float:
        """Return how long it must stay on, or off, once it has switched."""
        return 0.0

    def snapshot_fields(self, state: RunState) -> dict[str, Any]:
        """Return what a snapshot says of its run state."""
        return {f"{self.channel.role}_available": state.available}

    def power_limits(self) -> list[tuple[PowerLimit, LimitChannels]]:
        """Return its own power limit, if it has one, with the channels that bring it from the PLC."""
        return []

    def usable_kw(self, now: Any) -> float:
        """Return the most that it can take in its present state."""
        return self.most_kw if getattr(now, f"{self.channel.role}_available") else 0.0

    def run_time_problems(self, plan: Any, now: Any, allowed_kw: Floats, control: Control) -> Iterator[str]:
        """Yield each way in which a plan switches it too soon."""
        yield from ()

    def sensors(self, hub: str) -> list[Sensor]:
        limits = (one for limit, channels in self.power_limits() for one in limit.sensors(hub, channels))
        return [sensor(hub, self.channel, self.meter), *limits]

    def outputs(self, hub: str) -> list[Output]:
        return [power(hub, self.channel, self.actuator, self.least_kw, self.most_kw)]

    def limit_problems(self, plan: Any, control: Control) -> Iterator[str]:
        kw = getattr(plan, self.channel.planned)
        return power_problems(
            self.channel.label, kw, self.least_mean_kw(control), self.most_kw, control.horizon_steps
        )


class ElectricMachine(Machine):
    """It turns electricity into heat, and is planned by its electric power."""

    max_electric_kw: NonNegative

    @property
    def most_kw(self) -> float:
        return self.max_electric_kw
