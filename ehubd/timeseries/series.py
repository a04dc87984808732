"""Values over time, their gaps, and their means on a regular grid."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ehubd.errors import InputError
from ehubd.timeseries.units import Unit

Floats = NDArray[np.float64]

MAX_GRID_STEPS = 20_000_000
_HOUR = 3600.0
_LONGEST_HOLD = 7 * 24 * _HOUR


@dataclass(frozen=True, eq=False)
class Series:
    """Named values at sorted, unique stamps (POSIX seconds). NaN is a missing value.

    A value holds until the column's next value, or since its previous one if `at_end`, unless a gap
    lies between them.
    """

    stamps: Floats
    values: Mapping[str, Floats]
    at_end: bool = False
    notes: tuple[str, ...] = ()
    max_gap_seconds: float | None = None
    assumed_units: frozenset[str] = frozenset()
    """The columns whose unit nothing stated."""
    units: Mapping[str, Unit] = field(default_factory=dict)
    """The unit that each column was written in."""
    reading: str = ""
    """One line on the columns, units, zone and stamp convention that were taken."""
    step_seconds: float | None = None
    """The typical spacing, where columns have stamps of their own and the rows do not show it."""

    @property
    def remarks(self) -> list[str]:
        """All that the user should be told about how the series was read."""
        return [self.reading, *self.notes] if self.reading else list(self.notes)

    @cached_property
    def step(self) -> timedelta:
        """The typical spacing of the rows."""
        return timedelta(seconds=self.step_seconds or _typical(np.diff(self.stamps)))

    @cached_property
    def times(self) -> Floats:
        """The start of each row's interval, in POSIX seconds."""
        if not self.at_end:
            return self.stamps
        return self.stamps - self.step_seconds if self.step_seconds else self.intervals(self.stamps)[0]

    @property
    def start(self) -> datetime:
        """The start of the first row's interval."""
        return _moment(self.times[0])

    @property
    def end(self) -> datetime:
        """The end of the last row's interval."""
        return _moment(self.stamps[-1]) + (timedelta() if self.at_end else self.step)

    def gaps(self, name: str) -> list[tuple[datetime, datetime]]:
        """List the spans between `start` and `end` in which a column has no value."""
        return [(_moment(since), _moment(until)) for since, until in self.gap_seconds(name)]

    def gap_seconds(self, name: str) -> Floats:
        """Return the same spans as rows of two POSIX times."""
        starts, ends, _ = self._held(name)
        since, until = np.append(self.start.timestamp(), ends), np.append(starts, self.end.timestamp())
        return np.column_stack([since, until]).compress(until - since > 1e-3, axis=0)

    def means(self, name: str, start: datetime, step: timedelta, count: int) -> Floats:
        """Average a column over `count` intervals; NaN where values cover less than half of one."""
        starts, ends, values = self._held(name)
        if not len(values):
            return np.full(count, np.nan)
        seconds = step.total_seconds()
        edges = start.timestamp() + seconds * np.arange(count + 1)
        row = np.maximum(np.searchsorted(starts, edges, side="right") - 1, 0)
        lengths = ends - starts
        part = np.clip(edges - starts[row], 0.0, lengths[row])
        covered = np.diff(np.append(0.0, np.cumsum(lengths))[row] + part)
        area = np.diff(np.append(0.0, np.cumsum(lengths * values))[row] + part * values[row])
        means = area / np.maximum(covered, 1e-9)
        # An interval within one row gets that row's value exactly, free of the sums' rounding.
        within = edges[1:] <= ends[row[:-1]]
        return np.where(covered >= 0.5 * seconds - 1e-6, np.where(within, values[row[:-1]], means), np.nan)

    def samples(self, name: str, times: Floats) -> Floats:
        """Interpolate a column between its stamps, as suits a temperature; NaN in gaps and outside."""
        known = np.isfinite(self.values[name])
        stamps, values = self.stamps[known], self.values[name][known]
        if not len(stamps):
            return np.full(len(times), np.nan)
        before = np.maximum(np.searchsorted(stamps, times, side="right") - 1, 0)
        lengths = np.diff(stamps)
        in_gap = np.append(self._are_gaps(lengths), True)[before]
        in_gap &= np.abs(times - stamps[before]) > 1e-3
        return np.where(in_gap, np.nan, np.interp(times, stamps, values, left=np.nan))

    def resample(self, step: timedelta, start: datetime | None = None, count: int | None = None) -> "Series":
        """Average every column on a regular grid, by default over the whole series."""
        start = start or self.start
        if count is None:
            count = max(1, math.ceil((self.end - start) / step - 1e-9))
        if count > MAX_GRID_STEPS:
            raise InputError(
                f"the data from {self.start:%Y-%m-%d} to {self.end:%Y-%m-%d} make more than the limit of "
                f"{MAX_GRID_STEPS:,} steps of {step}"
            )
        seconds = step.total_seconds()
        means = {name: self.means(name, start, step, count) for name in self.values}
        stamps = start.timestamp() + seconds * np.arange(count, dtype=np.float64)
        return replace(
            self, stamps=stamps, values=means, at_end=False, max_gap_seconds=1.5 * seconds, step_seconds=None
        )

    def _held(self, name: str) -> tuple[Floats, Floats, Floats]:
        """Return the start, end and value of each interval in which a column is known."""
        known = np.isfinite(self.values[name])
        return *self.intervals(self.stamps[known]), self.values[name][known]

    def intervals(self, stamps: Floats) -> tuple[Floats, Floats]:
        """Return the start and the end of the interval that each of these stamps describes."""
        if not len(stamps):
            return stamps, stamps
        lengths = np.diff(stamps)
        gaps = self._are_gaps(lengths)
        typical = _typical(lengths[~gaps]) if not gaps.all() else self.step.total_seconds()
        lengths = np.where(gaps, np.minimum(typical, lengths), lengths)
        if self.at_end:
            return stamps - np.append(typical, lengths), stamps
        return stamps, stamps + np.append(lengths, typical)

    def _are_gaps(self, lengths: Floats) -> NDArray[np.bool_]:
        """Tell which spacings are too long for a value to hold."""
        if self.max_gap_seconds is not None:
            return lengths > self.max_gap_seconds
        if not len(lengths):
            return np.zeros(0, dtype=bool)
        # A column may be logged more rarely than the rows come, but mostly empty is not the same as slow.
        typical = min(_typical(lengths), max(_HOUR, self.step.total_seconds()))
        multiples = lengths / typical
        off_grid = (np.abs(multiples - np.round(multiples)) > 0.2) | (multiples < 0.5)
        if off_grid.mean() > 0.25 and len(lengths) >= 10:  # logged on change, or with no fixed step
            return lengths > max(3 * float(np.quantile(lengths, 0.9)), 1.5 * typical)
        # Four equal spacings in a row are a stretch that was logged at a slower rate.
        run = np.cumsum(np.append(0, np.abs(np.diff(lengths)) > 0.1 * lengths[1:]))
        slower = (np.bincount(run)[run] >= 4) & (lengths <= 1.1 * _HOUR)
        return np.asarray((multiples > 1.5) & ~slower)


def joined(parts: Sequence[Series]) -> Series:
    """Put series with stamps of their own into one, with NaN where a column has no row."""
    if len(parts) == 1:
        return parts[0]
    stamps, values = np.unique(np.concatenate([part.stamps for part in parts])), {}
    for part in parts:
        for name, column in part.values.items():
            values[name] = np.full(len(stamps), np.nan)
            values[name][np.searchsorted(stamps, part.stamps)] = column
    return Series(
        stamps,
        values,
        parts[0].at_end,
        assumed_units=frozenset().union(*(part.assumed_units for part in parts)),
        units={name: unit for part in parts for name, unit in part.units.items()},
        step_seconds=min(part.step.total_seconds() for part in parts),
    )


def held_until(series: Series, end: float, seconds: float) -> Series:
    """Repeat each row of a log that is written on change, every `seconds` and for up to a week."""
    lengths = np.minimum(np.diff(series.stamps, append=end + seconds), _LONGEST_HOLD)
    counts = np.maximum(np.round(lengths / seconds), 1).astype(int)
    rows = np.repeat(np.arange(len(counts)), counts)
    repeats = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    values = {name: column[rows] for name, column in series.values.items()}
    return replace(series, stamps=series.stamps[rows] + repeats * seconds, values=values)


def bridge(values: Floats, longest: int) -> Floats:
    """Interpolate over each inner run of at most `longest` missing values."""
    known = np.flatnonzero(np.isfinite(values))
    if len(known) < 2:
        return values.copy()
    inner = np.arange(known[0], known[-1])
    short = inner[np.repeat(np.diff(known) <= longest + 1, np.diff(known))]
    result = values.copy()
    result[short] = np.interp(short, known, values[known])
    return result


def _typical(lengths: Floats) -> float:
    """Return the median spacing; a lone row counts as an hour."""
    return float(np.quantile(lengths, 0.5, method="lower")) if len(lengths) else _HOUR


def _moment(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)
