"""Control on readings that are late, and of different ages.

A reading may or may not show a command of the last SETTLE_SECONDS. So it does not say where a power will
settle, only within which range. A belief is moved as little as puts it inside that range. The range holds
the truth, so no such move takes the belief further from it, and a loop that acts on beliefs cannot swing.
Once commands have rested, the range is a point, and the belief is the reading.
"""

import math
from collections import deque

READING_SECONDS = 15
FOLLOW_SECONDS = 10
"""The oldest that a reading may be, and the latest that a device may follow."""
SETTLE_SECONDS = READING_SECONDS + FOLLOW_SECONDS + 0.5


class Recent:
    """The values that something has had within the last seconds. Each lasts until the next."""

    def __init__(self, seconds: float, value: float = 0.0) -> None:
        self._seconds, self.value = seconds, value
        self._earlier: deque[tuple[float, float]] = deque()
        """When each ended, and what it was."""

    def set(self, value: float, now: float) -> None:
        if value != self.value:
            self._earlier.append((now, self.value))
            self.value = value
        self._forget(now)

    def span(self, now: float) -> tuple[float, float]:
        """Return the lowest and the highest."""
        self._forget(now)
        values = [self.value, *(value for _, value in self._earlier)]
        return min(values), max(values)

    def _forget(self, now: float) -> None:
        while self._earlier and now - self._earlier[0][0] >= self._seconds:
            self._earlier.popleft()


class Follower:
    """A device that follows its command late, and is metered late."""

    def __init__(self) -> None:
        self.kw = 0.0
        """Where its power is believed to settle."""
        self.command: float | None = None
        """None while its own controller has it."""
        self.commanded_since = math.inf
        self.commands = Recent(SETTLE_SECONDS)
        self._moved_kw = Recent(SETTLE_SECONDS)
        """The sum of all moves that it was told to make."""

    def tell(self, command: float, expected_kw: float, move_kw: float, now: float) -> None:
        """Take a command, the power expected of it, and the largest move that it may bring about."""
        if self.command is None:
            self.commanded_since, self.commands = now, Recent(SETTLE_SECONDS, command)
        self.command, self.kw = command, expected_kw
        self.commands.set(command, now)
        self._moved_kw.set(self._moved_kw.value + move_kw, now)

    def release(self) -> None:
        self.command, self.commanded_since = None, math.inf

    def unseen_kw(self, now: float) -> tuple[float, float]:
        """Return the least and the most that must be added to a reading, for moves that it may not show."""
        low_kw, high_kw = self._moved_kw.span(now)
        return self._moved_kw.value - high_kw, self._moved_kw.value - low_kw

    def doubt_kw(self, now: float) -> float:
        low_kw, high_kw = self.unseen_kw(now)
        return high_kw - low_kw

    def follows(self, now: float) -> bool:
        """Say whether readings show it under command, and no longer under its own controller."""
        return now - self.commanded_since >= SETTLE_SECONDS

    def read(self, meter_kw: float, now: float) -> None:
        low_kw, high_kw = self.unseen_kw(now)
        self.kw = min(max(self.kw, meter_kw + low_kw), meter_kw + high_kw)
