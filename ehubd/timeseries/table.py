"""Find the table in an export: its separator, its header, its time column and its rows."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice, pairwise
from typing import TYPE_CHECKING

from ehubd.errors import InputError
from ehubd.timeseries.columns import Column, matches
from ehubd.timeseries.numbers import is_number
from ehubd.timeseries.problems import quote, settle
from ehubd.timeseries.stamps import is_stamp, is_unset
from ehubd.timeseries.time_columns import TIME_NAME, TimeColumns, candidates, find_time
from ehubd.timeseries.units import is_unit, plain

if TYPE_CHECKING:
    from _csv import Reader

HEAD_ROWS = 200
MAX_TITLE_LINES = 10_000
MAX_COLUMNS = 5000
MAX_LINE = 2**20
VALUE_NAME = re.compile(r"_?value|state|wert|messwert|valeur|reading|val|present.?value")
"""The column of values in a table with one row for each point and time."""
_SEPARATORS = "\t;,|"
_DATED = re.compile(r"\d[-/.]\d\d?[-/.]\d|\d{10}|\d:\d\d")
_NEAR_LINES = 40
"""A header stands within this many lines of the top, or of the dated rows below it."""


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
    time: TimeColumns
    titles: list[list[str]] = field(default_factory=list)
    """The rows above the header."""
    source_rows: "tuple[Table, Sequence[int]] | None" = None
    """If the rows were picked from another table: that table, and their numbers in it."""

    @property
    def first_stamp(self) -> str:
        """An example of how times are written."""
        at = self.time.date[0]
        return next((row[at].strip() for row in self.sample if len(row) > at and row[at].strip()), "")

    def blocks(self, size: int) -> Iterator[list[list[str]]]:
        """Yield the rows of data, `size` at a time."""
        rows: Iterator[list[str]] = self._reader()
        name = self.headers[self.time.date[0]]
        if len(name) > 1 and self.text.find(name, self.text.find(name) + 1) >= 0:
            rows = self._under_first_header(rows, name)
        done = 0
        try:
            while block := list(islice(rows, size)):
                yield block
                done += len(block)
        except csv.Error as error:
            cause = f"has a quotation mark that is not closed, or a cell that is too long ({error})"
            raise InputError(cause, file=self.origin, line=self.line_of(done + size)) from None

    def line_of(self, row: int) -> int:
        """Return the line on which a row of data starts, or an earlier row that cannot be read."""
        if self.source_rows:
            return self.source_rows[0].line_of(self.source_rows[1][row])
        reader, lines = self._reader(), 0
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
            names = [f"{quote(self.headers[i])} (column {i + 1})" for i in found]
            raise ambiguous(column, names, self.origin)
        if not found and not column.optional:
            raise absent(column, self.headers, self.origin)
        return found[0] if found else None

    def _reader(self) -> "Reader":
        lines = islice(_lines(self.text, self.origin), self.skip, None)
        return csv.reader(lines, delimiter=self.separator, skipinitialspace=True, strict=True)

    def _under_first_header(self, rows: Iterator[list[str]], time_name: str) -> Iterator[list[str]]:
        """Put the rows of further tables, whose headers may differ, into the first one's order."""
        order: list[int] | None = None
        for row in rows:
            if time_name in row:
                names = [cell.strip() for cell in row]
                same = names[: len(self.headers)] == self.headers
                order = None if same else [names.index(h) if h in names else -1 for h in self.headers]
                yield []
            elif row and row[0].startswith(("#group", "#datatype", "#default")):
                yield []
            elif order is None:
                yield row
            else:
                cells = [row[at] if 0 <= at < len(row) else "" for at in order]
                yield cells if sum(map(bool, cells)) > len(self.time.places) else []


def ambiguous(column: Column, names: Sequence[str], origin: str, what: str = "column") -> InputError:
    """Word the refusal of a name that fits several headers."""
    advice = f"; choose with {column.choice}" if column.choice else ""
    cause = f"has more than one {what} for {column.header or column.name!r}: {', '.join(names[:5])}"
    return InputError(cause + advice, file=origin)


def absent(column: Column, headers: Sequence[str], origin: str, what: str = "column") -> InputError:
    """Word the refusal of a name that fits no header."""
    names = [quote(header.strip()) for header in headers if header.strip()]
    listing = ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")
    advice = f"; choose with {column.choice}" if column.choice else ""
    cause = f"has no {what} {column.header or column.name!r}; its {what}s are {listing}"
    return InputError(cause + advice, file=origin)


def find_table(text: str, origin: str, columns: Sequence[Column], time_column: str | None) -> Table:
    """Choose the separator and the header that name the most of the wanted columns."""
    top = _top(text, origin)
    lines = list(islice(_lines(text, origin), top, top + HEAD_ROWS))
    if not any(line.strip() for line in lines):
        raise InputError("is empty", file=origin)
    if text[:1000].lstrip()[:1] in ("{", "<") and not any(mark in lines[0] for mark in "\t;"):
        raise InputError("holds JSON, XML or HTML, not a table of separated values", file=origin)
    dated = [bool(_DATED.search(line)) for line in lines]
    possible = [n for n in range(len(lines)) if n < _NEAR_LINES or any(dated[n : n + _NEAR_LINES])]
    best: tuple[tuple[int, ...], str, list[list[str]], int] | None = None
    for separator in _SEPARATORS:
        rows = [_cells(line, separator, origin) for line in lines]
        of_points = False
        for index in possible:
            row = rows[index]
            # Below the header of a table of points, the wanted names stand in rows of data.
            if len(row) > 1 and not any(map(is_stamp, row[:50])) and not (of_points and dated[index]):
                of_points = of_points or _is_of_points(row)
                score = _score(row, columns, rows[index + 1 : index + 4])
                if best is None or score > best[0]:
                    best = (score, separator, rows, index)
    if best is None or not any(best[0]):
        raise InputError("has no header row with names separated by commas, semicolons or tabs", file=origin)
    _, separator, rows, index = best
    missing = [c for c in columns if not c.optional and not matches(c, rows[index])]
    if missing and not _is_of_points(rows[index]):
        cause = absent(missing[0], rows[index], origin).cause
        if top:
            cause += f" (the header stands below {top + index} title lines)"
        elif not any(dated) and text.count("\n") > MAX_TITLE_LINES:
            cause += f" (no dated row lies within the limit of {MAX_TITLE_LINES:,} title lines)"
        raise InputError(cause, file=origin)
    return _below_header(
        Table(text, origin, separator, [], [], top, rows, TimeColumns((0,))), index, time_column
    )


def _top(text: str, origin: str) -> int:
    """Return how many title lines to pass over, so that the header is among the next HEAD_ROWS."""
    lines = chain(islice(_lines(text, origin), MAX_TITLE_LINES), ["2000-01-01"])
    for index, pair in enumerate(pairwise(lines)):
        if all(map(_DATED.search, pair)) or (_DATED.search(pair[0]) and not pair[1]):
            return index - HEAD_ROWS // 2 if index > 0.75 * HEAD_ROWS else 0
    return 0


def _is_of_points(row: list[str]) -> bool:
    return any(VALUE_NAME.fullmatch(plain(cell)) for cell in row[:50])


def _score(row: list[str], columns: Sequence[Column], below: list[list[str]]) -> tuple[int, ...]:
    """Rate a row as the header. Of two tables with the wanted columns, one of a single row is a summary."""
    numbers = sum(map(is_number, row))
    words = sum(bool(cell.strip()) for cell in row) - numbers
    named = sum(bool(matches(column, row)) for column in columns) if words else 0
    wordy = named > 0 or words > numbers
    timed = wordy and any(TIME_NAME.search(plain(cell)) for cell in row[:50])
    single = len(below) == 3 and not below[1] and bool(below[2]) and below[2][0] == row[0]
    return (
        named,
        timed and named > 0,
        timed and _is_of_points(row),
        wordy and not single,
        words * wordy,
        timed,
    )


def _below_header(head: Table, header: int, time_column: str | None) -> Table:
    """Complete a table whose sample is still all the first lines, and whose header is one of them."""
    rows, origin = head.sample, head.origin
    headers = [cell.strip() for cell in rows[header]]
    among = candidates(headers) if time_column is None else matches(Column(time_column), headers)
    if not among:
        raise absent(Column(time_column or ""), headers, origin)
    units, counted = [""] * len(headers), 0
    for index in range(header + 1, len(rows)):
        row = rows[index] + [""] * (len(headers) - len(rows[index]))
        if time := find_time(headers, row, among, time_column is not None):
            headers = _above_their_values(headers, row)
            sample, skip = [row, *rows[index + 1 :]], head.skip + index
            return Table(head.text, origin, head.separator, headers, units, skip, sample, time, rows[:header])
        if any(map(is_number, row)):
            cells = [row[i] for i in among if not is_unset(row[i])]
            counted += is_number(row[among[0]]) and not is_unset(row[among[0]])
            if counted > 1 or any(re.match(r"\s*\d+[-/.]\d+[-/.]\d", cell) for cell in cells):
                break
        elif any(map(is_unit, row)):
            units = row
    filled = [i for i in range(header + 1, len(rows)) if any(map(is_number, rows[i]))]
    if not filled:
        raise InputError("has no rows of data below its header", file=origin, line=head.skip + header + 1)
    cells = [rows[i][among[0]] for i in filled[:3] if len(rows[i]) > among[0]]
    example = "such as 2024-01-31 18:00 or 31.01.2024 18:00"
    if cells and all(map(is_number, cells)) and TIME_NAME.search(plain(headers[among[0]])):
        cause = (
            f"column {quote(headers[among[0]])} holds {', '.join(map(quote, cells))}: elapsed time or "
            f"a count, which names no date; add the start to it, to make stamps {example}"
        )
    else:
        cause = f"has no time stamp {example} in {quote(head.separator.join(rows[filled[0]]))}; correct it"
    raise InputError(
        f"{cause}, or {settle('time-column', 'NAME')}", file=origin, line=head.skip + filled[0] + 1
    )


def _above_their_values(headers: list[str], row: list[str]) -> list[str]:
    """Where each point's name spans its time and its value, as in a merged cell, move it to the value."""
    spanning = [
        at for at, name in enumerate(headers[:-1]) if name and not headers[at + 1] and is_stamp(row[at])
    ]
    moved = list(headers)
    for at in spanning if len(spanning) > 1 else ():
        moved[at : at + 2] = "", headers[at]
    return moved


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
