"""Tell a sensor's true readings from its failures."""

import math

from ehubd.config.operation import Safety
from ehubd.devices.channels import Sensor
from ehubd.model.signals import Sample, Tick

GRACE_SECONDS = 30
"""A glitch shorter than this, or than two passes of the fast loop, is bridged with the last good value."""
JUMP_K = {"zone": 3.0}
DEFAULT_JUMP_K = 8.0
JUMP_SECONDS = 200
"""Between readings that are further apart than this, the jump that is allowed grows in proportion."""
ZERO_JUMP_K = 1.5
"""A failed input card reads exactly 0.0. A real temperature does not fall there from further than this."""
WARM_JUMP_SECONDS = 86400
"""How long a room or tank that jumped to a warmer level is disbelieved, unless it jumps back."""


class SensorHealth:
    """One sensor's value while it is healthy, and otherwise its problem.

    `usual_from_c` is the lowest normal value of a room or tank. A jump upward from there would take its
    heat away if it were false, so it is not accepted merely because it lasts.
    """

    def __init__(self, sensor: Sensor, safety: Safety, usual_from_c: float = math.inf) -> None:
        self.settings = (sensor, safety, usual_from_c)
        self._point, self._usual_from_c = sensor.point, usual_from_c
        self._recovery_seconds = safety.recovery_seconds
        self._jump_k = math.inf
        if sensor.channel.unit == "degC":
            self._jump_k = getattr(sensor.point, "max_jump_k", None) or JUMP_K.get(
                sensor.role, DEFAULT_JUMP_K
            )
        self.value: float | None = None
        """In °C, kW or W/m²."""
        self.latest: float | None = None
        """This pass's reading if nothing speaks against it, even while the sensor is still recovering."""
        self.problem = ""
        self.still_since = math.inf
        """When the reading last changed."""
        self._trusted: float | None = None
        self._previous: float | None = None
        self._previous_at = -math.inf
        self._bad_since: float | None = None
        self._good_since = math.inf
        self._warm_jump_until, self._warm_level = -math.inf, math.nan
        self._false_range, self._false_problem = (math.inf, -math.inf), ""

    def update(self, sample: Sample, tick: Tick) -> None:
        """Take this pass's reading."""
        value, now = sample.value, tick.now
        problem = sample.problem if value is None else self._point.problem(value) or self._judge(value, now)
        self.latest = None if problem else value
        if problem:
            self._good_since = math.inf
            self._bad_since = now if self._bad_since is None else self._bad_since
            if self.value is None or now - self._bad_since >= max(GRACE_SECONDS, 1.5 * tick.period):
                self.value, self.problem = None, self.problem or problem
                self._trusted = self._trusted if value is not None and self._is_zero(value) else None
            return
        self._bad_since, self._good_since = None, min(self._good_since, now)
        if not self.problem or now - self._good_since >= self._recovery_seconds:
            self.value, self.problem = self._trusted, ""

    def lose_link(self) -> None:
        """Forget the value, which is no longer current, without blaming the sensor."""
        self.value = self.latest = self._trusted = self._previous = None
        self._good_since = math.inf

    def distrust(self, problem: str, low: float, high: float) -> None:
        """Take the sensor for failed until its reading leaves a range."""
        self._false_range, self._false_problem = (low, high), problem
        self.value, self.latest, self.problem = None, None, problem

    def _is_zero(self, value: float) -> bool:
        return value == self._point.from_server(0)

    def _judge(self, value: float, now: float) -> str:
        """Compare a plausible reading with the ones before it."""
        previous, elapsed = self._previous, min(now - self._previous_at, 10 * JUMP_SECONDS)
        allowed_k = self._jump_k * max(1, elapsed / JUMP_SECONDS)
        if value != previous:
            self.still_since = now
        self._previous, self._previous_at = value, now
        if self._false_range[0] <= value <= self._false_range[1]:
            return self._false_problem
        self._false_range = (math.inf, -math.inf)
        if now < self._warm_jump_until:
            # The jump back may fall into a gap between readings, however long.
            if value >= self._usual_from_c and self._warm_level - value < 0.75 * self._jump_k:
                self._warm_level = value
                return "jumped, and stays too warm to be believed"
            self._warm_jump_until = -math.inf
        if self._is_zero(value) and math.isfinite(allowed_k):
            allowed_k = min(allowed_k, ZERO_JUMP_K)
        if self._trusted is not None and abs(value - self._trusted) > allowed_k:
            if self._usual_from_c <= self._trusted < value:
                self._warm_jump_until, self._warm_level = now + WARM_JUMP_SECONDS, value
            return f"jumped from {self._trusted:.1f} to {value:.1f}"
        self._trusted = value
        return ""
