"""Learn whether a reading never rests. If such a one stands still, that is evidence of a failure."""

import math
from collections.abc import Iterable

MEMORY_PASSES = 60
LEAST_PASSES = 10
"""So many readings show that there is noise, and so many equal ones that it has ended."""
PAUSED_PASSES = 2
CHANGING_SHARE = 0.6
TURNING_SHARE = 0.1
"""A noisy reading changes in that share of its passes, and in this share turns back by two steps or more.

A steady value on the edge between two steps flickers too, but by one step, and it may stop at any time.
"""
LEAP = 5
"""A change of this many usual ones is a switch, after which the value may well be a constant."""
FLICKER_PASSES = 5
"""A reading flickers if it changes back within so many passes."""
MISSED_FLICKERS = 14
"""By chance, so many flickers fail to come once in a million times."""


class Noise:
    """The manner of one reading, as of its last change."""

    def __init__(self) -> None:
        self._value = math.nan
        self._change = 0.0
        self._step = math.inf
        self._passes = self.still_passes = 0
        self._changing_share = self._turning_share = self._usual_change = 0.0
        self._was_noisy = False
        self._flickering_share = 0.0
        self.flickers_a_pass = 0.0

    @property
    def has_ended(self) -> bool:
        return self._was_noisy and self.still_passes >= LEAST_PASSES

    @property
    def has_paused(self) -> bool:
        """It is too soon to say that its noise has ended, but it is unlike this reading to stand still."""
        return self._was_noisy and self.still_passes >= PAUSED_PASSES

    def add(self, value: float) -> None:
        """Take this pass's reading."""
        change, self._value = value - self._value, value
        if math.isnan(change):
            return
        self._passes = min(self._passes + 1, MEMORY_PASSES)
        turned = change * self._change < 0 and abs(change) > 1.5 * self._step
        self._changing_share += (bool(change) - self._changing_share) / self._passes
        self._turning_share += (turned - self._turning_share) / self._passes
        flickered = change * self._change < 0 and self.still_passes < FLICKER_PASSES
        self._flickering_share += (flickered - self._flickering_share) / max(self._passes, LEAST_PASSES)
        self._usual_change += (abs(change) - self._usual_change) / self._passes
        if not change:
            self.still_passes += 1
            return
        self._change, self._step, self.still_passes = change, min(self._step, abs(change)), 0
        self.flickers_a_pass = self._flickering_share if value != 0 else 0.0
        self._was_noisy = (
            value != 0
            and self._passes >= LEAST_PASSES
            and self._changing_share >= CHANGING_SHARE
            and self._turning_share >= TURNING_SHARE
            and abs(change) <= LEAP * self._usual_change
        )


def stopped_together(noises: Iterable[Noise]) -> bool:
    """Say whether several readings flickered until the same time, and have all stood still for too long.

    One alone may have left the edge between two steps. Several do not do that at once.
    """
    flickering = [noise for noise in noises if noise.flickers_a_pass]
    passes = min((noise.still_passes for noise in flickering), default=0)
    rates = [
        noise.flickers_a_pass for noise in flickering if noise.still_passes - passes <= MEMORY_PASSES / 2
    ]
    return (sum(rates) - max(rates, default=0)) * 2 * passes >= MISSED_FLICKERS
