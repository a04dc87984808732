"""Channels: what a device measures and is commanded by, described so that nothing else need know the device.

A key begins with its agent, as in `plant/buffer` or `dfab/zones/371`. A zone's
thermometer and its valve share a key, as do a machine's meter and its setpoint.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from ehubd.config.actuators import Actuator, Handshake, PercentValve, PowerSetpoint
from ehubd.config.points import Point
from ehubd.config.schema import MAX_MAGNITUDE

Unit = Literal["degC", "kW", "W/m2", "percent", "state"]

WRITTEN = ("setpoint", "enable", "block", "request", "watchdog")
"""The purposes of the nodes that the daemon writes."""
WORKING_KW = 0.5
"""A device works if its meter shows this power."""

_PLAUSIBLE: dict[Unit, tuple[float, float]] = {"degC": (-90, 200), "W/m2": (-100, 2000), "percent": (0, 100)}
PLANTS_OWN_CONTROLLER = Handshake.model_construct(request="", acknowledge="", watchdog="")


@dataclass(frozen=True, eq=False)
class Channel:
    """One quantity of one kind of device. A name that is empty means that the quantity has none there."""

    role: str
    """The word for it in keys."""
    label: str
    unit: Unit
    site_key: str = ""
    """Where a site file must give its point for the daemon to run, below its device. `{}` is a zone."""
    observed: bool = False
    """Observations hold it."""
    averaged: bool = False
    """An observation holds its mean since the last one, and not its latest reading."""
    planned: str = ""
    """Its field in the plan of its device or building."""
    column: str = ""
    """What follows its key in the name of its exported column; for the weather, the whole name."""
    metric: str = ""
    meaning: str = ""
    """The help of that metric."""
    electric: bool = False
    """It is a machine's power that the electricity bill counts."""
    on_balance: bool = False
    """It belongs to an electricity balance, and to no machine."""


@lru_cache(maxsize=2**16)
def key_of(agent: str, role: str, part: str = "") -> str:
    """Return the key of a sensor or actuator."""
    words = (agent, "zones" if role == "zone" else role, part)
    return "/".join(word.replace("%", "%25").replace("/", "%2F") for word in words if word)


@dataclass(frozen=True)
class Place:
    """One channel of one device of a site."""

    key: str
    agent: str
    channel: Channel
    part: str
    """The name of its device or zone, or the hub of a supply valve."""

    @property
    def role(self) -> str:
        return self.channel.role


@dataclass(frozen=True)
class Sensor(Place):
    """Something that can be measured. If the site names no point for it, its point has no node."""

    point: Point

    @property
    def wired(self) -> bool:
        return bool(self.point.node)

    @property
    def is_essential(self) -> bool:
        """Whether it shows the state of a store, such as a room or a tank, without which no plan holds."""
        return bool(self.channel.planned) and self.channel.unit != "kW"


@dataclass(frozen=True)
class Output(Place):
    """Something that can be commanded: to zero, or from `least` to `most` in its channel's unit.

    If the site names no actuator for it, it takes any such value, and has a controller to fall back on.
    """

    actuator: Actuator
    least: float
    most: float
    most_cold: float = 0
    """What a zone's open valve takes away while its pipes carry cold."""

    @property
    def wired(self) -> bool:
        return bool(self.actuator.setpoint.node)

    @property
    def is_valve(self) -> bool:
        return self.actuator.IS_VALVE

    @property
    def in_celsius(self) -> bool:
        """Whether its command is a temperature, which a thermostat of its own then holds."""
        return self.actuator.TAKES == "temperature"

    @property
    def falls_back(self) -> bool:
        """Whether a release leaves some controller in charge of it."""
        return self.actuator.handshake is not None or self.actuator.OWN_CONTROLLER

    def effect(self, command: float) -> float | None:
        """Return the opening or the power that a command brings about. None if a thermostat decides."""
        return self.actuator.effect(command, self.most)

    def nodes(self) -> dict[str, str]:
        """Return its node ids by purpose: those in WRITTEN, acknowledge, and feedback N."""
        actuator = self.actuator
        nodes = {"setpoint": actuator.setpoint.node}
        if handshake := actuator.handshake:
            nodes |= {name: getattr(handshake, name) for name in ("request", "acknowledge", "watchdog")}
        return nodes | actuator.further_nodes()


def any_point(unit: Unit, point: Point | str | None = None) -> Point:
    """Return a point as it is, or else one that admits all that is plausible. A state's is its node alone."""
    if isinstance(point, Point):
        return point
    low, high = _PLAUSIBLE.get(unit, (-10 * MAX_MAGNITUDE, 10 * MAX_MAGNITUDE))
    return Point.model_construct(node=point or "", unit=unit, min=low, max=high)


def any_power() -> Actuator:
    """Return the actuator of a device for which the site names none."""
    return PowerSetpoint.model_construct(setpoint=any_point("kW"), handshake=PLANTS_OWN_CONTROLLER)


def sensor(agent: str, channel: Channel, point: Point | str | None, part: str = "") -> Sensor:
    """Place a sensor that belongs to no device of a hub."""
    return Sensor(key_of(agent, channel.role, part), agent, channel, part, any_point(channel.unit, point))


def valve(
    agent: str, channel: Channel, part: str, actuator: Actuator | None, most: float, most_cold: float = 0
) -> Output:
    """Place a valve that gives `most` when it is fully open."""
    actuator = actuator or PercentValve.model_construct(
        type="percent", setpoint=any_point("percent"), handshake=PLANTS_OWN_CONTROLLER
    )
    return Output(key_of(agent, channel.role, part), agent, channel, part, actuator, 0, most, most_cold)
