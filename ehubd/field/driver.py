"""Hold one actuator through its handshake, or give it back, writing only what has to change."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from ehubd.config.channels import Output
from ehubd.config.operation import Safety
from ehubd.config.points import PercentValve, PowerSetpoint
from ehubd.field.link import Link, Sample
from ehubd.field.sensors import sample_problem

IGNORED_WRITES = 3
"""After this many passes in which a written value does not read back, the write counts as refused."""


@dataclass
class Writes:
    """Values by node, in two calls, since one call is not atomic. The second waits for the first."""

    first: dict[str, float] = field(default_factory=dict)
    second: dict[str, float] = field(default_factory=dict)


class Driver:
    """The protocol of one actuator. It does no I/O: it is shown what was read, and says what to write."""

    def __init__(self, output: Output, safety: Safety, link: Link) -> None:
        self.output = output
        self._safety = safety
        self._link = link
        self._nodes = output.nodes()
        self._read: dict[str, float | None] = {}
        self.command: float | None = None
        """The setpoint being held, in °C, percent or kW. None once released."""
        self.problem = ""
        self.released = False
        """The server is known to hold the released values."""
        self.opening: float | None = None
        """A valve's feedback, from 0 to 1."""
        self._resting_until = -math.inf
        self._unanswered_since: float | None = None
        self._toggled_at = -math.inf
        self._ignored = 0

    def observe(self, samples: Mapping[str, Sample] | None) -> None:
        """Take this pass's readings, or None while the link is down."""
        self._read = (
            {purpose: samples[node].value for purpose, node in self._nodes.items()} if samples else {}
        )
        feedback = [value for purpose, value in self._read.items() if purpose.startswith("feedback")]
        known = [value for value in feedback if value is not None]
        actuator = self.output.actuator
        if not samples or not feedback or len(known) < len(feedback):
            self.opening = None
        elif isinstance(actuator, PercentValve) and actuator.feedback:
            bad = sample_problem(samples[actuator.feedback.node], actuator.feedback)
            self.opening = None if bad else min(1, max(0, known[0] / 100))
        else:
            self.opening = sum(map(bool, known)) / len(known)
        if not samples:
            self._unanswered_since = None

    @property
    def obeyed(self) -> bool:
        """Whether the plant follows the setpoint node, rather than the PLC's own controller."""
        if self.output.actuator.handshake is None:
            return bool(self._read)
        return bool(self._read.get("request") and self._read.get("acknowledge"))

    @property
    def in_control(self) -> bool:
        return self.command is not None and self.obeyed

    @property
    def setpoint(self) -> float | None:
        """What the server holds, in °C, percent or kW; zero for a machine that is not enabled."""
        value = self._read.get("setpoint")
        if value is None or not math.isfinite(value):
            return None
        return 0.0 if self._read.get("enable") == 0 else self.output.actuator.setpoint.from_server(value)

    def resting(self, now: float) -> bool:
        """Whether a failure keeps the actuator with the PLC for now."""
        return now < self._resting_until

    def hold(self, command: float, now: float) -> Writes:
        """Set the setpoint, then ask for control and keep the watchdog going."""
        handshake = self.output.actuator.handshake
        wanted = self._values(command)
        stale = self._differing(wanted)
        changed = self.command != command
        self._ignored = self._ignored + 1 if stale and not changed else 0
        self.command, self.released = command, False
        writes = Writes(wanted if handshake and handshake.rewrite_setpoint else stale)
        if handshake:
            writes.second = self._differing({handshake.request: 1})
            if now - self._toggled_at + self._safety.fast_loop_seconds * 1.5 > self._safety.watchdog_seconds:
                writes.second[handshake.watchdog] = not self._read.get("watchdog")
                self._toggled_at = now
        if problem := self._unheeded(now):
            self.fail(problem, now)
            return self.release()
        if self.obeyed and not stale:
            self.problem = ""
        return writes

    def release(self) -> Writes:
        """Drop the request, then leave the neutral or safe value. Once that is confirmed, write no more."""
        self.command, self._unanswered_since, self._ignored = None, None, 0
        actuator = self.output.actuator
        if self.released:
            return Writes()
        drop = self._differing({actuator.handshake.request: 0}) if actuator.handshake else {}
        writes = Writes(drop, self._differing(self._values(actuator.released_value)))
        self.released = not writes.first and not writes.second
        if isinstance(actuator, PowerSetpoint) and self._read.get("acknowledge"):
            return Writes(drop)  # zeroing it before the PLC has taken over could stop a running machine
        return writes

    def fail(self, problem: str, now: float) -> None:
        """Note a failure, and leave the actuator to the PLC for a while before the next try."""
        self.problem, self.command = problem, None
        self._resting_until = now + max(self._safety.recovery_seconds, 2 * self._safety.fast_loop_seconds)

    def _unheeded(self, now: float) -> str:
        if self._ignored >= IGNORED_WRITES:
            return "the server does not keep the value written"
        if self.obeyed:
            self._unanswered_since = None
            return ""
        self._unanswered_since = now if self._unanswered_since is None else self._unanswered_since
        patience = max(self._safety.acknowledge_seconds, 2.5 * self._safety.fast_loop_seconds)
        return "the PLC does not acknowledge the request" if now - self._unanswered_since > patience else ""

    def _values(self, command: float) -> dict[str, float]:
        actuator = self.output.actuator
        values = {actuator.setpoint.node: actuator.setpoint.to_server(command)}
        if isinstance(actuator, PowerSetpoint) and actuator.enable:
            values[actuator.enable] = command > 0
        return values

    def _differing(self, values: Mapping[str, float]) -> dict[str, float]:
        """Return the values that the server does not hold already. Needless writes wear out an EEPROM."""
        held = {node: self._read.get(purpose) for purpose, node in self._nodes.items()}
        return {
            node: value
            for node, value in values.items()
            if (found := held[node]) is None
            or not math.isclose(found, self._link.as_stored(node, value), rel_tol=1e-5, abs_tol=1e-9)
        }
