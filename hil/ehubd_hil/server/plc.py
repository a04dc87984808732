"""The PLC's side of the handshake. It has no timer: it catches up with the clock when it is asked."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ehubd.clock import Clock
from ehubd.config.channels import Output, outputs
from ehubd.config.points import PercentValve, ThermostatValve
from ehubd_hil.plant import Plant


class Handover(NamedTuple):
    """An actuator went to the outside controller, or came back."""

    seconds: float
    key: str
    acknowledged: bool
    cause: str
    """`request`, or why it came back: `release`, `timeout` or `operator`."""


@dataclass
class Channel:
    """The registers of one actuator. Times are the plant's seconds since 1970."""

    output: Output
    setpoint: float
    """In the point's own unit."""
    enable: bool
    request: bool = False
    watchdog: bool = False
    acknowledge: bool = False
    manual: bool = False
    """An operator has switched it to local control, so no request is answered."""
    denied: bool = False
    """A request has met the present, or else the last, spell of local control."""
    alive_until: float = -math.inf
    answer_at: float = math.inf

    @property
    def external(self) -> bool:
        """It follows the outside controller's setpoint."""
        return self.acknowledge or self.output.actuator.handshake is None

    @property
    def command(self) -> float:
        """The setpoint in °C, percent or kW; 0 for a machine that is not enabled."""
        return self.output.actuator.setpoint.from_server(self.setpoint) if self.enable else 0.0

    @property
    def at_rest(self) -> bool:
        """There is no request, and the setpoint holds the neutral or safe value."""
        actuator = self.output.actuator
        held = (self.command, actuator.setpoint.from_server(self.setpoint))
        return not self.request and all(math.isclose(v, actuator.released_value, abs_tol=1e-3) for v in held)

    @property
    def due(self) -> float:
        """When it next changes by itself."""
        return self.alive_until if self.acknowledge else self.answer_at


def _new_channel(output: Output) -> Channel:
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
        for channel in self.channels.values():
            self._drive(channel)

    def catch_up(self) -> None:
        """Bring the plant to the present, with each acknowledgement and timeout at its own moment."""
        now = self._clock.monotonic() + self._offset
        while (channel := min(self.channels.values(), key=lambda channel: channel.due)).due <= now:
            self.plant.advance_to(channel.due)
            if channel.acknowledge:
                self._hand_over(channel, False, "timeout")
            elif channel.alive_until > channel.answer_at:
                self._hand_over(channel, True, "request")
            channel.answer_at = math.inf
        self.plant.advance_to(now)

    def write(self, key: str, purpose: str, value: float | bool) -> None:
        """Set a register: `setpoint`, `enable`, `request` or `watchdog`."""
        channel = self.channels[key]
        if getattr(channel, purpose) == value:
            return
        setattr(channel, purpose, value)
        if purpose == "watchdog":
            channel.alive_until = self.plant.seconds + self._settings.plc_timeout_seconds
        if purpose in ("setpoint", "enable"):
            self._drive(channel)
        else:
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

    def _drive(self, channel: Channel) -> None:
        key, actuator = channel.output.key, channel.output.actuator
        value = channel.command if math.isfinite(channel.command) else 0.0
        if not channel.external:
            self.plant.command(key, None)
        elif isinstance(actuator, ThermostatValve):
            self.plant.override_thermostat(key, value)
        else:
            self.plant.command(key, value / 100 if isinstance(actuator, PercentValve) else value)
