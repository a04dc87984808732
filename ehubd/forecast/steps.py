"""Values by step. A slot is the number of a step, counted from 1970 in UTC."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np
from numpy.typing import NDArray

from ehubd.timeseries.series import Floats, Series

Slots = NDArray[np.int64]

DAY_SECONDS = 86_400


@dataclass(frozen=True)
class Steps:
    """The length of a step, which divides a day, and the zone that people's habits follow."""

    seconds: int
    zone: tzinfo = UTC

    @property
    def hours(self) -> float:
        return self.seconds / 3600

    @property
    def per_day(self) -> int:
        return DAY_SECONDS // self.seconds

    def count(self, hours: float) -> int:
        """Return the whole number of steps nearest to a time, and at least one."""
        return max(1, round(hours / self.hours))

    def slot(self, moment: datetime) -> int:
        return math.floor(moment.timestamp() / self.seconds)

    def start(self, slot: int) -> datetime:
        return datetime.fromtimestamp(slot * self.seconds, UTC)

    def fading(self, count: int, hours: float, age: int = 1) -> Floats:
        """Return how much is left, in each of the next steps, of something seen `age` steps ago."""
        return np.exp(-(age + np.arange(count)) * self.hours / hours)

    def local(self, slots: Slots) -> Slots:
        """Return the slots that a wall clock shows."""
        days, day_of = np.unique(slots // self.per_day, return_inverse=True)
        at_start = np.array([self._offset(day * self.per_day) for day in days.tolist()])
        at_end = np.array([self._offset((day + 1) * self.per_day) for day in days.tolist()])
        offsets = at_start[day_of]
        changing = (at_start != at_end)[day_of]
        offsets[changing] = [self._offset(slot) for slot in slots[changing].tolist()]
        return np.asarray(slots + offsets, np.int64)

    def _offset(self, slot: int) -> int:
        offset = self.start(slot).astimezone(self.zone).utcoffset() or timedelta()
        return round(offset.total_seconds() / self.seconds)


@dataclass(frozen=True, eq=False)
class Stepped:
    """Named step means from the slot `first` on. NaN is unknown."""

    first: int
    values: Mapping[str, Floats]
    notes: tuple[str, ...] = ()
    """How the source was read."""

    @classmethod
    def of(cls, series: Series, steps: Steps) -> "Stepped":
        first = steps.slot(series.start)
        means = series.resample(timedelta(seconds=steps.seconds), steps.start(first)).values
        return cls(first, means, tuple(series.remarks))

    def window(self, name: str, first: int, count: int) -> Floats:
        """Return a copy of `count` values from a slot on."""
        result, values = np.full(count, np.nan), self.values.get(name, np.zeros(0))
        low, high = max(first, self.first), min(first + count, self.first + len(values))
        if low < high:
            result[low - first : high - first] = values[low - self.first : high - self.first]
        return result


NOTHING = Stepped(0, {})


def filled(values: Floats, fallback: Floats | float) -> Floats:
    """Take the fallback wherever a value is unknown."""
    return np.where(np.isnan(values), fallback, values)


def held(values: Floats) -> Floats:
    """Fill each gap with the value before it, and a gap at the start with the value after it."""
    known = np.isfinite(values)
    return values[np.maximum.accumulate(np.where(known, np.arange(len(known)), known.argmax()))]


def latest(values: Floats) -> int | None:
    """Return the position of the last known value."""
    known = np.flatnonzero(np.isfinite(values))
    return int(known[-1]) if len(known) else None


def daily_profile(values: Floats, slots: Slots, steps: Steps, memory_days: float) -> Floats:
    """Average values by time of day, recent days the most; NaN for a time that has none."""
    known = np.isfinite(values)
    weights = steps.fading(len(values), 24 * memory_days)[::-1][known]
    times = slots[known] % steps.per_day
    total = np.bincount(times, weights, steps.per_day)
    sums = np.bincount(times, weights * values[known], steps.per_day)
    return np.asarray(sums / np.where(total > 0, total, np.nan))
