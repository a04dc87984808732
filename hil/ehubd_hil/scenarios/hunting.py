"""The rule that no setpoint of a battery or an inverter swings back and forth for long."""

import math

SWING_SHARE = 0.25
"""Of the device's rating."""
TURN_SECONDS, TURN_PASSES = 60, 2.5
"""Swings belong together if each comes within the longer of these after the last."""
HUNTING_SECONDS, HUNTING_PASSES = 480, 12
"""For the longer of these they are allowed, in which a false meter must be found."""


class Swings:
    """One setpoint's run of large changes in alternating directions."""

    def __init__(self, rating_kw: float, pass_seconds: float) -> None:
        self._swing_kw = SWING_SHARE * rating_kw
        self._furthest_kw, self._direction = math.nan, 0.0
        self.set_pass(pass_seconds)

    def set_pass(self, seconds: float) -> None:
        """Count anew, for a fast loop of this period."""
        self._gap_seconds = max(TURN_SECONDS, TURN_PASSES * seconds)
        self.allowed_seconds = max(HUNTING_SECONDS, HUNTING_PASSES * seconds)
        self._began = self._turned_at = -math.inf

    def hunts(self, kw: float, seconds: float) -> bool:
        """Take a write. Say whether the setpoint has now swung for too long, and if so count anew."""
        change_kw = kw - self._furthest_kw
        if math.isnan(change_kw) or change_kw * self._direction > 0:
            self._furthest_kw = kw
            return False
        if abs(change_kw) < self._swing_kw:
            return False
        if seconds - self._turned_at > self._gap_seconds:
            self._began = seconds
        self._furthest_kw, self._direction, self._turned_at = kw, math.copysign(1, change_kw), seconds
        if seconds - self._began < self.allowed_seconds:
            return False
        self._began = seconds
        return True
