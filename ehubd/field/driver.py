"""Hold one actuator through its handshake, or give it back, writing only what has to change."""

import math
import operator
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from ehubd.config.actuators import PercentValve
from ehubd.config.operation import Safety
from ehubd.devices.channels import Output
from ehubd.field.register import Register
from ehubd.field.setpoints import command_of, node_values, setpoint_for, setpoint_in, stands_for
from ehubd.model.signals import Feedback, Sample, Tick

NOT_KEPT = "the server does not keep the value written"


@dataclass
class Writes:
    """Values by node, in two calls, since one call is not atomic. The second waits for the first."""

    first: dict[str, float] = field(default_factory=dict)
    second: dict[str, float] = field(default_factory=dict)


class Driver:
    """The protocol of one actuator. It does no I/O: it is shown what was read, and says what to write."""

    def __init__(self, output: Output, safety: Safety) -> None:
        self.output, self._safety = output, safety
        self._nodes = nodes = output.nodes()
        self._setpoint = Register(nodes["setpoint"], lambda *values: stands_for(self.output, *values))
        bits = (purpose for purpose in ("enable", "block") if purpose in nodes)
        self._by_purpose = {"setpoint": self._setpoint}
        self._by_purpose |= {purpose: Register(nodes[purpose], operator.eq) for purpose in bits}
        self._request = Register(nodes["request"], operator.eq) if "request" in nodes else None
        self._values = list(self._by_purpose.values())
        self._registers = [*self._values, *([self._request] if self._request else [])]
        self._read: dict[str, float | None] = {}
        self._whole = False
        self.setpoint: float | None = None
        """The setpoint being held, in °C, percent or kW, or as a bit or mode. None once released."""
        self.problem = ""
        self.released = False
        """The release is confirmed, and nothing more will be written."""
        self._resting_until = self._toggled_at = -math.inf
        self._unanswered_since: float | None = None
        self._heartbeat: bool | None = None

    def suits(self, output: Output) -> bool:
        """Say whether an actuator in a newer site file is this one, on the same nodes."""
        return (output.nodes(), output.actuator.setpoint) == (self._nodes, self.output.actuator.setpoint)

    def change_settings(self, output: Output, safety: Safety) -> None:
        self.released &= output.actuator.released_value == self.output.actuator.released_value
        self.output, self._safety = output, safety

    def observe(self, samples: Mapping[str, Sample], whole: Collection[str], tick: Tick) -> None:
        """Take this pass's readings, by node. `whole` are the nodes that hold whole numbers."""
        was_obeyed = self.obeyed
        self._read = {
            purpose: samples[node].value for purpose, node in self._nodes.items() if node in samples
        }
        self._whole = self._setpoint.node in whole
        for register in self._registers:
            register.observe(samples[register.node].value, tick)
        if self.obeyed and not was_obeyed and self._request:
            # Until now the PLC may have kept its own setpoint in the node, over the one written.
            for register in self._values:
                register.doubt(always=register.ignored)
                register.ignored = False

    def lose_link(self) -> None:
        self._read, self._unanswered_since, self._heartbeat = {}, None, None
        for register in self._registers:
            register.doubt()

    def distrust(self) -> None:
        """Believe nothing that the server shows, since another process may have writes under way."""
        for register in self._registers:
            register.doubt(always=True)

    @property
    def obeyed(self) -> bool:
        """Whether the plant follows the setpoint node, rather than the PLC's own controller."""
        if self._request is None:
            return bool(self._read)
        return bool(self._read.get("request") and self._read.get("acknowledge"))

    def resting(self, now: float) -> bool:
        """Whether a failure keeps the actuator with the PLC for now."""
        return now < self._resting_until

    def feedback(self, now: float) -> Feedback:
        """Return what the control loop needs to know."""
        output, held = self.output, None
        setpoint = setpoint_in(output, {purpose: one.value for purpose, one in self._by_purpose.items()})
        left_alone = self.setpoint is None and output.actuator.OWN_CONTROLLER
        if self._read and setpoint is not None and not left_alone:
            held = command_of(output, setpoint)
        return Feedback(
            requested=self.setpoint is not None,
            obeyed=self.obeyed,
            held=held,
            pending=any(register.pending for register in self._values),
            measured_opening=self._measured_opening(),
            problem=self.problem,
            resting=self.resting(now),
        )

    def hold(self, command: float, tick: Tick) -> Writes:
        """Set the setpoint, then ask for control and keep the watchdog going."""
        handshake, setpoint = self.output.actuator.handshake, setpoint_for(self.output, command)
        if problem := self._unheeded(tick):
            self.fail(problem, tick)
            if handshake:
                return self.release(tick)  # with none, the loop must first see to its run times
        self.setpoint, self.released = setpoint, False
        wanted = self._wanted(setpoint)
        holding = all(register.holds(value) for register, value in wanted.items())
        writes = Writes(self._write(wanted, tick))
        if self.obeyed and holding and not self.resting(tick.now):
            self.problem = ""
        if handshake is None or self._request is None:
            return writes
        if handshake.rewrite_setpoint:
            writes.first = {register.node: value for register, value in wanted.items()}
        if self.problem == NOT_KEPT and not holding and not self._request.value:
            return writes  # control over a setpoint that does not move would only disturb the plant
        writes.second = self._request.write(1, tick.now)
        if tick.now - self._toggled_at + 1.5 * tick.period > self._safety.watchdog_seconds:
            # From memory, since what the server shows may lag.
            self._heartbeat = not (self._read.get("watchdog") if self._heartbeat is None else self._heartbeat)
            writes.second[handshake.watchdog], self._toggled_at = self._heartbeat, tick.now
        return writes

    def release(self, tick: Tick) -> Writes:
        """Drop the request, then leave the neutral or safe value. Once that is confirmed, write no more."""
        self.setpoint = self._unanswered_since = self._heartbeat = None
        if self.released:
            return Writes()
        wanted, writes = self._wanted(self.output.actuator.released_value), Writes()
        if self._request is None:
            if any(register.ignored for register in wanted):
                self.fail(NOT_KEPT, tick)
            dropped = True
        else:
            dropped, acknowledged = self._request.holds(0), self._read.get("acknowledge")
            writes.first = self._request.write(0, tick.now)
            if not self.output.is_valve and (acknowledged or not dropped):
                return writes  # zeroing it before the PLC has taken over could stop a running machine
            if not acknowledged:  # a PLC that is in control may keep its own value in the node
                wanted = {one: value for one, value in wanted.items() if not (one.ignored or one.overwritten)}
        self.released = dropped and all(register.holds(value) for register, value in wanted.items())
        writes.second = self._write(wanted, tick)
        return writes

    def not_sent(self, nodes: Collection[str]) -> None:
        """Note writes that were refused, or held back."""
        for register in self._registers:
            if register.node in nodes:
                register.not_sent()
        if self._nodes.get("watchdog") in nodes:
            self._heartbeat = None

    def fail(self, problem: str, tick: Tick) -> None:
        """Note a failure, and leave the actuator to the PLC for a while before the next try."""
        self.problem, self.setpoint = problem, None
        self._resting_until = tick.now + max(self._safety.recovery_seconds, 2 * tick.period)

    def _unheeded(self, tick: Tick) -> str:
        if self.setpoint is None:
            return ""
        if self.obeyed:
            self._unanswered_since = None
            return NOT_KEPT if any(register.ignored for register in self._values) else ""
        self._unanswered_since = tick.now if self._unanswered_since is None else self._unanswered_since
        if tick.now - self._unanswered_since <= max(self._safety.acknowledge_seconds, 1.5 * tick.period):
            return ""
        unasked = self._request is not None and not self._request.shown
        return NOT_KEPT if unasked else "the PLC does not acknowledge the request"

    def _wanted(self, setpoint: float) -> dict[Register, float]:
        values = node_values(self.output, setpoint, self._whole)
        wanted = {register: values[purpose] for purpose, register in self._by_purpose.items()}
        if "block" in values and not all(one.holds(0) for one, value in wanted.items() if not value):
            return dict.fromkeys(wanted, 0.0)  # both contacts at once would force the heating rod on
        return wanted

    def _write(self, wanted: Mapping[Register, float], tick: Tick) -> dict[str, float]:
        values: dict[str, float] = {}
        for register, value in wanted.items():
            values |= register.write(value, tick.now)
        return values

    def _measured_opening(self) -> float | None:
        shown = [self._read.get(purpose) for purpose in self._nodes if purpose.startswith("feedback")]
        known = [value for value in shown if value is not None]
        if not known or len(known) < len(shown):
            return None
        if isinstance(valve := self.output.actuator, PercentValve) and valve.feedback:
            percent = valve.feedback.from_server(known[0])
            return None if valve.feedback.problem(percent) else min(1, max(0, percent / 100))
        return sum(map(bool, known)) / len(known)
