"""Notice a frozen meter where no load meter can contradict it."""

import math
from collections import deque
from itertools import pairwise
from typing import NamedTuple

from ehubd.loop.sensing.lag import READING_SECONDS
from ehubd.model.signals import Tick

STILL_SECONDS = 150
MOVED_ERRORS = 5
"""It is frozen if it stands that long, while the metered devices move by so many times a meter's error."""
FLICKER_CHANGES, FLICKER_TURNS = 20, 8
FLICKER_STILL_SECONDS = 600
"""A meter whose last changes came at every refresh, and went up and down, does not stand still this long."""


class Devices(NamedTuple):
    """What a hub's devices add to the grid's flow."""

    metered_kw: float
    told_kw: float


class Stillness:
    """Goes by the very same value, which a live meter shows only on a plant that does not move."""

    def __init__(self, error_kw: float) -> None:
        self._moved_kw = MOVED_ERRORS * error_kw
        self._changes: deque[tuple[float, float]] = deque(maxlen=FLICKER_CHANGES)
        """When the reading changed, and to what."""
        self._at_change: Devices | None = None
        self._caught_up: Devices | None = None
        """The devices as the reading last changed, and once their own meters must have shown the same."""
        self._moved_at = math.inf

    def evidence(self, kw: float, devices: Devices | None, matters: bool, tick: Tick) -> str:
        """Take a pass, and say why the reading should have moved, if it should.

        `devices` is None while another controller may be holding the flow still. `matters` allows the
        weaker evidence that it used to flicker.
        """
        changed = not self._changes or kw != self._changes[-1][1]
        if changed:
            self._changes.append((tick.now, kw))
        if changed or devices is None:
            self._at_change, self._caught_up = devices, None
        still_seconds = tick.now - self._changes[-1][0]
        if self._caught_up is None and still_seconds > READING_SECONDS:
            self._caught_up = devices
        self._moved_at = min(self._moved_at, tick.now) if devices and self._moved(devices) else math.inf
        if tick.now - self._moved_at >= STILL_SECONDS:
            return "the hub's devices have changed their power"
        return "it used to flicker" if matters and self.has_stopped(FLICKER_STILL_SECONDS, tick) else ""

    def _moved(self, now: Devices) -> bool:
        if self._caught_up and abs(now.metered_kw - self._caught_up.metered_kw) > self._moved_kw:
            return True
        if self._at_change is None:
            return False
        moves_kw = (now.metered_kw - self._at_change.metered_kw, now.told_kw - self._at_change.told_kw)
        return min(moves_kw) > self._moved_kw or max(moves_kw) < -self._moved_kw

    def has_stopped(self, seconds: float, tick: Tick) -> bool:
        """Say whether a reading that used to flicker has stood still for so long."""
        if len(self._changes) < FLICKER_CHANGES:
            return False
        if tick.now - self._changes[-1][0] < max(seconds, 3 * tick.period):
            return False
        times, values = zip(*self._changes, strict=True)
        steps = [after - before for before, after in pairwise(values)]
        turns = sum(before * after < 0 for before, after in pairwise(steps))
        lively = times[-1] - times[0] <= 1.5 * FLICKER_CHANGES * max(tick.period, READING_SECONDS)
        return lively and turns >= FLICKER_TURNS
