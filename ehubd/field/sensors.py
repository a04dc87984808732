"""Tell a sensor's true readings from its failures."""

import math

from ehubd.config.channels import Sensor
from ehubd.config.operation import Safety
from ehubd.config.points import Point, Thermometer
from ehubd.field.link import Sample

GRACE_SECONDS = 30
"""A glitch shorter than this, or than two passes of the fast loop, is bridged with the last good value."""
JUMP_K = {"zone": 3.0}
DEFAULT_JUMP_K = 8.0
JUMP_DOUBLES_SECONDS = 600
"""The jump that is allowed grows with the time since the last reading."""
ZERO_JUMP_K = 1.5
"""A failed input card reads exactly 0.0. A real temperature does not fall there from further than this."""


def sample_problem(sample: Sample, point: Point) -> str:
    """Say what is wrong with one reading taken alone, if anything."""
    if sample.value is None:
        return sample.problem
    if not math.isfinite(sample.value):
        return f"reads {sample.value}"
    if not point.min <= sample.value <= point.max:
        return f"reads {sample.value:g}, outside {point.min:g} to {point.max:g} {point.unit}"
    return ""


class SensorHealth:
    """One sensor's value while it is healthy, and otherwise its problem."""

    def __init__(self, sensor: Sensor, safety: Safety) -> None:
        self._point = sensor.point
        self._recovery_seconds = safety.recovery_seconds
        self._grace_seconds = max(GRACE_SECONDS, 1.5 * safety.fast_loop_seconds)
        self._jump_k = math.inf
        if isinstance(sensor.point, Thermometer):
            self._jump_k = sensor.point.max_jump_k or JUMP_K.get(sensor.role, DEFAULT_JUMP_K)
        self.value: float | None = None
        """In °C, kW or W/m²."""
        self.problem = ""
        self.still_since = math.inf
        """When the reading last changed."""
        self._trusted: float | None = None
        self._previous: float | None = None
        self._previous_at = -math.inf
        self._bad_since: float | None = None
        self._good_since = math.inf
        self._stuck_at: float | None = None

    def update(self, sample: Sample, now: float) -> None:
        """Take a reading at a monotonic time."""
        problem = sample_problem(sample, self._point)
        if sample.value is not None and not problem:
            problem = self._judge(self._point.from_server(sample.value), sample.value == 0, now)
        if problem:
            self._good_since = math.inf
            self._bad_since = now if self._bad_since is None else self._bad_since
            if self.value is None or now - self._bad_since >= self._grace_seconds:
                self.value, self.problem = None, self.problem or problem
                self._trusted = self._trusted if sample.value == 0 else None
            return
        self._bad_since, self._good_since = None, min(self._good_since, now)
        if not self.problem or now - self._good_since >= self._recovery_seconds:
            self.value, self.problem = self._trusted, ""

    def lose_link(self) -> None:
        """Forget the value, which is no longer current, without blaming the sensor."""
        self.value = self._trusted = self._previous = None
        self._good_since = math.inf

    def mark_stuck(self) -> None:
        """Distrust the sensor until its reading changes."""
        self._stuck_at, self.value = self._previous, None
        self.problem = f"is stuck at {self._previous:g}"

    def _judge(self, value: float, zero: bool, now: float) -> str:
        """Compare a plausible reading with the ones before it."""
        elapsed = min(now - self._previous_at, 10 * JUMP_DOUBLES_SECONDS)
        allowed_k = self._jump_k * (1 + elapsed / JUMP_DOUBLES_SECONDS)
        if zero and math.isfinite(allowed_k):
            allowed_k = min(allowed_k, ZERO_JUMP_K)
        if value != self._previous:
            self.still_since = now
        self._previous, self._previous_at = value, now
        if value == self._stuck_at:
            return f"is stuck at {value:g}"
        self._stuck_at = None
        if self._trusted is not None and abs(value - self._trusted) > allowed_k:
            return f"jumped from {self._trusted:.1f} to {value:.1f}"
        self._trusted = value
        return ""
