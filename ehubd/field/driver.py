"""Hold one actuator through its handshake, or give it back, writing only what has to change."""

import math
import operator
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from ehubd.config.actuators import PercentValve
from ehubd.config.operation import Safety
from ehubd.devices.channels import Output
from ehubd.field.register import LAG_SECONDS, Register
from ehubd.field.setpoints import node_values, setpoint_in, stands_for
from ehubd.model.signals import Feedback, Sample, Tick

NOT_KEPT = "the server does not keep the value written"
OVERRIDDEN = "somebody else has changed its setpoint, and keeps it for safety.override_minutes"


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
        self._whole = self._lost = False
        self.setpoint: float | None = None
        """The setpoint being held, in °C, percent or kW, or as a bit or mode. None once released."""
        self.problem = ""
        self.released = False
        """The release is confirmed, and nothing more will be written."""
        self.resting_until = -math.inf
        self.overridden_until = -math.inf
        """Until then its setpoint is somebody else's, and nothing at all is written."""
        self._overridden_at = self._unsure_until = self._excused_at = self._toggled_at = -math.inf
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
        if self._lost:
            self._lost, self._unsure_until = False, tick.now + LAG_SECONDS
        self._read = {
            purpose: samples[node].value for purpose, node in self._nodes.items() if node in samples
        }
        self._whole = self._setpoint.node in whole
        for register in self._registers:
            register.observe(samples[register.node].value, tick)
        if self.overridden and tick.now >= self.overridden_until:
            self.end_override()
        if self.obeyed and not was_obeyed and self._request:
            # Until now the PLC may have kept its own setpoint in the node, over the one written.
            for register in self._values:
                register.expect_shown()

    def lose_link(self) -> None:
        self._read, self._unanswered_since, self._heartbeat, self._lost = {}, None, None, True
        for register in self._registers:
            register.doubt()

    def restore_written(self, values: Mapping[str, float]) -> None:
        """Take what an earlier process wrote last, by node, so that a rounded value is not written again."""
        for register in self._values:
            if register.written is None:
                register.written = values.get(register.node)

    def written(self) -> dict[str, float]:
        """Return by node the values written last. One that is held without a write counts too."""
        found = {}
        for register in self._values:
            value = register.written
            if value is None and self.setpoint is not None:
                value = register.shown
            if value is not None:
                found[register.node] = value
        return found

    def adopt_nodes(self) -> None:
        """Forget what was written, since others have written later: perhaps a release, perhaps rounded."""
        at_rest = node_values(self.output, self.output.actuator.released_value, self._whole)
        for purpose, register in self._by_purpose.items():
            register.adopt(at_rest[purpose])

    def has(self, values: Mapping[str, float]) -> bool:
        """Say whether the server holds these values, by node, or is about to."""
        return all(one.has(values[one.node]) for one in self._values if one.node in values)

    @property
    def standing(self) -> float | None:
        """The setpoint that the plant follows. None if that is unknown, or is what a release leaves."""
        at_rest = node_values(self.output, self.output.actuator.released_value, self._whole)
        if not self.obeyed or all(one.has(at_rest[purpose]) for purpose, one in self._by_purpose.items()):
            return None
        return self._setpoint_in_nodes()

    @property
    def overridden(self) -> bool:
        return self.overridden_until > -math.inf

    @property
    def zeroed(self) -> bool:
        """Whether somebody else has just put zero into one of its nodes, as a PLC that restarts does."""
        return any(register.tampered and register.shown == 0 for register in self._registers)

    def yield_to_others(self, tick: Tick, others_zeroed: bool) -> None:
        """Begin an override if this pass shows a change that is not ours, and no handshake settles that."""
        seconds = 60 * self._safety.override_minutes
        if self._request or not seconds or not any(register.tampered for register in self._values):
            return
        point = self.output.actuator.setpoint
        like_a_restart = self.zeroed and (others_zeroed or not point.admits(point.from_server(0)))
        if like_a_restart and tick.now - self._excused_at > seconds:  # a second time, it is a writer
            self._excused_at = tick.now
        elif self.overridden:
            self.begin_override(tick.now + seconds)
        elif tick.now >= self._unsure_until:
            self.begin_override(tick.now + seconds)
            self._overridden_at = tick.now

    def suspect_restart(self, since: float, now: float) -> None:
        """Blame nobody for changes from one moment until shortly after another: a PLC sets its defaults."""
        self._unsure_until = now + LAG_SECONDS
        if self.overridden and self._overridden_at >= since:
            self.end_override()

    def begin_override(self, until: float) -> None:
        self.overridden_until, self.problem, self.setpoint = until, OVERRIDDEN, None
        self.resting_until = -math.inf
        for register in self._values:
            register.adopt()

    def end_override(self) -> None:
        self.overridden_until, self.problem, self.released = -math.inf, "", False

    def rise_for(self, command: float | None) -> float:
        """Return by how much a command, or a release, would raise the setpoint that the nodes hold."""
        output, present = self.output, self._setpoint_in_nodes()
        wanted = output.actuator.released_value if command is None else output.actuator.setpoint_for(command)
        return 0.0 if present is None else wanted - present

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
        """Whether a failure or an override keeps the actuator from ehubd for now."""
        return self.overridden or now < self.resting_until

    @property
    def held(self) -> float | None:
        """See Feedback.held."""
        setpoint = self._setpoint_in_nodes()
        left_alone = self.setpoint is None and self.output.actuator.OWN_CONTROLLER
        if not self._read or setpoint is None or left_alone:
            return None
        return self.output.actuator.held_by(setpoint, self.output.most)

    def feedback(self, now: float) -> Feedback:
        """Return what the control loop needs to know."""
        return Feedback(
            requested=self.setpoint is not None,
            obeyed=self.obeyed,
            held=self.held,
            pending=any(register.pending for register in self._values),
            measured_opening=self._measured_opening(),
            problem=self.problem,
            resting=self.resting(now),
        )

    def hold(self, command: float, tick: Tick) -> Writes:
        """Set the setpoint, then ask for control and keep the watchdog going."""
        if self.overridden:
            return Writes()
        handshake, setpoint = self.output.actuator.handshake, self.output.actuator.setpoint_for(command)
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
        self.released |= self.overridden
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
        self.resting_until = tick.now + max(self._safety.recovery_seconds, 2 * tick.period)

    def _setpoint_in_nodes(self) -> float | None:
        return setpoint_in(self.output, {purpose: one.value for purpose, one in self._by_purpose.items()})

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
