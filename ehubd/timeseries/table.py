"""Find the table in an export: its separator, its header, its time column and its rows."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

from ehubd.errors import InputError
from ehubd.timeseries.columns import Column, find_unit, matches, plain
from ehubd.timeseries.numbers import is_number
from ehubd.timeseries.problems import quote, settle
from ehubd.timeseries.stamps import is_clock, is_stamp, parse_counts

HEAD_ROWS = 200
MAX_COLUMNS = 5000
MAX_LINE = 2**20
_SEPARATORS = "\t;,|"
_TIME_NAME = re.compile(r"time|date|datum|zeit|stamp|termin|epoch|unix|start|from|begin|^(ts|t|von|mtu.*)$")
_END_NAME = re.compile(r"(?<![a-z])(end|ending|ende|to|until|bis)(?![a-z])")


@dataclass(frozen=True)
class Table:
    """Where things are in a file."""

    text: str
    origin: str
    separator: str
    headers: list[str]
    units: list[str]
    """The row of units below the header, or empty cells."""
    skip: int
    """Lines above the first row of data."""
    sample: list[list[str]]
    """The first rows of data."""
    time: int
    clock: int | None
    """The column with the time of day, if the time column holds only the date."""

    @property
    def stamps_are_counts(self) -> bool:
        """Whether times are written as numbers of seconds or days."""
        return not is_stamp(self.sample[0][self.time])

    @property
    def names_interval_end(self) -> bool:
        """Whether the time column is called something like `period_end`."""
        name = plain(self.headers[self.time])
        return bool(_END_NAME.search(name)) and not re.search("start|from|von|begin", name)

    def blocks(self, size: int) -> Iterator[list[list[str]]]:
        """Yield the rows of data, `size` at a time."""
        reader = csv.reader(self._data_lines(), delimiter=self.separator, skipinitialspace=True, strict=True)
        done = 0
        try:
            while block := list(islice(reader, size)):
                yield block
                done += len(block)
        except csv.Error as error:
            cause = f"has a quotation mark that is not closed, or a cell that is too long ({error})"
            raise InputError(cause, file=self.origin, line=self.line_of(done + size)) from None

    def line_of(self, row: int) -> int:
        """Return the line on which a row of data starts, or an earlier row that cannot be read."""
        reader = csv.reader(self._data_lines(), delimiter=self.separator, skipinitialspace=True, strict=True)
        lines = 0
        try:
            for _ in islice(reader, row):
                lines = reader.line_num
        except csv.Error:
            pass
        return self.skip + lines + 1

    def position(self, column: Column) -> int | None:
        """Find a column; None if it is optional and absent."""
        found = matches(column, self.headers)
        if len(found) > 1:
            names = ", ".join(f"{quote(self.headers[i])} (column {i + 1})" for i in found[:5])
            raise InputError(f"has more than one column for {column.name!r}: {names}", file=self.origin)
        if not found and not column.optional:
            raise _no_column(column.name, self.headers, self.origin)
        return found[0] if found else None

    def _data_lines(self) -> Iterator[str]:
        return islice(_lines(self.text, self.origin), self.skip, None)


def find_table(text: str, origin: str, columns: Sequence[Column], time_column: str | None) -> Table:
    """Choose the separator and the header that name the most of the wanted columns."""
    lines = [line.rstrip("\n") for line in islice(_lines(text, origin), HEAD_ROWS)]
    if not any(line.strip() for line in lines):
        raise InputError("is empty", file=origin)
    if text.lstrip()[:1] in "{<" and not any(mark in lines[0] for mark in "\t;"):
        raise InputError("holds JSON, XML or HTML, not a table of separated values", file=origin)
    best: tuple[tuple[int, ...], str, list[list[str]], int] | None = None
    for separator in _SEPARATORS:
        rows = [_cells(line, separator, origin) for line in lines]
        for index, row in enumerate(rows):
            if len(row) > 1 and not any(map(is_stamp, row[:50])):
                named = sum(bool(matches(column, row)) for column in columns)
                words = sum(bool(cell.strip()) and not is_number(cell) for cell in row)
                wordy = named > 0 or words > sum(map(is_number, row))
                timed = wordy and any(_TIME_NAME.search(plain(cell)) for cell in row[:50])
                score = (named, timed and named > 0, words * wordy, timed)
                if best is None or score > best[0]:
                    best = (score, separator, rows, index)
    if best is None or not any(best[0]):
        raise InputError("has no header row with names separated by commas, semicolons or tabs", file=origin)
    _, separator, rows, index = best
    if missing := [c.name for c in columns if not c.optional and not matches(c, rows[index])]:
        raise _no_column(missing[0], rows[index], origin)
    return _below_header(text, origin, separator, rows, index, time_column)


def _below_header(
    text: str, origin: str, separator: str, rows: list[list[str]], header: int, time_column: str | None
) -> Table:
    headers = [cell.strip() for cell in rows[header]]
    candidates = _time_candidates(headers, time_column, origin)
    units = [""] * len(headers)
    for index in range(header + 1, len(rows)):
        row = rows[index] + [""] * (len(headers) - len(rows[index]))
        time = next((i for i in candidates if is_stamp(row[i])), None)
        if time is None:
            named = [i for i in candidates if time_column or _TIME_NAME.search(plain(headers[i]))]
            time = next((i for i in named if parse_counts([row[i]]).valid[0]), None)
        if time is not None:
            clocks = [i for i in range(len(headers)) if ":" not in row[time] and is_clock(row[i])]
            clock = min(clocks, key=lambda i: bool(_END_NAME.search(plain(headers[i]))), default=None)
            return Table(
                text, origin, separator, headers, units, index, [row, *rows[index + 1 :]], time, clock
            )
        if any(map(is_number, row)):
            if any(re.match(r"\s*\d+[-/.]\d+[-/.]\d", row[i]) for i in candidates) or index == len(rows) - 1:
                break
        elif any(map(find_unit, row)):
            units = row
    else:
        if not any(is_number(cell) for row in rows[header + 1 :] for cell in row):
            raise InputError("has no rows of data below its header", file=origin, line=header + 1)
    index = next(i for i in range(header + 1, len(rows)) if any(map(is_number, rows[i])))
    raise InputError(
        f"has no time stamp such as 2024-01-31 18:00 or 31.01.2024 18:00 in "
        f"{quote(separator.join(rows[index]))}; correct it, or {settle('time-column', 'NAME')}",
        file=origin,
        line=index + 1,
    )


def _time_candidates(headers: list[str], time_column: str | None, origin: str) -> list[int]:
    """List the columns that may hold the time, the likeliest first."""
    if time_column is not None:
        if found := matches(Column(time_column), headers):
            return found
        raise _no_column(time_column, headers, origin)
    names = [plain(header) for header in headers]
    return sorted(
        range(len(names)),
        key=lambda i: (
            bool(names[i]) and not _TIME_NAME.search(names[i]),
            bool(_END_NAME.search(names[i])),
            "utc" not in names[i],
        ),
    )


def _no_column(name: str, headers: Sequence[str], origin: str) -> InputError:
    names = [quote(header.strip()) for header in headers if header.strip()]
    listing = ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")
    return InputError(f"has no column {name!r}; its columns are {listing}", file=origin)


def _cells(line: str, separator: str, origin: str) -> list[str]:
    if line.count(separator) >= MAX_COLUMNS:
        raise InputError(f"has more than the limit of {MAX_COLUMNS} columns", file=origin)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error as error:
        raise InputError(f"is not a table of separated values: {error}", file=origin) from None


def _lines(text: str, origin: str) -> Iterator[str]:
    """Split lazily, so that a large file is never held a second time as a list of lines."""

    def pieces() -> Iterator[list[str]]:
        begin = 0
        while begin < len(text):
            end = len(text) if len(text) - begin <= MAX_LINE else text.rfind("\n", begin, begin + MAX_LINE)
            if end < 0:
                line = text.count("\n", 0, begin) + 1
                raise InputError(
                    f"is longer than the limit of {MAX_LINE:,} characters", file=origin, line=line
                )
            yield text[begin:end].split("\n")
            begin = end + 1

    return chain.from_iterable(pieces())
