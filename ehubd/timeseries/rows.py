"""Parse a table's rows, a block at a time, into arrays of stamps and of numbers as written."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from ehubd.timeseries.dialects import RowTest
from ehubd.timeseries.numbers import NumberColumn
from ehubd.timeseries.problems import SeriesError, quote
from ehubd.timeseries.series import Floats
from ehubd.timeseries.stamps import Stamps, is_unset
from ehubd.timeseries.table import HEAD_ROWS, Table

MAX_ROWS = 20_000_000
_BLOCK_CELLS = 20_000


@dataclass(frozen=True)
class Source:
    """Where a column's numbers stand, and the columns beside it that give each row's unit or currency."""

    at: int
    parser: NumberColumn
    unit_at: int | None = None
    currency_at: int | None = None


@dataclass(frozen=True)
class Rows:
    """The rows that have a stamp, in file order."""

    numbers: NDArray[np.int64]
    stamps: Stamps
    hours: Floats | None
    """The number of each row's hour or period, where the stamps are only dates."""
    values: Floats
    """One row of this array for each source."""


class RowReader:
    """Reads the rows that pass all tests."""

    def __init__(self, table: Table, sources: Sequence[Source], tests: Sequence[RowTest]) -> None:
        self._table, self._sources, self._tests = table, sources, tests
        self._bad_stamp: SeriesError | None = None
        self.skipped: list[int] = []
        """The rows that hold something, but no stamp."""
        self.selections: set[str] = set()
        """The names of the tests that some row failed."""
        self.currencies: set[str] = set()

    def read(self) -> Rows:
        parts, done = [], 0
        for block in self._table.blocks(max(HEAD_ROWS, _BLOCK_CELLS // len(self._table.headers))):
            rows: Sequence[int] = range(done, done + len(block))
            done += len(block)
            if done > MAX_ROWS:
                raise SeriesError(f"has more than the limit of {MAX_ROWS:,} rows")
            if not all(block):
                block, rows = list(filter(None, block)), list(compress(rows, block))
            self._square(block, rows)
            for at, passes, name in self._tests:
                if not all(keep := [passes(row[at]) for row in block]):
                    block, rows = list(compress(block, keep)), list(compress(rows, keep))
                    self.selections.add(name)
            if block and (part := self._parse_block(block, rows)) is not None:
                parts.append(part)
        if not parts:
            wanted = " and ".join(name for _, _, name in self._tests if name in self.selections)
            raise self._bad_stamp or SeriesError(f"has no rows with {wanted or 'a time stamp'}")
        data, end = np.concatenate(parts, axis=1), 4 + len(self._sources)
        hours = None if self._table.time.number is None else data[end]
        return Rows(data[0].astype(np.int64), Stamps(*data[1:4]), hours, data[4:end])

    def _square(self, block: list[list[str]], rows: Sequence[int]) -> None:
        """Pad short rows, and refuse long ones, whose cells cannot be matched to the header."""
        width = len(self._table.headers)
        if set(map(len, block)) == {width}:
            return
        for number, row in zip(rows, block, strict=True):
            if len(row) > width and any(cell.strip() for cell in row[width:]):
                hint = "; with decimal commas, separate by semicolons" if self._table.separator == "," else ""
                raise SeriesError(f"has {len(row)} cells, but the header has {width}{hint}", number)
            row.extend([""] * (width - len(row)))

    def _parse_block(self, block: list[list[str]], rows: Sequence[int]) -> Floats | None:
        time = self._table.time
        cells = time.cells(block)
        stamps = time.parse(cells)
        valid = stamps.valid
        self._check_stamps(block, cells, rows, valid)
        if not valid.all():
            block, rows = list(compress(block, valid)), list(compress(rows, valid))
        if not block:
            return None
        values = [source.parser.parse(self._cells(source, block), rows) for source in self._sources]
        times = (stamps.day_first[valid], stamps.month_first[valid], stamps.offset_seconds[valid])
        hours = [] if time.number is None else [np.array(time.numbers(block))]
        return np.array([np.array(rows), *times, *values, *hours])

    def _cells(self, source: Source, block: list[list[str]]) -> list[str]:
        at = source.at
        if source.currency_at is not None:
            self.currencies.update(row[source.currency_at].strip() for row in block if row[at].strip())
        if source.unit_at is None:
            return [row[at] for row in block]
        return [
            f"{row[at]} {row[source.unit_at]}" if row[at].strip()[-1:].isdigit() else row[at] for row in block
        ]

    def _check_stamps(
        self, block: list[list[str]], cells: list[str], rows: Sequence[int], valid: NDArray[np.bool_]
    ) -> None:
        """Skip totals, repeated headers and a last row that was cut off; refuse a faulty stamp above data."""
        if self._bad_stamp and valid.any():
            raise self._bad_stamp
        for index in np.flatnonzero(~valid).tolist():
            if cells[index].strip() or any(block[index][source.at].strip() for source in self._sources):
                self.skipped.append(rows[index])
                if re.match(r"\s*\d", cells[index]) and not is_unset(cells[index]):
                    repeated = self._bad_stamp
                    cause = f"{quote(cells[index])} is not a valid date and time"
                    self._bad_stamp = repeated or SeriesError(cause, rows[index])
                    if repeated or valid[index:].any():
                        raise self._bad_stamp
