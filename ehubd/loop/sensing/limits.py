"""Hard temperature limits, beyond which a room or tank is not left to the plan."""

import math


class HardLimits:
    """Whether one tank or zone is, or lately was, outside its hard limits."""

    def __init__(self, limits_c: tuple[float, float], recovery_seconds: float) -> None:
        self.settings = (limits_c, recovery_seconds)
        self._low_c, self._high_c = limits_c
        self._recovery_seconds = recovery_seconds
        self._broken_at = -math.inf
        self.problem = ""
        self.too_cold = False
        """Which limit it broke last."""

    def update(self, value_c: float | None, now: float) -> None:
        """Take this pass's healthy reading."""
        if value_c is None:
            return
        if value_c < self._low_c:
            self._broken_at, self.too_cold = now, True
            self.problem = f"below the hard limit of {self._low_c:g} °C"
        elif value_c > self._high_c:
            self._broken_at, self.too_cold = now, False
            self.problem = f"above the hard limit of {self._high_c:g} °C"
        elif now - self._broken_at >= self._recovery_seconds:
            self.problem = ""
