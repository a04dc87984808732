"""Follow the PLC's life counter, which passes may sample in step with its own period."""

import math
from collections import deque

from ehubd.model.signals import Tick

COUNTED_VALUES = 4
"""So many different values in a row, each in good time, are a count."""
TOGGLES = 6
BEAT_SECONDS = 3600
"""A bit is trusted after so many changes in good time, unless it has been late within this time."""
IN_TIME_SHARE = 0.8


class LifeCounter:
    """A clock bit or a counter that wraps can look still for any time, so each must first earn trust."""

    def __init__(self, life_seconds: float) -> None:
        self._life_seconds = life_seconds
        self._value: float | None = None
        self._run: deque[float] = deque(maxlen=TOGGLES)
        """The last values that came in good time, of those since `_run_from`."""
        self._run_from = self._changed_at = self._read_at = self._late_at = -math.inf
        self._is_bit = True
        self._has_moved = False

    @property
    def counted(self) -> bool:
        """Until it last changed, it went through ever new values. No beat with the passes stops that."""
        return len(set(list(self._run)[-COUNTED_VALUES:])) == COUNTED_VALUES

    def patience(self, tick: Tick) -> float:
        return max(self._life_seconds, 1.5 * tick.period)

    def is_still(self, tick: Tick) -> bool:
        return tick.now - self._changed_at >= self.patience(tick)

    def should_move(self, tick: Tick) -> bool:
        """Say whether it has changed without fail until it stopped, or is a number that has never moved."""
        if not self._has_moved:
            return not self._is_bit
        return (
            len(self._run) == TOGGLES
            and self._changed_at - self._run_from >= 2 * self.patience(tick)
            and self._changed_at - self._late_at >= BEAT_SECONDS
        )

    def add(self, value: float, stopped: bool, tick: Tick) -> None:
        """Take this pass's reading, and whether the PLC is taken to have stopped."""
        now, self._is_bit = tick.now, self._is_bit and value in (0, 1)
        if not stopped and now - self._read_at > 2 * tick.period + 1:
            self._changed_at = now  # a bit may have toggled twice meanwhile
        if value != self._value:
            if now - self._changed_at > max(IN_TIME_SHARE * self._life_seconds, 1.5 * tick.period):
                self._run.clear()
                self._late_at = now
            if not self._run:
                self._run_from = now
            self._run.append(value)
            self._has_moved, self._value, self._changed_at = self._value is not None, value, now
        self._read_at = now
