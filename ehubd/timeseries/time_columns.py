"""Find the columns that hold a row's time, and which of them belong to which point."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ehubd.timeseries.stamps import Stamps, is_clock, is_stamp, parse_counts, parse_stamps
from ehubd.timeseries.units import BRACKETS, plain

TIME_NAME = re.compile(
    r"time|date|datum|zeit|stamp|termin|epoch|unix|start|from|begin|^last_(changed|updated)|"
    r"^(ts|t|von|mtu.*|year|jahr)$"
)
END_NAME = re.compile(r"(?<![a-z])(end|ending|ende|to|until|bis)(?![a-z])")
_NOT_THE_ROWS = re.compile(r"^_st(art|op)$|creat|updatetime|updated|modif|publi|export|issue|sunrise|sunset")
_HOUR_NAME = re.compile(
    r"(delivery.?)?(hours?|stunde|heure|ora|hora|uur|timme)(.?(ending|beginning|of day))?|he|hr|hh?"
)
_PERIOD_NAME = re.compile(r"(settlement.?)?(period[eo]?|interval|quarter.?hour|viertelstunde)")
_MINUTE_NAME = re.compile(r"minute|min|mn")
_DATE_PARTS = (r"year|jahr|yyyy|yr", r"month|monat|mm|mo", r"day|tag|dd|dy")
_ZONE_NAME = re.compile(r"time.?zone|zeitzone|tz|(utc.?)?offset")
_NUMBER = re.compile(
    r"\s*(?:h|hour )?(\d{1,3}(?:[.,]\d+)?(?:e[+-]?\d\d?)?)h?(\s*[-–]\s*\d{1,2})?\s*", re.IGNORECASE
)


@dataclass(frozen=True)
class TimeColumns:
    """The positions of the cells that make up a stamp."""

    date: tuple[int, ...]
    """One column with a date or a whole stamp, or those of year, month and day."""
    counts: bool = False
    """Whether times are written as numbers of seconds or days."""
    clock: int | None = None
    zone: int | None = None
    number: int | None = None
    """The column that numbers the hours or periods of a day."""
    minute: int | None = None

    @property
    def places(self) -> list[int]:
        return [at for at in (*self.date, self.clock, self.number, self.minute, self.zone) if at is not None]

    def cells(self, block: Sequence[Sequence[str]]) -> list[str]:
        """Return each row's stamp as one text, without the number of its hour."""
        if len(self.date) == 1:
            time = self.date[0]
            cells = [row[time] for row in block]
        else:
            cells = ["-".join(row[at].strip() for at in self.date).strip("-") for row in block]
        for at in (self.clock, self.zone):
            if at is not None:
                cells = [f"{cell.strip()} {row[at].strip()}" for cell, row in zip(cells, block, strict=True)]
        return cells

    def parse(self, cells: Sequence[str]) -> Stamps:
        if not self.counts:
            return parse_stamps(cells)
        if self.clock is None:
            return parse_counts(cells)
        days, _, clocks = zip(*(cell.partition(" ") for cell in cells), strict=True)
        dates, times = parse_counts(days), parse_stamps([f"1970-01-01 {clock}" for clock in clocks])
        wall = dates.day_first + times.day_first
        return Stamps(wall, wall, times.offset_seconds)

    def numbers(self, block: Sequence[Sequence[str]]) -> list[float]:
        """Return the number of each row's hour or period, with minutes as its fraction, or else NaN."""
        assert self.number is not None
        return [
            _number(row[self.number]) + (0 if self.minute is None else _number(row[self.minute]) / 60)
            for row in block
        ]


def counts_hours(header: str) -> bool:
    """Tell a column of hours from one of periods, whose length the highest number shows."""
    return not _PERIOD_NAME.fullmatch(_bare(header))


def candidates(headers: Sequence[str]) -> list[int]:
    """List the columns that may hold the time, the likeliest first."""
    names = [plain(header) for header in headers]
    return sorted(
        range(len(names)),
        key=lambda i: (
            bool(names[i]) and not TIME_NAME.search(names[i]),
            bool(_NOT_THE_ROWS.search(names[i])),
            bool(END_NAME.search(names[i])),
            "utc" not in names[i],
        ),
    )


def find_time(
    headers: Sequence[str], row: Sequence[str], among: Sequence[int], chosen: bool = False
) -> TimeColumns | None:
    """Find the stamp in a row of data. It starts in one of the columns `among`."""
    names = [_bare(header) for header in headers]
    at = next((i for i in among if is_stamp(row[i])), None)
    if at is not None:
        return _with_time_of_day(TimeColumns((at,)), names, row)
    parts = [_named(re.compile(pattern), names) for pattern in _DATE_PARTS]
    date = tuple(at for at in parts if at is not None)
    if len(date) == 3 and is_stamp("-".join(row[at].strip() for at in date)):
        return _with_time_of_day(TimeColumns(date), names, row)
    named = [i for i in among if chosen or TIME_NAME.search(plain(headers[i]))]
    at = next((i for i in named if parse_counts([row[i]]).valid[0]), None)
    return None if at is None else _with_time_of_day(TimeColumns((at,), counts=True), names, row)


def own_times(headers: Sequence[str], sample: Sequence[Sequence[str]]) -> dict[int, TimeColumns]:
    """Where each point has a time column beside it, return the time of each column; else nothing."""
    names = [plain(header) for header in headers]
    rows = [[*row, *[""] * (len(names) - len(row))] for row in sample[:20]]
    first_cells = [next((row[at] for row in rows if row[at].strip()), "") for at in range(len(names))]
    timed = [
        at
        for at, (name, cell) in enumerate(zip(names, first_cells, strict=True))
        if not _NOT_THE_ROWS.search(name)
        and (is_stamp(cell) or is_clock(cell) or (TIME_NAME.search(name) and parse_counts([cell]).valid[0]))
    ]
    runs = [run.tolist() for run in np.split(timed, np.flatnonzero(np.diff(timed) > 1) + 1)]
    if len(runs) < 2:
        return {}
    follows = runs[0][0] > 0 and not any(names[runs[-1][-1] + 1 :])
    edges = [0, *(run[-1] + 1 for run in runs)] if follows else [0, *(r[0] for r in runs[1:]), len(names)]
    order = candidates(headers)
    result: dict[int, TimeColumns] = {}
    for run, begin, end in zip(runs, edges, edges[1:], strict=False):
        own = [cell if begin <= at < end else "" for at, cell in enumerate(first_cells)]
        if time := find_time(headers, own, [at for at in order if at in run]):
            result |= dict.fromkeys(range(begin, end), time)
    # One point between two stamps is a row's start and its end.
    return {} if follows and END_NAME.search(names[runs[-1][0]]) else result


def _with_time_of_day(time: TimeColumns, names: Sequence[str], row: Sequence[str]) -> TimeColumns:
    """Complete a date with the columns of its clock or its numbered hour, and of its zone."""
    stamp, hour = row[time.date[0]].strip(), _named(_HOUR_NAME, names)
    if ":" not in stamp and not re.fullmatch(r"\d{10,}.*|\d{5}[.,]\d*[1-9]\d*", stamp):
        clocks = [i for i, cell in enumerate(row[: len(names)]) if is_clock(cell)]
        if clocks:
            time = replace(time, clock=min(clocks, key=lambda i: bool(END_NAME.search(names[i]))))
        elif hour is not None:
            return replace(time, number=hour, minute=_named(_MINUTE_NAME, names))
        elif (period := _named(_PERIOD_NAME, names)) is not None and _number(row[period]) >= 0:
            return replace(time, number=period)
    elif hour is not None and re.search(r"[ T]0?0:00(:00)?$", stamp) and _number(row[hour]) >= 0:
        # A spreadsheet adds midnight to a date. If later stamps have a time of day, the hours go unused.
        return replace(time, number=hour, minute=_named(_MINUTE_NAME, names))
    if not time.counts and (zone := _named(_ZONE_NAME, names)) is not None:
        zoned = replace(time, zone=zone)
        if np.isfinite(parse_stamps(zoned.cells([row])).offset_seconds[0]):
            return zoned
    return time


def _number(cell: str) -> float:
    """Read the number of an hour, such as 7, H07 or 07 - 08."""
    match = _NUMBER.fullmatch(cell)
    number = float(match[1].replace(",", ".")) if match else np.nan
    return number if number.is_integer() else np.nan


def _named(pattern: re.Pattern[str], names: Sequence[str]) -> int | None:
    return next((at for at, name in enumerate(names) if pattern.fullmatch(name)), None)


def _bare(header: str) -> str:
    return BRACKETS.sub("", plain(header))
