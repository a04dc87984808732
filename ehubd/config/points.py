"""OPC-UA points: nodes with a unit and a plausible range."""

import math
import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, model_validator

from ehubd.config.schema import Invalid, Number, Positive, Section, suggest

Quantity = Literal["temperature", "power", "irradiance", "position", "state"]

FLOAT_ERROR = 1e-7
"""Relative: a Float node shows 12.8 as 12.8000002."""

# value in °C, kW, W/m² or % = value in the unit × factor + offset
_UNITS: dict[str, tuple[Quantity, float, float]] = {
    "degC": ("temperature", 1, 0),
    "degF": ("temperature", 5 / 9, -160 / 9),
    "K": ("temperature", 1, -273.15),
    "W": ("power", 1e-3, 0),
    "kW": ("power", 1, 0),
    "MW": ("power", 1e3, 0),
    "W/m2": ("irradiance", 1, 0),
    "percent": ("position", 1, 0),
    "state": ("state", 1, 0),
}
_SPELLINGS = {"°C": "degC", "C": "degC", "°F": "degF", "kw": "kW", "W/m²": "W/m2", "%": "percent"}
_NODE_ID = re.compile(
    r"(ns=\d{1,5};|nsu=[^;]+;)?(i=\d{1,10}|s=.+|g=[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12})"
)


def _node_id(text: str) -> str:
    if not _NODE_ID.fullmatch(text := text.strip()):
        raise ValueError(f"{text[:60]!r} is not a node id such as ns=2;s=Room.Temperature or ns=2;i=1001")
    return text


def _unit(text: str) -> str:
    if (unit := _SPELLINGS.get(text, text)) not in _UNITS:
        raise ValueError(
            f"unknown unit {text!r}; {suggest(text, [unit for unit in _UNITS if unit != 'state'])}"
        )
    return unit


def listed(value: Any) -> Any:
    """Let a single item stand for a list of one."""
    return [value] if isinstance(value, str) else value


NodeId = Annotated[str, AfterValidator(_node_id)]


class Point(Section):
    """A numeric node. `min` and `max` bound its plausible values, in `unit`."""

    node: NodeId
    unit: Annotated[str, AfterValidator(_unit)]
    min: Number
    max: Number
    scale: Number = 1
    offset: Number = 0
    """The value in `unit` is the node's value × scale + offset. Tenths have a scale of 0.1."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        self.require_order("min", "max")
        if abs(self.scale) < 1e-9:
            raise Invalid("must not be zero", "scale")
        return self

    @property
    def quantity(self) -> Quantity:
        return _UNITS[self.unit][0]

    @property
    def limits(self) -> tuple[float, float]:
        """`min` and `max` in °C, kW, W/m² or percent."""
        _, factor, offset = _UNITS[self.unit]
        return self.min * factor + offset, self.max * factor + offset

    @property
    def count(self) -> float:
        """How much a change of the node's value by one is, in K, kW, W/m² or percent."""
        return abs(self.scale) * _UNITS[self.unit][1]

    def from_server(self, value: float) -> float:
        """Convert the node's value to °C, kW, W/m² or percent."""
        _, factor, offset = _UNITS[self.unit]
        return round((value * self.scale + self.offset) * factor + offset, 9)

    def to_server(self, value: float) -> float:
        """Convert a value in °C, kW, W/m² or percent to the node's."""
        return (self.in_unit(value) - self.offset) / self.scale

    def in_unit(self, value: float) -> float:
        """Convert a value in °C, kW, W/m² or percent to the point's unit."""
        _, factor, offset = _UNITS[self.unit]
        return (value - offset) / factor

    def admits(self, value: float) -> bool:
        """Say whether a value in °C, kW, W/m² or percent lies in the plausible range."""
        low, high = self.limits
        slack = FLOAT_ERROR * max(abs(low), abs(high))
        return low - slack <= value <= high + slack

    def problem(self, value: float) -> str:
        """Say what is wrong with such a value taken alone, if anything."""
        if not math.isfinite(value):
            return f"reads {value}"
        if not self.admits(value):
            return f"reads {self.in_unit(value):g}, outside {self.min:g} to {self.max:g} {self.unit}"
        return ""


def _measuring(quantity: Quantity) -> AfterValidator:
    def check(point: Point) -> Point:
        if point.quantity != quantity:
            units = ", ".join(unit for unit, (kind, *_) in _UNITS.items() if kind == quantity)
            raise Invalid(f"{point.unit} is no unit of {quantity}; choose from {units}", "unit")
        return point

    return AfterValidator(check)


TemperaturePoint = Annotated[Point, _measuring("temperature")]
PowerPoint = Annotated[Point, _measuring("power")]
IrradiancePoint = Annotated[Point, _measuring("irradiance")]
PositionPoint = Annotated[Point, _measuring("position")]


class Thermometer(Point):
    """A temperature point with the limits that tell a failed sensor from a working one."""

    max_jump_k: Positive | None = None
    """A larger change between two readings is a spike. Default: 3 for a room, 8 for a tank or outdoors."""
    stuck_hours: Positive | None = None
    """How long the value may stand perfectly still while its heat input changes. Default: see docs."""


ThermometerPoint = Annotated[Thermometer, _measuring("temperature")]
