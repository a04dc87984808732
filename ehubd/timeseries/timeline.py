"""Turn a table's stamps into UTC, by the options and by what the file says about itself."""

import re
from datetime import UTC, tzinfo

import numpy as np
from numpy.typing import NDArray

from ehubd.config.series import SeriesOptions, find_zone
from ehubd.timeseries import dialects, zones
from ehubd.timeseries.problems import SeriesError, quote, settle
from ehubd.timeseries.series import Floats
from ehubd.timeseries.stamps import Stamps
from ehubd.timeseries.table import Table
from ehubd.timeseries.time_columns import END_NAME, counts_hours
from ehubd.timeseries.units import plain

_DAY, _HOUR = 86400, 3600
_PERIOD_SECONDS = ((23, 25, 3600), (46, 50, 1800), (92, 100, 900))
"""By the highest number of a day's periods, which differs when clocks change."""


class Timeline:
    """The times of one table's rows. `rows` are their numbers, for messages."""

    def __init__(self, table: Table, options: SeriesOptions, strict: bool, notes: list[str]) -> None:
        self._table, self._options, self._strict, self._notes = table, options, strict, notes
        self.at_end = options.stamps == "end" if options.stamps else dialects.stamps_at_end(table)
        self._zone_text = "with their own offsets"
        self._numbering = ""

    def describe(self) -> str:
        """Say where the stamps came from, and how they were taken."""
        headers = [self._table.headers[at] for at in self._table.time.places]
        names = " and ".join(repr(header) if header else "the unnamed column" for header in headers)
        side = f"at the {'end' if self.at_end else 'start'} of their interval"
        return f"stamps from {names}, {self._zone_text}, {self._numbering or side}"

    def times(
        self, stamps: Stamps, numbers: Floats | None, rows: NDArray[np.int64], filled: NDArray[np.bool_]
    ) -> Floats:
        """Return POSIX seconds. A time that does not exist is refused if its row is `filled`, or else NaN."""
        wall, offsets = self._wall_clock(stamps, rows), stamps.offset_seconds
        if _are_ends_of_ranges(offsets):
            offsets = np.full(len(wall), np.nan)
        if numbers is not None and not (wall % _DAY).any():
            wall, offsets = self._numbered(wall, offsets, numbers, rows)
        times, local = wall - offsets, np.isnan(offsets)
        if not local.any():
            return times
        zone = self._zone(wall[local], int(rows[np.argmax(local)]), bool(local.all()))
        times[local] = zones.to_utc(wall[local], zone, self.at_end)
        if (impossible := np.isnan(times) & filled).any():
            first = np.argmax(impossible)
            raise SeriesError(
                f"{zones.wall_text(wall[first])} does not exist in {zone}, where clocks skip that hour; "
                f"if the logger keeps one offset all year, {settle('timezone', 'UTC+1')}",
                int(rows[first]),
            )
        return times

    def _wall_clock(self, stamps: Stamps, rows: NDArray[np.int64]) -> Floats:
        """Settle the order of day and month."""
        readings = {"dmy": stamps.day_first, "mdy": stamps.month_first}
        fitting = [order for order, wall in readings.items() if np.isfinite(wall).all()]
        example = self._table.first_stamp
        order: str | None = self._options.date_order or dialects.date_order(self._table)
        if order is None and len(fitting) == 2 and not np.array_equal(stamps.day_first, stamps.month_first):
            row = rows[np.argmax(stamps.day_first != stamps.month_first)]
            cause = f"dates such as {quote(example)} may have the day or the month first"
            raise SeriesError(f"{cause}; {settle('date-order', 'dmy', 'mdy')}", int(row))
        # If neither fits, blame the order that holds out longer.
        chosen = order or max(readings, key=lambda o: (o in fitting, np.argmax(np.isnan(readings[o]))))
        if chosen not in fitting:
            cause = f"the date is not valid with the {'day' if chosen == 'dmy' else 'month'} first"
            advice = settle("date-order", fitting[0]) if fitting else "other rows are not valid the other way"
            raise SeriesError(f"{cause}; {advice}", int(rows[np.argmax(np.isnan(readings[chosen]))]))
        return readings[chosen]

    def _stated_zone(self, wall: Floats) -> tzinfo | None:
        if self._options.timezone:
            return find_zone(self._options.timezone)
        return dialects.zone_of(self._table, wall)

    def _zone(self, wall: Floats, row: int, all_rows: bool) -> tzinfo:
        if zone := self._stated_zone(wall):
            self._zone_text = f"in {zone} ({'as given' if self._options.timezone else 'as the file says'})"
            return zone
        zones.refuse_clock_changes(wall)
        if self._strict or not all_rows:
            raise SeriesError(
                f"the stamp names no time zone; {settle('timezone', 'Europe/Zurich', 'UTC')}", row
            )
        self._notes.append("the stamps name no zone and show no clock change: taken as UTC (see --timezone)")
        self._zone_text = "in UTC (assumed)"
        return UTC

    def _numbered(
        self, midnights: Floats, offsets: Floats, numbers: Floats, rows: NDArray[np.int64]
    ) -> tuple[Floats, Floats]:
        """Add numbered hours or periods to their dates. Markets count on through a change of the clocks."""
        header = self._table.headers[self._table.time.number or 0]
        if np.isnan(numbers).any():
            raise SeriesError(f"{header!r} holds no whole number", int(rows[np.isnan(numbers).argmax()]))
        first, seconds = self._first_number(header, numbers), _period_seconds(header, numbers)
        since_midnight = (numbers - first) * seconds
        if first:
            self.at_end, self._numbering = False, f"where {header!r} 1 starts at midnight"
        offsets, counted = offsets.copy(), np.zeros(len(numbers), bool)
        if zone := self._stated_zone(midnights + since_midnight):
            for midnight, day_seconds, offset in zones.uneven_days(np.unique(midnights), zone):
                day = midnights == midnight
                if since_midnight[day].max() // _HOUR + 1 == day_seconds / _HOUR:
                    offsets[day], counted[day] = offset, True
        if (beyond := (since_midnight >= _DAY + (not first)) & ~counted).any():
            cause = f"{header!r} is {numbers[beyond][0]:g}, which needs a day on which clocks go back"
            raise SeriesError(f"{cause}; {settle('timezone', 'Europe/Zurich')}", int(rows[beyond.argmax()]))
        return midnights + since_midnight, offsets

    def _first_number(self, header: str, numbers: Floats) -> int:
        """Tell whether a day's first hour is number 0 or number 1."""
        if numbers.min() < 1 or self._table.time.minute is not None:
            return 0
        ending = END_NAME.search(plain(header)) or re.fullmatch("he", plain(header))
        if numbers.max() >= 24 or ending or not counts_hours(header):
            return 1
        if self._options.stamps is None:
            cause = f"{header!r} has neither a 0 nor a 24, so hour 1 may start or end at 01:00"
            raise SeriesError(f"{cause}; {settle('stamps', 'start', 'end')}")
        return int(self._options.stamps == "end")


def _period_seconds(header: str, numbers: Floats) -> int:
    if counts_hours(header):
        return _HOUR
    for least, most, seconds in _PERIOD_SECONDS:
        if least <= numbers.max() <= most:
            return seconds
    raise SeriesError(f"{header!r} counts to {numbers.max():g}, which is no day of 24, 48 or 96 periods")


def _are_ends_of_ranges(offsets: Floats) -> bool:
    """In `00:00-01:00`, what looks like an offset is the interval's end, and differs from row to row."""
    head = offsets[:200]
    return bool((head <= 0).all() and len(np.unique(head)) > 2)
