"""The weather ahead: a source's forecast corrected by the site's sensors, or else persistence."""

from datetime import datetime

import numpy as np

from ehubd.forecast.feeds import Feed, coverage_gap
from ehubd.forecast.history import History
from ehubd.forecast.steps import NOTHING, Steps, daily_profile, filled, latest
from ehubd.model.status import ForecastStatus
from ehubd.timeseries import AMBIENT, IRRADIANCE
from ehubd.timeseries.series import Floats

ASSUMED_AMBIENT_C = 0.0
"""With nothing to go by. It errs toward heating, and is the temperature that `typical_kw` is stated for."""
PAST_DAYS = 7

# How long a departure from the forecast, or from the usual day, takes to fade to 1/e.
_AMBIENT_ERROR_HOURS = 4.0
_AMBIENT_ANOMALY_HOURS = 24.0
_CLOUD_HOURS = 2.0
_MEMORY_DAYS = 4.0
# Added to both sides of a ratio of irradiances, so that twilight says little about clouds.
_TWILIGHT_W_M2 = 30.0


def persist_ambient(past: Floats, steps: Steps, count: int) -> Floats:
    """Continue temperatures along their usual daily course, shifted to meet the last one."""
    if (last := latest(past)) is None:
        return np.full(count, ASSUMED_AMBIENT_C)
    slots = np.arange(len(past) + count)
    profile = daily_profile(past, slots[: len(past)], steps, _MEMORY_DAYS)
    if len(known := np.flatnonzero(np.isfinite(profile))) < 0.75 * steps.per_day:
        return np.full(count, past[last])
    usual = np.interp(slots, known, profile[known], period=steps.per_day)
    anomaly = (past[last] - usual[last]) * steps.fading(count, _AMBIENT_ANOMALY_HOURS, len(past) - last)
    return np.asarray(usual[len(past) :] + anomaly)


def persist_irradiance(past: Floats, steps: Steps, count: int) -> Floats:
    """Continue irradiance along its usual daily course, with the present clouds at first."""
    if (last := latest(past)) is None:
        return np.zeros(count)
    slots = np.arange(len(past) + count)
    usual = daily_profile(past, slots[: len(past)], steps, _MEMORY_DAYS)[slots % steps.per_day]
    fading = steps.fading(count, _CLOUD_HOURS, len(past) - last)
    return filled(_clouded(usual[len(past) :], past[last], usual[last], fading), past[last] * fading)


def _clouded(expected: Floats, seen: float, foreseen: float, fading: Floats) -> Floats:
    ratio = min((max(seen, 0) + _TWILIGHT_W_M2) / (max(foreseen, 0) + _TWILIGHT_W_M2), 2.0)
    return np.asarray(expected * (1 + (ratio - 1) * fading))


class Weather:
    """Joins a feed, if there is one, with the history of the site's sensors."""

    def __init__(self, feed: Feed | None, history: History, steps: Steps) -> None:
        self.feed, self._history, self._steps = feed, history, steps

    def record(self, now: datetime) -> None:
        """Note what the source says of the present, to stand in for missing readings later."""
        if self.feed:
            stepped, first = self.feed.usable(now), self._steps.slot(now) - 1
            for slot in (first, first + 1):
                values = {
                    (name, "source"): float(stepped.window(name, slot, 1)[0]) for name in stepped.values
                }
                self._history.put(slot, {key: value for key, value in values.items() if np.isfinite(value)})

    def restore_ambient(self, first: int, ambient_c: Floats) -> None:
        """Take stored temperatures as stand-ins too."""
        self._history.restore((AMBIENT.name, "source"), first, ambient_c)

    def past(self, name: str, slot: int, count: int) -> Floats:
        """Return the values before a slot: the sensor's, or else the source's."""
        before = self._history.before
        return filled(before((name, ""), slot, count), before((name, "source"), slot, count))

    def forecast(self, start: datetime, count: int) -> tuple[Floats, Floats, ForecastStatus]:
        """Return ambient in °C, irradiance in W/m², and where they came from."""
        first, back = self._steps.slot(start), PAST_DAYS * self._steps.per_day
        stepped = self.feed.usable(start) if self.feed else NOTHING
        results, gaps, stale, informed = [], [], False, False
        for name, persist in ((AMBIENT.name, persist_ambient), (IRRADIANCE.name, persist_irradiance)):
            given = stepped.window(name, first - back, back + count)
            past = filled(self.past(name, first, back), given[:back])
            ahead = self._corrected(
                name, given[back:], given[:back], self._history.before((name, ""), first, back)
            )
            # Persistence takes over where the source first fails, and starts from its last values.
            if len(missing := np.flatnonzero(np.isnan(ahead))):
                end = int(missing[0])
                ahead[end:] = filled(
                    ahead[end:], persist(np.append(past, ahead[:end]), self._steps, count - end)
                )
            results.append(ahead)
            informed |= latest(past) is not None
            if name in stepped.values or name == AMBIENT.name:  # a file need not have irradiance
                gap, unusable = coverage_gap(given[back:], name)
                gaps.append(gap)
                stale |= unusable
        if self.feed:
            gap = "; ".join(filter(None, gaps))
            status = self.feed.status(start, gap=gap, fallback="persistence" if stale else None)
        else:
            status = ForecastStatus(source="persistence" if informed else "assumed")
        return np.clip(results[0], -70, 70), np.clip(results[1], 0, 1500), status

    def _corrected(self, name: str, ahead: Floats, foreseen: Floats, seen: Floats) -> Floats:
        """Carry the forecast's latest error into its first hours."""
        if (last := latest(seen - foreseen)) is None:
            return ahead.copy()
        age = len(seen) - last
        if name == IRRADIANCE.name:
            return _clouded(
                ahead, seen[last], foreseen[last], self._steps.fading(len(ahead), _CLOUD_HOURS, age)
            )
        error_k = seen[last] - foreseen[last]
        return np.asarray(ahead + error_k * self._steps.fading(len(ahead), _AMBIENT_ERROR_HOURS, age))
