"""The process image: every point of a site, read from the plant on demand and written to the PLC."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, cast

from asyncua import ua

from ehubd.config.actuators import PercentValve
from ehubd.config.points import Point
from ehubd.devices.channels import WRITTEN, Output, Sensor, key_of
from ehubd.devices.plc import LIFE_COUNTER, PLC, RUN_STATE
from ehubd.wiring import sensors
from ehubd_hil.plant.arrays import Floats
from ehubd_hil.server.faults import Faults
from ehubd_hil.server.plc import Plc

GOOD: int = ua.StatusCodes.Good
KEPT_WRITES = 500_000
INT16_ERROR = 32767
"""What an input card shows for a broken wire."""

Reading = tuple[float | bool, int]


class Write(NamedTuple):
    """One value that a client tried to write."""

    seconds: float
    """The plant's, since 1970."""
    key: str
    """Of the sensor or actuator, or else the node id."""
    purpose: str
    value: object
    """As sent."""
    status: str
    """The name of the status code, such as `Good`."""
    obeyed: bool = True
    """The plant followed this actuator's setpoint at the time."""


@dataclass
class Register:
    """One node."""

    key: str
    purpose: str
    """`sensor`, or one of `Output.nodes`."""
    type: ua.VariantType
    read: Callable[[], Reading]
    last: Reading | None = None
    shown: ua.DataValue = field(default_factory=ua.DataValue)

    @property
    def writable(self) -> bool:
        return self.purpose in WRITTEN


def _node_type(point: Point) -> ua.VariantType:
    """Return Float, or for a point with a scale the shortest whole number that holds its range."""
    if point.scale == 1:
        return ua.VariantType.Float
    fits = all(abs(point.to_server(limit)) < INT16_ERROR for limit in point.limits)
    return ua.VariantType.Int16 if fits else ua.VariantType.Int32


def _as_type(value: float, kind: ua.VariantType) -> float | int | bool:
    if kind == ua.VariantType.Float:
        return float(value)
    if kind == ua.VariantType.Boolean:
        return bool(value)
    most = INT16_ERROR if kind == ua.VariantType.Int16 else 2**31 - 1
    return round(min(max(value, -most), most)) if math.isfinite(value) else most


class Image:
    """The registers by their node ids in the site file. They outlive a restart of the server."""

    def __init__(self, plc: Plc, faults: Faults) -> None:
        self._plc, self._plant, self._faults = plc, plc.plant, faults
        self._readings: dict[str, Floats] = {}
        self.writes: deque[Write] = deque(maxlen=KEPT_WRITES)
        self.registers: dict[str, Register] = {}
        for channel in plc.channels.values():
            for purpose, node in channel.output.nodes().items():
                if purpose in WRITTEN or node not in self.registers:
                    self.registers[node] = self._output_register(channel.output, purpose)
        self._frozen: dict[tuple[str, str], Reading] = {}
        self._began = plc.plant.seconds
        for key, sensor in sensors(plc.plant.site).items():
            register = Register(key, "sensor", _node_type(sensor.point), partial(self._sense, sensor))
            if sensor.channel.unit == "state":
                register.type = ua.VariantType.Int32 if sensor.agent == PLC else ua.VariantType.Boolean
            self.registers.setdefault(sensor.point.node, register)
        roles = {sensor.role for sensor in sensors(plc.plant.site).values()}
        self._places = {key: n for role in roles for n, key in enumerate(self._plant.places(role))}

    def _output_register(self, output: Output, purpose: str) -> Register:
        channel, plant = self._plc.channels[output.key], self._plant
        index, actuator = plant.layout.index[output.key], output.actuator
        position = actuator.feedback if isinstance(actuator, PercentValve) else None
        is_feedback = purpose.startswith("feedback")

        def read() -> Reading:
            if not is_feedback:
                return getattr(channel, purpose), GOOD
            opening = float(plant.opening[index])
            return position.to_server(100 * opening) if position else opening > 0.5, GOOD

        is_number = purpose == "setpoint" and actuator.setpoint.quantity != "state"
        point = actuator.setpoint if is_number else position if is_feedback else None
        return Register(output.key, purpose, _node_type(point) if point else ua.VariantType.Boolean, read)

    def _sense(self, sensor: Sensor) -> Reading:
        value, code = self._true_reading(sensor), GOOD
        if fault := self._faults.sensors.get(sensor.key):
            self._faults.bites[fault.kind, sensor.key] += 1
            value, code = fault.distort(value)
        return sensor.point.to_server(value), code

    def _true_reading(self, sensor: Sensor) -> float:
        plant = self._plant
        if sensor.channel is LIFE_COUNTER and (period := self._faults.clock_bit_seconds):
            return float(plant.seconds % period < period / 2)
        if sensor.channel is LIFE_COUNTER:
            return (10 * (plant.seconds - self._began)) // 1 % 2**15
        if sensor.channel is RUN_STATE:
            running = plant.site.plc.running_value
            return float(not running) if plant.halted else running
        if not self._readings:
            plant.decide()  # or the meters would show a switch of the PLC one request late
            self._readings = plant.readings()
        return float(self._readings[sensor.role][self._places[sensor.key]])

    def freeze(self, frozen: bool) -> None:
        """Serve the present values for good, as a PLC in STOP does, or live ones again. Writes still show."""
        self.scan()
        live = key_of(PLC, RUN_STATE.role)
        still = (r for r in self.registers.values() if frozen and not r.writable and r.key != live)
        self._frozen = {(register.key, register.purpose): register.read() for register in still}

    def scan(self) -> None:
        """Catch up with the clock. One request sees one instant."""
        self._plc.catch_up()
        self._readings = {}

    def is_missing(self, register: Register) -> bool:
        fault = self._faults.sensors.get(register.key)
        return register.purpose == "sensor" and fault is not None and fault.kind == "missing"

    def read(self, register: Register) -> ua.DataValue:
        """Return a value. As on a real PLC, its timestamp stands still while it does not change."""
        value, code = self._frozen.get((register.key, register.purpose)) or register.read()
        if self._is_dead(register):
            code = ua.StatusCodes.BadCommunicationError
        if (reading := (_as_type(value, register.type), code)) != register.last:
            register.last = reading
            variant = ua.Variant() if self.is_missing(register) else ua.Variant(reading[0], register.type)
            changed = cast(ua.DateTime, self._plant.now)
            register.shown = ua.DataValue(variant, ua.StatusCode(ua.UInt32(code)), changed)
        return register.shown

    def write(self, register: Register | None, item: ua.WriteValue) -> ua.StatusCode:
        """Log a write and, if it is in order, apply it."""
        status = self._verdict(register, item)
        value = item.Value.Value.Value if item.Value.Value else None
        key, purpose = (register.key, register.purpose) if register else (item.NodeId.to_string(), "unknown")
        obeyed = key in self._plc.channels and self._plc.channels[key].external
        self.writes.append(Write(self._plant.seconds, key, purpose, value, status, obeyed))
        if status == "Good" and isinstance(value, float | int):
            self._plc.write(key, purpose, value)
        return ua.StatusCode(getattr(ua.StatusCodes, status))

    def _is_dead(self, register: Register) -> bool:
        device = self._faults.devices.get(register.key)
        return device is not None and device.how != "slow"

    def _verdict(self, register: Register | None, item: ua.WriteValue) -> str:
        data, faults = item.Value, self._faults
        if register is None:
            return "BadNodeIdUnknown"
        if not register.writable or item.AttributeId != ua.AttributeIds.Value:
            return "BadNotWritable"
        if data.Value is None or data.Value.VariantType != register.type or data.Value.is_array:
            return "BadTypeMismatch"
        if self._is_dead(register):
            return "BadCommunicationError"
        if faults.refuse_timestamps:
            faults.bites["timestamps", ""] += 1
            if data.SourceTimestamp or data.ServerTimestamp:
                return "BadWriteNotSupported"
        if (register.key, register.purpose) in faults.refused:
            faults.bites["refused", register.key] += 1
            return "BadUserAccessDenied"
        return "Good"
