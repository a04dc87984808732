"""What the demand model looks at: weather and time for the neural net, past errors for its correction."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ehubd.forecast.steps import Slots, Steps, filled, held
from ehubd.forecast.weather import ASSUMED_AMBIENT_C
from ehubd.timeseries.series import Floats

LOOKBACK_DAYS = 12
"""A forecast depends on nothing older: eight days of errors, each from three of weather, and a margin."""
INPUTS = 18
SEASON_INPUTS = 2
"""The last inputs are the time of year."""
REGRESSORS = 35

_AMBIENT_HOURS = (3, 12, 24, 72)
_ERROR_HOURS = (168, 72, 24, 12, 6, 3)
_ERROR_STEPS = (3, 2, 1)
# Columns of the regressors: three habits at the target, the mean errors, then habits at the origin.
_HABIT_AHEAD = 0
_DAY_ERROR = 3 + _ERROR_HOURS.index(24)
_HABIT_NOW = 3 + len(_ERROR_HOURS) + len(_ERROR_STEPS)
_LAST_ERROR = _HABIT_NOW - 1
_RISE = REGRESSORS - 1
_THURSDAY = 3  # 1 January 1970
_YEAR_HOURS = 8766


def trailing_mean(values: Floats, count: int) -> Floats:
    """Average the known ones of each value and the `count` − 1 before it; NaN if there is none."""
    known = np.isfinite(values)
    sums, counts = np.cumsum(np.where(known, values, 0.0)), np.cumsum(known)
    sums[count:] -= sums[:-count].copy()
    counts[count:] -= counts[:-count].copy()
    return np.asarray(sums / np.where(counts > 0, counts, np.nan))


@dataclass(frozen=True, eq=False)
class Conditions:
    """Ambient temperatures in consecutive steps, and what follows from them and the calendar."""

    steps: Steps
    first: int
    ambient_c: Floats
    """NaN is unknown."""

    def part(self, start: int, stop: int) -> "Conditions":
        return Conditions(self.steps, self.first + start, self.ambient_c[start:stop])

    @cached_property
    def local(self) -> Slots:
        return self.steps.local(self.first + np.arange(len(self.ambient_c)))

    @cached_property
    def held_c(self) -> Floats:
        """The ambient without gaps."""
        return filled(held(self.ambient_c), ASSUMED_AMBIENT_C)

    @cached_property
    def heating(self) -> Floats:
        """A usual heating curve, 1 at 0 °C: a fifth is hot water, and the rest ends at 18 °C."""
        felt_c = (self.held_c + trailing_mean(self.held_c, self.steps.count(24))) / 2
        return np.asarray(0.2 + 0.8 * np.maximum(0, 1 - felt_c / 18))

    @cached_property
    def clock(self) -> Floats:
        """Sine and cosine of the local time of day and of three overtones, a row a step."""
        angle = 2 * np.pi * (np.arange(self.steps.per_day) + 0.5) / self.steps.per_day
        waves = np.column_stack([wave(k * angle) for k in (1, 2, 3, 4) for wave in (np.sin, np.cos)])
        return np.asarray(waves[self.local % self.steps.per_day])

    @cached_property
    def inputs(self) -> Floats:
        """The neural net's inputs, a row a step, all of about unit size."""
        means = [self.held_c, *(trailing_mean(self.held_c, self.steps.count(h)) for h in _AMBIENT_HOURS)]
        weekday = (self.local // self.steps.per_day + _THURSDAY) % 7
        year = 2 * np.pi * self.local * self.steps.hours / _YEAR_HOURS
        calendar = (self.clock, weekday >= 5, weekday == 6, np.sin(year), np.cos(year))
        return np.column_stack([np.ones(len(year)), *((mean - 8) / 8 for mean in means), *calendar])

    @cached_property
    def earlier(self) -> Slots:
        """For 1 to 7 days back, the position of each step's local time then; −1 if before the first."""
        back = self.steps.per_day * np.arange(1, 8)[:, None]
        at = np.arange(len(self.local)) - back
        clock_change = self.local - self.local[np.maximum(at, 0)] - back
        return np.asarray(np.where(at >= 0, np.maximum(at + clock_change, -1), -1))


class Errors:
    """The past errors of a base forecast, as regressors for its error some steps ahead."""

    def __init__(self, conditions: Conditions, base: Floats, errors: Floats) -> None:
        self._conditions, self._base = conditions, base
        steps = conditions.steps
        # Means over ever shorter windows. An empty one repeats the one before, which rides out gaps.
        means = [np.zeros(len(errors))]
        for count in (*map(steps.count, _ERROR_HOURS), *_ERROR_STEPS):
            means.append(filled(trailing_mean(errors, count), means[-1]))
        day = means[1 + _ERROR_HOURS.index(24)]
        # A swing is how far a step lies from the mean of the 24 hours that end with it.
        self._swings = np.append(errors - day, np.nan)[conditions.earlier]
        self._habits = _habits(self._swings)
        levels = [trailing_mean(base, steps.count(hours)) for hours in (3, 24, 168)]
        base_habit = np.append(base - levels[1], 0)[conditions.earlier].mean(axis=0)
        weather = conditions.inputs[:, 1 : 2 + len(_AMBIENT_HOURS)] / 5
        by_daytime = (means[-3] - day)[:, None] * conditions.clock[:, :2]
        self._at_origin = np.column_stack(
            [*means[1:], self._habits[:, :2], by_daytime, *levels, base_habit, weather, np.ones(len(day))]
        )
        self._at_target = np.column_stack([base, levels[1], base_habit, weather])

    def regressors(self, origins: Slots, targets: Slots) -> Floats:
        """Return a row for each pair of positions, from nothing but the errors before its origin."""
        last, habits = origins - 1, self._habits[targets]
        if (far := self._conditions.earlier[0, targets] >= origins).any():  # yesterday is yet to come
            seen = self._conditions.earlier[:, targets[far]] < origins[far]
            habits[far] = _habits(np.where(seen, self._swings[:, targets[far]], np.nan))
        rise = self._base[targets] - self._base[last]
        return np.column_stack([habits, self._at_origin[last], self._at_target[targets], rise])


def _habits(swings: Floats) -> Floats:
    """Condense a week of swings at one time of day: their shrunk mean, yesterday's, and last week's."""
    known = np.isfinite(swings)
    swings = np.where(known, swings, 0.0)
    return np.column_stack([swings.sum(axis=0) / (known.sum(axis=0) + 1), swings[0], swings[-1]])


def usual_coefficients(lead_hours: Floats) -> Floats:
    """Return a row for each lead, to serve until data say otherwise.

    The last error fades to the day's mean error, most of a daily habit recurs, and at first only half
    of the base's own change is believed.
    """
    recurring, kept = 0.7, np.exp(-lead_hours / 5)
    result = np.zeros((len(lead_hours), REGRESSORS))
    result[:, _LAST_ERROR], result[:, _DAY_ERROR] = kept, 1 - kept
    result[:, _HABIT_AHEAD], result[:, _HABIT_NOW] = recurring, -recurring * kept
    result[:, _RISE] = -kept / 2
    return result
