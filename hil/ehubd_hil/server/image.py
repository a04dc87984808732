"""The process image: every point of a site, read from the plant on demand and written to the PLC."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, cast

from asyncua import ua

from ehubd.config.channels import WRITTEN, Output, Sensor, SensorRole, sensors
from ehubd.config.points import PercentValve
from ehubd_hil.plant.layout import Floats
from ehubd_hil.server.faults import Faults
from ehubd_hil.server.plc import Plc

GOOD: int = ua.StatusCodes.Good
KEPT_WRITES = 500_000

Reading = tuple[float | bool, int]


class Write(NamedTuple):
    """One value that a client tried to write."""

    seconds: float
    """The plant's, since 1970."""
    key: str
    """Of the sensor or actuator, or else the node id."""
    purpose: str
    value: object
    """As sent, in the point's own unit."""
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


class Image:
    """The registers by their node ids in the site file. They outlive a restart of the server."""

    def __init__(self, plc: Plc, faults: Faults) -> None:
        self._plc, self._plant, self._faults = plc, plc.plant, faults
        self._readings: dict[SensorRole, Floats] = {}
        self.writes: deque[Write] = deque(maxlen=KEPT_WRITES)
        self.registers: dict[str, Register] = {}
        for channel in plc.channels.values():
            for purpose, node in channel.output.nodes().items():
                if purpose in WRITTEN or node not in self.registers:
                    self.registers[node] = self._output_register(channel.output, purpose)
        for key, sensor in sensors(plc.plant.site).items():
            read = partial(self._sense, sensor, self._plant.places(sensor.role).index(key))
            self.registers.setdefault(sensor.point.node, Register(key, "sensor", ua.VariantType.Float, read))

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

        numeric = purpose == "setpoint" or (is_feedback and position is not None)
        return Register(
            output.key, purpose, ua.VariantType.Float if numeric else ua.VariantType.Boolean, read
        )

    def _sense(self, sensor: Sensor, index: int) -> Reading:
        if not self._readings:
            self._plant.decide()  # or the meters would show a switch of the PLC one request late
            self._readings = self._plant.readings()
        value, code = float(self._readings[sensor.role][index]), GOOD
        if fault := self._faults.sensors.get(sensor.key):
            self._faults.bites[fault.kind, sensor.key] += 1
            value, code = fault.distort(value)
        return sensor.point.to_server(value), code

    def scan(self) -> None:
        """Catch up with the clock. One request sees one instant."""
        self._plc.catch_up()
        self._readings = {}

    def is_missing(self, register: Register) -> bool:
        fault = self._faults.sensors.get(register.key)
        return register.purpose == "sensor" and fault is not None and fault.kind == "missing"

    def read(self, register: Register) -> ua.DataValue:
        """Return a value. As on a real PLC, its timestamp stands still while it does not change."""
        if (reading := register.read()) != register.last:
            value, code = register.last = reading
            variant = ua.Variant() if self.is_missing(register) else ua.Variant(value, register.type)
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
        if status == "Good" and isinstance(value, float | bool):
            self._plc.write(key, purpose, value)
        return ua.StatusCode(getattr(ua.StatusCodes, status))

    def _verdict(self, register: Register | None, item: ua.WriteValue) -> str:
        data, faults = item.Value, self._faults
        if register is None:
            return "BadNodeIdUnknown"
        if not register.writable or item.AttributeId != ua.AttributeIds.Value:
            return "BadNotWritable"
        if data.Value is None or data.Value.VariantType != register.type or data.Value.is_array:
            return "BadTypeMismatch"
        if faults.refuse_timestamps:
            faults.bites["timestamps", ""] += 1
            if data.SourceTimestamp or data.ServerTimestamp:
                return "BadWriteNotSupported"
        if (register.key, register.purpose) in faults.refused:
            faults.bites["refused", register.key] += 1
            return "BadUserAccessDenied"
        return "Good"
