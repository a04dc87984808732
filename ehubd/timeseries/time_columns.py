"""Find the columns that hold a row's time, and which of them belong to which point."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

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
    r"(delivery.?)?(hour|stunde|heure|ora|hora|uur|timme)(.?(ending|beginning|of day))?|he|hr|hh?"
)
_PERIOD_NAME = re.compile(r"(settlement.?)?(period[eo]?|interval|quarter.?hour|viertelstunde)")
_MINUTE_NAME = re.compile(r"minute|min|mn")
_DATE_PARTS = (r"year|jahr|yyyy|yr", r"month|monat|mm|mo", r"day|tag|dd|dy")
_ZONE_NAME = re.compile(r"time.?zone|zeitzone|tz|(utc.?)?offset")
_NUMBER = re.compile(r"\s*(?:h|hour )?(\d{1,3})(?:[.,]0+)?h?(\s*[-–]\s*\d{1,2})?\s*", re.IGNORECASE)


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
        return parse_counts(cells) if self.counts else parse_stamps(cells)

    def numbers(self, block: Sequence[Sequence[str]]) -> list[float]:
        """Return the number of each row's hour or period, with minutes as its fraction, or else NaN."""

        def number(cell: str) -> float:
            return float(match[1]) if (match := _NUMBER.fullmatch(cell)) else np.nan

        assert self.number is not None
        return [
            number(row[self.number]) + (0 if self.minute is None else number(row[self.minute]) / 60)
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
        return _with_time_of_day((at,), names, row)
    parts = [_named(re.compile(pattern), names, row) for pattern in _DATE_PARTS]
    date = tuple(at for at in parts if at is not None)
    if len(date) == 3 and is_stamp("-".join(row[at].strip() for at in date)):
        return _with_time_of_day(date, names, row)
    named = [i for i in among if chosen or TIME_NAME.search(plain(headers[i]))]
    at = next((i for i in named if parse_counts([row[i]]).valid[0]), None)
    if at is None:
        return None
    return TimeColumns((at,), counts=True)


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


def _with_time_of_day(date: tuple[int, ...], names: Sequence[str], row: Sequence[str]) -> TimeColumns:
    stamp = row[date[0]].strip()
    clock = number = minute = None
    if ":" not in stamp or re.search(r"[ T]0?0:00(:00)?$", stamp):  # a spreadsheet adds midnight to a date
        number = _named(_HOUR_NAME, names, row)
        minute = None if number is None else _named(_MINUTE_NAME, names, row)
    if ":" not in stamp and not re.fullmatch(r"\d{10,}", stamp):
        clocks = [i for i, cell in enumerate(row[: len(names)]) if is_clock(cell)]
        clock = min(clocks, key=lambda i: bool(END_NAME.search(names[i])), default=None)
        number = _named(_PERIOD_NAME, names, row) if number is None else number
    elif number is not None and not _is_first_hour(row[number]):
        number = None
    if clock is not None or re.fullmatch(r"\d{10,}", stamp):
        number = minute = None
    if number is not None:
        return TimeColumns(date, number=number, minute=minute)
    for zone in (i for i, name in enumerate(names) if _ZONE_NAME.fullmatch(name)):
        time = TimeColumns(date, clock=clock, zone=zone)
        if np.isfinite(parse_stamps(time.cells([row])).offset_seconds[0]):
            return time
    return TimeColumns(date, clock=clock)


def _is_first_hour(cell: str) -> bool:
    return bool((match := _NUMBER.fullmatch(cell)) and int(match[1]) <= 1)


def _named(pattern: re.Pattern[str], names: Sequence[str], row: Sequence[str]) -> int | None:
    """Find the column of such a name that holds a whole number."""
    fitting = (i for i, name in enumerate(names) if pattern.fullmatch(name))
    return next((i for i in fitting if _NUMBER.fullmatch(row[i]) or row[i].strip().isdigit()), None)


def _bare(header: str) -> str:
    return BRACKETS.sub("", plain(header))
