"""Turn wall-clock times into UTC, across clock changes."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ehubd.config.series import find_zone
from ehubd.timeseries.problems import SeriesError, settle
from ehubd.timeseries.series import Floats
from ehubd.timeseries.stamps import ZONE_HOURS

_DAY, _HOUR = 86400, 3600
_EPOCH = datetime.fromtimestamp(0, UTC)
_REGIONS = {
    **{"cet": "Europe/Brussels", "mez": "Europe/Berlin", "eet": "Europe/Athens", "wet": "Europe/Lisbon"},
    **{"est": "America/New_York", "cst": "America/Chicago", "mst": "America/Denver"},
    **{"pst": "America/Los_Angeles", "gmt": "Europe/London"},
}
_NAMED = re.compile(r"(?<![a-z])(?:[a-z]+/[a-z_/]+|(?:UTC|GMT)(?: ?[+-][\d:]+)?(?![a-z]))", re.IGNORECASE)
# One zone for each set of rules under which an export may show a skipped or a doubled hour.
_RULES = ("Europe/Zurich", "Europe/London", "Europe/Athens", "America/New_York", "Australia/Sydney")


def zone_in(text: str, wall: Floats) -> tzinfo | None:
    """Find the zone that a text such as `Time (UTC+1)` or `MTU (CET/CEST)` names for these stamps."""
    for name in _NAMED.findall(text.replace("−", "-")):
        standard, _, summer = name.lower().partition("/")
        if standard in _REGIONS and summer in ZONE_HOURS:
            return find_zone(_REGIONS[standard])
        try:
            return find_zone(name)
        except ValueError:
            continue
    for label in re.findall(r"(?<![A-Za-z])[A-Z]{3,4}(?![A-Za-z])", text):
        if label.lower() in ZONE_HOURS:
            return _labelled_zone(label, wall, always_local="MTU" in text)
    return None


def _labelled_zone(label: str, wall: Floats, always_local: bool) -> tzinfo:
    """People write CET both for winter time all year and, as ENTSO-E does, for the clock on the wall."""
    hours = ZONE_HOURS[label.lower()]
    if region := _REGIONS.get(label.lower()):
        zone = find_zone(region)
        if always_local or _clock_change(wall):
            return zone
        if all(_offset(day * _DAY + _DAY / 2, zone) != hours * _HOUR for day in np.unique(wall // _DAY)):
            cause = f"the stamps are marked {label} but lie in summer, so they may or may not be summer time"
            raise SeriesError(f"{cause}; {settle('timezone', region, f'UTC{hours:+}')}")
    return timezone(timedelta(hours=hours))


def uneven_days(midnights: Floats, zone: tzinfo) -> Iterator[tuple[float, float, float]]:
    """Yield the midnight, the length and the first offset of each of these days on which clocks change."""
    for begin, _, before, after in _changes(midnights // _DAY, zone):
        yield begin // _DAY * _DAY, _DAY + before - after, before


def to_utc(wall: Floats, zone: tzinfo, at_end: bool) -> Floats:
    """Convert wall-clock seconds, in file order. A time that the zone skips becomes NaN."""
    days, day_of_row = np.unique(wall // _DAY, return_inverse=True)
    offsets = np.array([_offset(day * _DAY + _DAY / 2, zone) for day in days])[day_of_row]
    newest_first = np.count_nonzero(np.diff(wall) < 0) > len(wall) / 2
    for begin, end, before, after in _changes(days, zone):
        near = np.flatnonzero(np.abs(wall - begin) < _DAY)
        offsets[near] = np.where(wall[near] < end, before, after)
        # Some loggers stamp the interval that ends at the change with the old clock's time.
        if after > before:
            offsets[near[(wall[near] >= begin + at_end) & (wall[near] < end)]] = np.nan
        else:
            late = at_end and np.count_nonzero(wall[near] == end) > np.count_nonzero(wall[near] == begin)
            rows = near[(wall[near] >= begin + late) & (wall[near] < end + late)]
            rows = rows[::-1] if newest_first else rows
            offsets[rows] = np.where(_second_pass(wall[rows]), after, before)
    return np.asarray(wall - offsets)


def refuse_clock_changes(wall: Floats) -> None:
    """Raise if stamps of no known zone skip or repeat an hour just when clocks change."""
    if change := _clock_change(wall):
        name, begin, skipped = change
        raise SeriesError(
            f"the stamps {'skip' if skipped else 'repeat'} the hour from {wall_text(begin)}, "
            f"so they are local time, but name no zone; {settle('timezone', name)}"
        )


def _clock_change(wall: Floats) -> tuple[str, float, bool] | None:
    """Return a zone whose change the stamps show, its time, and whether the hour is skipped."""
    ordered = np.sort(wall)
    days = np.unique(ordered // _DAY)
    sundays = days[days % 7 == 3]
    for name in _RULES:
        for begin, _, before, after in _changes(sundays, find_zone(name)):
            # Stamps at the end of their interval show the change one row later.
            for side in (0.0, 1.0):
                counts = np.diff(np.searchsorted(ordered, begin + side + _HOUR * np.arange(-2, 4)))
                usual = np.delete(counts, 2)
                steady = usual.min() > 0 and usual.max() <= 1.25 * usual.min()
                if steady and (counts[2] == 0 if after > before else counts[2] >= 1.75 * usual.mean()):
                    return name, begin, after > before
    return None


def wall_text(seconds: float) -> str:
    """Write seconds since 1970 as a date and time."""
    return f"{_EPOCH + timedelta(seconds=seconds):%Y-%m-%d %H:%M}"


def _offset(wall: float, zone: tzinfo) -> float:
    """Return the offset at a wall time; in a skipped or doubled hour, the one before the change."""
    offset = (_EPOCH + timedelta(seconds=wall)).replace(tzinfo=zone).utcoffset()
    return offset.total_seconds() if offset else 0.0


def _changes(days: Floats, zone: tzinfo) -> Iterator[tuple[float, float, float, float]]:
    """Yield the skipped or doubled wall times (begin, end) on these days, and the offsets around them."""
    for midnight in days * _DAY:
        if _offset(midnight, zone) != _offset(midnight + _DAY, zone):
            quarters = [(time, _offset(time, zone)) for time in midnight + 900 * np.arange(97)]
            for (_, before), (end, after) in pairwise(quarters):
                if before != after:
                    yield end - abs(after - before), end, before, after


def _second_pass(wall: Floats) -> NDArray[np.bool_]:
    """Tell which rows of a doubled hour come after the clock went back."""
    back = np.flatnonzero(np.diff(wall) < 0)
    if len(back) == 1:
        return np.asarray(np.arange(len(wall)) > back[0])
    second = np.zeros(len(wall), dtype=bool)
    order = np.argsort(wall, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(wall[order])) + 1):
        second[rows[(len(rows) + 1) // 2 :]] = True
    return second
