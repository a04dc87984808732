"""The PLC's side of the handshake. It has no timer: it catches up with the clock when it is asked."""

import math
from collections import Counter, deque
from dataclasses import dataclass, field
from typing import NamedTuple

from ehubd.clock import Clock
from ehubd.config.actuators import SG_BLOCKED, SG_NORMAL, SgReady
from ehubd.devices.channels import Output
from ehubd.wiring import outputs
from ehubd_hil.plant import Plant

KEPT_COMMANDS = 500


class Handover(NamedTuple):
    """An actuator went to the outside controller, or came back."""

    seconds: float
    key: str
    acknowledged: bool
    cause: str
    """`request`, or why it came back: `release`, `timeout`, `operator` or `stop`."""


@dataclass
class Channel:
    """The registers of one actuator. Times are the plant's seconds since 1970."""

    output: Output
    setpoint: float
    """As the node holds it."""
    enable: bool
    block: bool = False
    """SG-Ready's first contact. The second is the setpoint."""
    request: bool = False
    watchdog: bool = False
    acknowledge: bool = False
    manual: bool = False
    """An operator has switched it to local control, so no request is answered."""
    denied: bool = False
    """A request has met the present, or else the last, spell of local control."""
    copied: bool = False
    """The setpoint is the PLC's own."""
    rounding: float = 0
    """The step to which it was rounded."""
    alive_until: float = -math.inf
    answer_at: float = math.inf
    commands: deque[tuple[float, float]] = field(default_factory=lambda: deque(maxlen=KEPT_COMMANDS))
    """When a write changed `command`, and to what."""

    @property
    def external(self) -> bool:
        """It follows the outside controller's setpoint."""
        return self.acknowledge or self.output.actuator.handshake is None

    @property
    def command(self) -> float:
        """The setpoint in °C, percent or kW; 0 for a machine that is not enabled; or SG-Ready's mode."""
        if isinstance(self.output.actuator, SgReady):
            return SG_NORMAL + 1 + self.block if self.setpoint else SG_BLOCKED if self.block else SG_NORMAL
        return self.output.actuator.setpoint.from_server(self.setpoint) if self.enable else 0.0

    @property
    def at_rest(self) -> bool:
        """There is no request, and the setpoint holds the neutral or safe value, or the PLC's own."""
        actuator = self.output.actuator
        held = [self.command]
        if not self.enable:
            held.append(actuator.setpoint.from_server(self.setpoint))
        neutral = all(abs(value - actuator.released_value) <= self.rounding / 2 + 1e-3 for value in held)
        return not self.request and (neutral or self.copied)

    @property
    def due(self) -> float:
        """When it next changes by itself."""
        return self.alive_until if self.acknowledge else self.answer_at


def _new_channel(output: Output) -> Channel:
    if isinstance(output.actuator, SgReady):
        return Channel(output, False, True)
    value = output.actuator.released_value
    enable = value > 0 or "enable" not in output.nodes()
    return Channel(output, output.actuator.setpoint.to_server(value), enable)


class Plc:
    """Acknowledge requests, watch the watchdog bits, and pass acknowledged setpoints on to the plant."""

    def __init__(self, plant: Plant, clock: Clock) -> None:
        self.plant, self._clock = plant, clock
        self._offset = plant.seconds - clock.monotonic()
        self._settings = plant.site.emulator
        self.channels = {key: _new_channel(output) for key, output in outputs(plant.site).items()}
        self.handovers: list[Handover] = []
        self.lag_seconds = self._settings.plc_lag_seconds
        self.setpoint_step = self._settings.plc_setpoint_step
        self.copies_setpoints = self._settings.plc_copies_setpoints
        self.quirks: Counter[str] = Counter()
        """How often a write was `late`, `rounded`, or `copied` over."""
        self._underway: deque[tuple[float, str, str, float | bool]] = deque()
        for channel in self.channels.values():
            self._drive(channel)

    def catch_up(self) -> None:
        """Bring the plant to the present, with each write, acknowledgement and timeout at its own moment."""
        now = self._clock.monotonic() + self._offset
        while True:
            channel = min(self.channels.values(), key=lambda channel: channel.due)
            write_at = self._underway[0][0] if self._underway else math.inf
            if min(channel.due, write_at) > now:
                break
            self.plant.advance_to(min(channel.due, write_at))
            self._copy_setpoints()
            if write_at <= channel.due:
                self._store(*self._underway.popleft()[1:])
                continue
            if channel.acknowledge:
                self._hand_over(channel, False, "timeout")
            elif channel.alive_until > channel.answer_at and not self.plant.halted:
                self._hand_over(channel, True, "request")
            channel.answer_at = math.inf
        self.plant.advance_to(now)
        self._copy_setpoints()

    def write(self, key: str, purpose: str, value: float | bool) -> None:
        """Set a register: `setpoint`, `enable`, `block`, `request` or `watchdog`. Writes keep their order."""
        if self.lag_seconds or self._underway:
            self.quirks["late"] += 1
            self._underway.append((self.plant.seconds + self.lag_seconds, key, purpose, value))
        else:
            self._store(key, purpose, value)

    def halt(self, halted: bool) -> None:
        """Put the PLC in STOP, which drops every output and acknowledgement, or let it run again."""
        self.catch_up()
        self.plant.halted = halted
        for channel in self.channels.values():
            if channel.acknowledge:
                self._hand_over(channel, False, "stop")
            self._review(channel)

    def set_manual(self, key: str, manual: bool) -> None:
        """Switch an actuator to local control, as an operator would, or back to automatic."""
        self.catch_up()
        channel = self.channels[key]
        channel.manual, channel.denied = manual, channel.denied and not manual
        self._review(channel)

    def _review(self, channel: Channel) -> None:
        channel.denied |= channel.manual and channel.request
        if channel.manual or not channel.request:
            channel.answer_at = math.inf
            if channel.acknowledge:
                self._hand_over(channel, False, "operator" if channel.manual else "release")
        elif not channel.acknowledge and channel.answer_at == math.inf:
            channel.answer_at = self.plant.seconds + self._settings.plc_acknowledge_seconds

    def _hand_over(self, channel: Channel, acknowledge: bool, cause: str) -> None:
        channel.acknowledge = acknowledge
        self.handovers.append(Handover(self.plant.seconds, channel.output.key, acknowledge, cause))
        self._drive(channel)

    def _store(self, key: str, purpose: str, value: float | bool) -> None:
        channel = self.channels[key]
        if purpose == "setpoint":
            value, channel.copied = self._rounded(channel, value), False
        if getattr(channel, purpose) == value:
            return
        before = channel.command
        setattr(channel, purpose, value)
        if channel.command != before:
            channel.commands.append((self.plant.seconds, channel.command))
        if purpose == "watchdog":
            channel.alive_until = self.plant.seconds + self._settings.plc_timeout_seconds
        if purpose in ("setpoint", "enable", "block"):
            self._drive(channel)
        else:
            self._review(channel)

    def _rounded(self, channel: Channel, value: float) -> float:
        point, channel.rounding = channel.output.actuator.setpoint, self.setpoint_step
        if not (channel.rounding and math.isfinite(value)) or point.quantity == "state":
            return value
        rounded = point.to_server(round(point.from_server(value) / channel.rounding) * channel.rounding)
        self.quirks["rounded"] += not math.isclose(rounded, value, rel_tol=1e-6)
        return rounded

    def _copy_setpoints(self) -> None:
        if self.copies_setpoints and not self.plant.halted:
            for channel in self.channels.values():
                if channel.external or channel.output.actuator.setpoint.quantity == "state":
                    continue
                self.quirks["copied"] += not channel.copied
                own = self.plant.own_setpoint(channel.output)
                channel.setpoint, channel.copied = channel.output.actuator.setpoint.to_server(own), True

    def _drive(self, channel: Channel) -> None:
        if channel.external:
            self.plant.follow_setpoint(
                channel.output, channel.command if math.isfinite(channel.command) else 0
            )
        else:
            self.plant.command(channel.output.key, None)
