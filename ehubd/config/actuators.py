"""The ways in which a valve or a machine can be commanded.

The loop gives a command: an opening from 0 to 1, a power, a temperature, a bit or a mode. An actuator says
which setpoint that takes, and which values of its nodes. `least` and `most` are the range of its device.
"""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ehubd.config.points import NodeId, Point, PositionPoint, PowerPoint, TemperaturePoint, listed
from ehubd.config.schema import Celsius, Invalid, NonNegative, Number, Positive, Section

SG_BLOCKED, SG_NORMAL, SG_RECOMMENDED = 1.0, 2.0, 3.0
"""SG-Ready's modes. The fourth may switch on a heating rod, and is never used."""
EEPROM_WRITES = 24
"""A day. In heating seasons of 200 days, 100,000 writes then last 20 years."""
ROUNDING_K = 0.5
"""A PLC may round a setpoint to whole kelvins."""

Ranges = list[tuple[float, float]]
WriteBudget = Annotated[int, Field(ge=8, le=86400)] | None


class Handshake(Section):
    """Three Boolean nodes: the daemon requests and toggles the watchdog, the PLC acknowledges."""

    request: NodeId
    acknowledge: NodeId
    watchdog: NodeId
    rewrite_setpoint: bool = False
    """Write the setpoint at every heartbeat, not only on a change, for a PLC that needs it."""


class _Actuator(Section):
    OWN_CONTROLLER: ClassVar[bool] = False
    """The machine or room keeps a thermostat of its own, which a release leaves in charge."""
    IS_VALVE: ClassVar[bool] = False
    TAKES: ClassVar[Literal["amount", "temperature", "switch"]] = "amount"
    """What its command is: an opening or a power, a temperature for its thermostat, or a bit or a mode."""

    handshake: Handshake | None = None

    def command_ranges(self, least: float, most: float) -> Ranges:
        return [(0, 1)] if self.IS_VALVE else [(0, 0), (least, most)]

    def effect(self, command: float, most: float) -> float | None:
        """Return the opening or the power that a command brings about. None if a thermostat decides."""
        return command

    def setpoint_for(self, command: float) -> float:
        return command

    def held_by(self, setpoint: float, most: float) -> float | None:
        """Return the opening or the power that a setpoint stands for. None if a thermostat decides."""
        return self.effect(setpoint, most)

    def further_nodes(self) -> dict[str, str]:
        """Return by purpose its nodes beside setpoint and handshake."""
        return {}

    def contacts(self, setpoint: float) -> dict[str, float]:
        """Return by purpose the bits that a setpoint takes."""
        return {}

    def setpoint_of_contacts(self, values: Mapping[str, float | None]) -> float | None:
        """Return the setpoint that its nodes amount to, where their bits decide it."""
        return None


def _numbered(feedback: tuple[str, ...]) -> dict[str, str]:
    return {f"feedback {number}": node for number, node in enumerate(feedback, start=1)}


class _Numeric(_Actuator):
    setpoint: Point
    safe_value: Number | None = None
    """What a release leaves in the setpoint, in °C, kW or percent. Required without a handshake."""

    @model_validator(mode="after")
    def _has_safe_state(self) -> Self:
        if self.handshake is None and self.safe_value is None:
            raise Invalid("is required for an actuator with no handshake", "safe_value")
        self.require_admitted("safe_value")
        return self

    def require_admitted(self, *keys: str) -> None:
        for key in keys:
            if (value := getattr(self, key)) is not None and not self.setpoint.admits(value):
                raise Invalid(f"{value:g} lies outside the setpoint's min and max", key)

    @property
    def released_value(self) -> float:
        """What a release leaves in the setpoint."""
        return self.safe_value or 0.0


class _Thermostat(_Numeric):
    """A thermostat that is given the temperature to hold."""

    OWN_CONTROLLER = True
    TAKES = "temperature"

    def command_ranges(self, least: float, most: float) -> Ranges:
        return [self.setpoint.limits]

    def effect(self, command: float, most: float) -> float | None:
        return None


class _Bit(_Actuator):
    TAKES = "switch"

    def command_ranges(self, least: float, most: float) -> Ranges:
        return [(0, 0), (1, 1)]


def _bit(node: str) -> Point:
    return Point.model_construct(node=node, unit="state", min=0, max=1)


class ThermostatValve(_Numeric):
    """An on/off valve, opened and closed by overriding its thermostat. The defaults are NEST's."""

    IS_VALVE = True

    type: Literal["thermostat"]
    setpoint: TemperaturePoint
    open_c: Celsius = 28
    closed_c: Celsius = 10
    neutral_c: Celsius = 22
    min_pulse_seconds: NonNegative = 180
    feedback: Annotated[tuple[NodeId, ...], BeforeValidator(listed)] = ()
    """Boolean nodes, true while a valve of this zone is open."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        self.require_order("closed_c", "neutral_c")
        self.require_order("neutral_c", "open_c")
        self.require_admitted("open_c", "closed_c", "neutral_c")
        return self

    @property
    def released_value(self) -> float:
        return self.neutral_c if self.safe_value is None else self.safe_value

    def setpoint_for(self, command: float) -> float:
        return self.open_c if command else self.closed_c

    def held_by(self, setpoint: float, most: float) -> float | None:
        from_ends_k = min(abs(self.released_value - end_c) for end_c in (self.open_c, self.closed_c))
        if abs(setpoint - self.released_value) <= ROUNDING_K and from_ends_k > ROUNDING_K:
            return None
        if setpoint >= self.open_c - ROUNDING_K:
            return 1.0
        return 0.0 if setpoint <= self.closed_c + ROUNDING_K else None

    def further_nodes(self) -> dict[str, str]:
        return _numbered(self.feedback)


class PercentValve(_Numeric):
    """A valve that takes its position, 0 to 100 %. Heat is taken to follow position linearly."""

    IS_VALVE = True

    type: Literal["percent"]
    setpoint: PositionPoint
    feedback: PositionPoint | None = None

    @model_validator(mode="after")
    def _full_stroke(self) -> Self:
        if not (self.setpoint.admits(0) and self.setpoint.admits(100)):
            raise Invalid("min and max must span 0 to 100", "setpoint")
        return self

    def setpoint_for(self, command: float) -> float:
        return float(round(100 * command))

    def held_by(self, setpoint: float, most: float) -> float | None:
        return min(1, max(0, setpoint / 100))

    def further_nodes(self) -> dict[str, str]:
        return _numbered((self.feedback.node,) if self.feedback else ())


class RoomSetpoint(_Thermostat):
    """A room's own thermostat, which is given the temperature that the plan expects."""

    IS_VALVE = True

    type: Literal["setpoint"]
    setpoint: TemperaturePoint
    safe_value: Number
    writes_per_day: WriteBudget = EEPROM_WRITES
    feedback: Annotated[tuple[NodeId, ...], BeforeValidator(listed)] = ()
    """Boolean nodes, true while a valve of this zone is open."""

    def further_nodes(self) -> dict[str, str]:
        return _numbered(self.feedback)


class PowerSetpoint(_Numeric):
    """A machine that takes its electric power, with a Boolean node that is true while it is to run."""

    type: Literal["power"] = "power"
    setpoint: PowerPoint
    enable: NodeId | None = None
    writes_per_day: WriteBudget = None

    def further_nodes(self) -> dict[str, str]:
        return {"enable": self.enable} if self.enable else {}

    def contacts(self, setpoint: float) -> dict[str, float]:
        return {"enable": float(setpoint > 0)}

    def setpoint_of_contacts(self, values: Mapping[str, float | None]) -> float | None:
        return 0.0 if values.get("enable") == 0 else None


class LimitSetpoint(_Numeric):
    """A machine that runs on its own thermostat, at no more than a power. Zero stops it."""

    OWN_CONTROLLER = True

    type: Literal["limit"]
    setpoint: PowerPoint
    writes_per_day: WriteBudget = None

    @model_validator(mode="after")
    def _has_safe_state(self) -> Self:
        self.require_admitted("safe_value")
        return self

    @property
    def released_value(self) -> float:
        return self.setpoint.limits[1] if self.safe_value is None else self.safe_value

    def effect(self, command: float, most: float) -> float | None:
        return min(command, most)


class TemperatureSetpoint(_Thermostat):
    """A machine whose own thermostat takes a temperature of the tank, or of the flow into it."""

    type: Literal["temperature"]
    setpoint: TemperaturePoint
    safe_value: Number
    hysteresis_k: Annotated[Positive, Field(le=20)] = 2
    """Between its start and its stop."""
    above_tank_k: Annotated[Number, Field(ge=-20, le=30)] = 0
    """How far the setpoint lies above the tank's mean temperature, as that of a flow does."""
    writes_per_day: WriteBudget = EEPROM_WRITES


class EnableBit(_Bit):
    """A machine that runs on its own thermostat, at its full power, while a Boolean node is true."""

    OWN_CONTROLLER = True

    type: Literal["enable"]
    enable: NodeId
    writes_per_day: WriteBudget = None

    @property
    def setpoint(self) -> Point:
        return _bit(self.enable)

    @property
    def released_value(self) -> float:
        return 1.0

    def effect(self, command: float, most: float) -> float | None:
        return most if command else 0.0


class SgReady(_Bit):
    """A heat pump with SG-Ready's two contacts. Its setpoint is the number of a mode."""

    OWN_CONTROLLER = True

    type: Literal["sg_ready"]
    block: NodeId
    """The first contact."""
    boost: NodeId
    """The second contact."""
    max_block_minutes: Annotated[NonNegative, Field(le=120)] = 120
    writes_per_day: WriteBudget = None

    @property
    def setpoint(self) -> Point:
        return _bit(self.boost)

    @property
    def released_value(self) -> float:
        return SG_NORMAL

    def command_ranges(self, least: float, most: float) -> Ranges:
        return [(mode, mode) for mode in (SG_BLOCKED, SG_NORMAL, SG_RECOMMENDED)]

    def effect(self, command: float, most: float) -> float | None:
        return {SG_BLOCKED: 0.0, SG_RECOMMENDED: most}.get(command)

    def further_nodes(self) -> dict[str, str]:
        return {"block": self.block}

    def contacts(self, setpoint: float) -> dict[str, float]:
        return {"setpoint": float(setpoint == SG_RECOMMENDED), "block": float(setpoint == SG_BLOCKED)}

    def setpoint_of_contacts(self, values: Mapping[str, float | None]) -> float | None:
        if values["setpoint"]:
            return SG_RECOMMENDED
        return SG_BLOCKED if values["block"] else SG_NORMAL


class ChangeoverBit(_Bit):
    """A changeover that takes a Boolean node, which is true for cooling."""

    cool: NodeId
    handshake: Handshake

    @property
    def setpoint(self) -> Point:
        return _bit(self.cool)

    @property
    def released_value(self) -> float:
        return 0.0


def _power_by_default(value: Any) -> Any:
    return {"type": "power", **value} if isinstance(value, dict) else value


_Valve = ThermostatValve | PercentValve | RoomSetpoint
_Machine = PowerSetpoint | LimitSetpoint | TemperatureSetpoint | EnableBit | SgReady
Valve = Annotated[_Valve, Field(discriminator="type")]
MachineActuator = Annotated[_Machine, Field(discriminator="type"), BeforeValidator(_power_by_default)]
Actuator = _Valve | _Machine | ChangeoverBit
