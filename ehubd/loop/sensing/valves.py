"""Turn a share of a valve's full flow into an opening, and notice a valve that does not follow."""

import math

from ehubd.config.actuators import ThermostatValve
from ehubd.devices.channels import Output
from ehubd.model.signals import Feedback, Tick

FOLLOW_TOLERANCE = 0.12
"""Of the full stroke: under one valve in seven, the most that a room of NEST has."""


def pulse_seconds(share: float, step_seconds: float, min_pulse_seconds: float) -> float:
    """Return for how long to open from the start of a step. No pulse or pause is under the minimum."""
    wanted, least = share * step_seconds, min_pulse_seconds
    choices = [0.0, step_seconds]
    if 2 * least <= step_seconds:
        choices.append(min(max(wanted, least), step_seconds - least))
    seconds = min(choices, key=lambda choice: abs(choice - wanted))
    return math.inf if seconds == step_seconds else seconds


class ValveWatch:
    """One valve's timing."""

    def __init__(self, output: Output, step_seconds: float, follow_seconds: float) -> None:
        self.settings = (output, step_seconds, follow_seconds)
        self._valve, self._step_seconds, self._follow_seconds = output.actuator, step_seconds, follow_seconds
        self.problem = ""
        self._open: bool | None = None
        self._moved_at = -math.inf
        self._astray_since = math.inf
        self._error = 0.0
        self._stuck_at = 0.0

    def opening(self, share: float, elapsed: float, tick: Tick) -> float:
        """Return the opening that gives a share of the full flow, `elapsed` seconds into the step."""
        if not isinstance(valve := self._valve, ThermostatValve):
            return round(share, 2)
        if self._open is not None and tick.now - self._moved_at < valve.min_pulse_seconds:
            return float(self._open)
        pulse = pulse_seconds(share, self._step_seconds, valve.min_pulse_seconds)
        return float(max(0, elapsed) + tick.period / 2 < pulse)

    def update(self, feedback: Feedback, tick: Tick) -> None:
        """Take this pass's setpoint and feedback."""
        commanded, opening, now = feedback.in_force, feedback.measured_opening, tick.now
        if commanded is None:
            self._open, self._astray_since = None, math.inf
            return
        if self._open != (commanded > 0):
            self._open, self._moved_at = commanded > 0, now - max(feedback.sure_seconds, tick.period / 2)
        if opening is None or not feedback.in_control:
            return
        error = opening - commanded
        if abs(error) <= FOLLOW_TOLERANCE:
            self._astray_since = math.inf
            if abs(opening - self._stuck_at) > FOLLOW_TOLERANCE:  # agreeing by chance is no recovery
                self.problem = ""
        elif error * self._error <= 0 or self._astray_since == math.inf:
            self._astray_since = now
        elif now - self._astray_since >= self._follow_seconds:
            self.problem, self._stuck_at = f"the valve stays at {opening:.0%}", opening
        self._error = error
