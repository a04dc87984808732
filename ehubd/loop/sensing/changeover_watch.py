"""Know whether a hub heats or cools, and say when it should change over."""

import math
from collections.abc import Iterable

from ehubd.devices.cold.changeover import Changeover
from ehubd.loop.back_off import BackOff
from ehubd.model.signals import Feedback

FOLLOW_SECONDS = 600
"""A changeover has failed if its state has not followed its command for this long."""
CLEAR_K = 0.5
"""Cooling begins only while every room is at least this far above its lower limit."""


class ChangeoverWatch:
    """It cannot chatter, since cooling never begins within `min_hours` of the last change by anyone."""

    def __init__(self, changeover: Changeover) -> None:
        self.settings = self._rule = changeover
        self.is_read = bool(changeover.state)
        """The plant reports its state."""
        self.cooling: bool | None = None
        """None while that cannot be known."""
        self.last: bool | None = None
        """The last state that was known, which has lasted from `since`."""
        self.since = -math.inf
        self.problem = ""
        self.back_off = BackOff()
        self._astray_since = math.inf

    def update(self, state: float | None, feedback: Feedback | None, now: float) -> None:
        """Take this pass's state, and the feedback of its actuator if it has one."""
        self.cooling = None if state is None else bool(state)
        if self.cooling is not None and self.cooling != self.last:
            self.last, self.since = self.cooling, now
        told = feedback.held if feedback and feedback.in_control else None
        astray = told is not None and self.cooling is not None and bool(told) != self.cooling
        self._astray_since = min(self._astray_since, now) if astray else math.inf
        if now - self._astray_since >= FOLLOW_SECONDS:
            self.back_off.begin("the changeover does not follow its command", now)
        self.problem = self.back_off.problem(now)

    def wanted(self, mean_ambient_c: float, above_min_k: Iterable[float], now: float) -> bool:
        """Say whether to cool, given how far each room that can be read is above its lower limit."""
        coldest_k = min(above_min_k, default=math.inf)
        if not self.last:
            return self.allow(mean_ambient_c >= self._rule.cool_above_c and coldest_k >= CLEAR_K, now)
        return coldest_k >= 0 and not (self.is_mild(mean_ambient_c) and self._rested(now))

    def is_mild(self, mean_ambient_c: float) -> bool:
        """Say whether the day ahead no longer calls for cooling."""
        return mean_ambient_c < self._rule.cool_above_c - self._rule.hysteresis_k

    def allow(self, cooling: bool, now: float) -> bool:
        """Return a wish to cool, unless it comes too soon. Heating is never held back."""
        return cooling and (bool(self.last) or self._rested(now))

    def _rested(self, now: float) -> bool:
        return now - self.since >= 3600 * self._rule.min_hours
