"""Read named columns of an export into a Series, noting every assumption on the way."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, timedelta
from itertools import compress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ehubd.config.series import SeriesOptions, find_zone
from ehubd.errors import InputError
from ehubd.files import read_text
from ehubd.timeseries import zones
from ehubd.timeseries.columns import Column, plain
from ehubd.timeseries.numbers import NumberColumn, decimal_mark
from ehubd.timeseries.problems import SeriesError, quote, settle
from ehubd.timeseries.series import Floats, Series
from ehubd.timeseries.stamps import Stamps, parse_counts, parse_stamps
from ehubd.timeseries.table import HEAD_ROWS, Table, find_table
from ehubd.timeseries.units import convert, stated_unit

MAX_BYTES = 2**30
MAX_ROWS = 20_000_000
_BLOCK_CELLS = 20_000
# MeteoSwiss states in its documentation, not in its files, that stamps are UTC and end their interval.
_METEOSWISS = ({"termin", "nat_abbr"}, {"station_abbr", "reference_timestamp"}, {"point_id", "point_type_id"})


def read_series(
    path: Path, columns: Sequence[Column], options: SeriesOptions | None = None, *, strict: bool = False
) -> Series:
    """Read columns from a file. With `strict`, an unstated zone, or unit of power or price, is refused."""
    return parse_series(read_text(path, MAX_BYTES), str(path), columns, options, strict=strict)


def parse_series(
    text: str,
    origin: str,
    columns: Sequence[Column],
    options: SeriesOptions | None = None,
    *,
    strict: bool = False,
    where: Mapping[str, str] | None = None,
) -> Series:
    """Read columns from decoded text, keeping only the rows whose cells equal those in `where`."""
    options = options or SeriesOptions()
    table = find_table(text, origin, columns, options.time_column)
    try:
        return _Reader(table, columns, options, strict).read(where or {})
    except SeriesError as error:
        line = None if error.row is None else table.line_of(error.row)
        raise InputError(str(error), file=origin, line=line) from None


class _Reader:
    def __init__(self, table: Table, columns: Sequence[Column], options: SeriesOptions, strict: bool) -> None:
        self._table, self._options, self._strict = table, options, strict
        self._columns = {column: at for column in columns if (at := table.position(column)) is not None}
        self._meteoswiss = any(names <= set(map(plain, table.headers)) for names in _METEOSWISS)
        at_end = self._meteoswiss or table.names_interval_end
        self._at_end = options.stamps == "end" if options.stamps else at_end
        self._notes: list[str] = []
        self._skipped: list[int] = []
        self._bad_stamp: SeriesError | None = None
        mark = {"point": ".", "comma": ",", None: None}[options.decimal]
        file_mark = decimal_mark(
            cell for row in table.sample for at, cell in enumerate(row) if at != table.time
        )
        self._parsers = [
            NumberColumn(table.headers[at], c.quantity, mark, file_mark, table.separator)
            for c, at in self._columns.items()
        ]

    def read(self, where: Mapping[str, str]) -> Series:
        data = self._read_rows(where)
        rows, values = data[0].astype(np.int64), data[4:]
        wall = self._wall_clock(Stamps(*data[1:4]), rows)
        times = self._utc(wall, data[3], rows, np.asarray(np.isfinite(values).any(axis=0)))
        times, values = self._merge(times, values)
        named, assumed = {}, set()
        for (column, at), parser, raw in zip(self._columns.items(), self._parsers, values, strict=True):
            self._check_readable(self._table.headers[at], parser, raw)
            unit = stated_unit(self._table, column, at, self._options) or parser.cell_unit
            header = self._table.headers[at]
            named[column.name] = convert(raw, header, column, unit, self._strict, self._notes)
            if unit is None:
                assumed.add(column.name)
        max_gap = self._options.max_gap_minutes
        series = Series(times, named, self._at_end, (), max_gap and 60 * max_gap, frozenset(assumed))
        self._note_gaps(series)
        return replace(series, notes=tuple(f"{self._table.origin}: {note}" for note in self._notes))

    def _read_rows(self, where: Mapping[str, str]) -> Floats:
        """Return row numbers, the three arrays of Stamps, and one array a column."""
        conditions = [(self._table.position(Column(name)) or 0, cell) for name, cell in where.items()]
        parts, done = [], 0
        for block in self._table.blocks(max(HEAD_ROWS, _BLOCK_CELLS // len(self._table.headers))):
            rows: Sequence[int] = range(done, done + len(block))
            done += len(block)
            if done > MAX_ROWS:
                raise SeriesError(f"has more than the limit of {MAX_ROWS:,} rows")
            if not all(block):
                block, rows = list(filter(None, block)), list(compress(rows, block))
            self._square(block, rows)
            for at, cell in conditions:
                keep = [row[at].strip() == cell for row in block]
                block, rows = list(compress(block, keep)), list(compress(rows, keep))
            if block and (part := self._parse_block(block, rows)) is not None:
                parts.append(part)
        if not parts:
            wanted = " and ".join(f"{name} {cell}" for name, cell in where.items())
            raise self._bad_stamp or SeriesError(f"has no rows with {wanted or 'a time stamp'}")
        if self._skipped:
            first = self._table.line_of(self._skipped[0])
            self._notes.append(
                f"skipped {len(self._skipped)} row(s) with no time stamp, first on line {first}"
            )
        return np.concatenate(parts, axis=1)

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
        time, clock = self._table.time, self._table.clock
        if clock is None:
            cells = [row[time] for row in block]
        else:
            cells = [f"{row[time].strip()} {row[clock].strip()}" for row in block]
        stamps = parse_counts(cells) if self._table.stamps_are_counts else parse_stamps(cells)
        valid = stamps.valid
        self._check_stamps(block, cells, rows, valid)
        if not valid.all():
            block, rows = list(compress(block, valid)), list(compress(rows, valid))
        if not block:
            return None
        values = [
            parser.parse([row[at] for row in block], rows)
            for parser, at in zip(self._parsers, self._columns.values(), strict=True)
        ]
        times = (stamps.day_first[valid], stamps.month_first[valid], stamps.offset_seconds[valid])
        return np.array([np.array(rows), *times, *values])

    def _check_stamps(
        self, block: list[list[str]], cells: list[str], rows: Sequence[int], valid: NDArray[np.bool_]
    ) -> None:
        """Skip totals, repeated headers and a last row that was cut off; refuse a faulty stamp above data."""
        if self._bad_stamp and valid.any():
            raise self._bad_stamp
        for index in np.flatnonzero(~valid).tolist():
            if any(cell.strip() for cell in block[index]):
                self._skipped.append(rows[index])
                if re.match(r"\s*\d", cells[index]):
                    repeated = self._bad_stamp
                    cause = f"{quote(cells[index])} is not a valid date and time"
                    self._bad_stamp = repeated or SeriesError(cause, rows[index])
                    if repeated or valid[index:].any():
                        raise self._bad_stamp

    def _wall_clock(self, stamps: Stamps, rows: NDArray[np.int64]) -> Floats:
        """Settle the order of day and month."""
        readings = {"dmy": stamps.day_first, "mdy": stamps.month_first}
        fitting = [order for order, wall in readings.items() if np.isfinite(wall).all()]
        example = self._table.sample[0][self._table.time].strip()
        # Dotted dates put the day first wherever they are in use.
        dotted = re.search(r"\d\.\d\d?\.\d", example[:16])
        order: str | None = self._options.date_order or ("dmy" if dotted else None)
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

    def _utc(
        self, wall: Floats, offsets: Floats, rows: NDArray[np.int64], filled: NDArray[np.bool_]
    ) -> Floats:
        times, local = wall - offsets, np.isnan(offsets)
        if not local.any():
            return times
        if self._options.timezone:
            zone = find_zone(self._options.timezone)
        elif named := (UTC if self._meteoswiss else zones.zone_in(self._time_headers())):
            zone = named
        else:
            zones.refuse_clock_changes(wall[local])
            advice = settle("timezone", "Europe/Zurich", "UTC")
            if self._strict or not local.all():
                raise SeriesError(f"the stamp names no time zone; {advice}", int(rows[np.argmax(local)]))
            self._notes.append(
                "the stamps name no zone and show no clock change: taken as UTC (see --timezone)"
            )
            zone = UTC
        times[local] = zones.to_utc(wall[local], zone, self._at_end)
        if (impossible := np.isnan(times) & filled).any():
            first = np.argmax(impossible)
            raise SeriesError(
                f"{zones.wall_text(wall[first])} does not exist in {zone}, where clocks skip that hour; "
                f"if the logger keeps one offset all year, {settle('timezone', 'UTC+1')}",
                int(rows[first]),
            )
        return times

    def _time_headers(self) -> str:
        table = self._table
        places = [at for at in (table.time, table.clock) if at is not None]
        return " ".join(f"{table.headers[at]} {table.units[at]}" for at in places)

    def _merge(self, times: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Sort the rows, and average those that share a stamp."""
        values[np.isinf(values)] = np.nan
        if (np.diff(times) > 0).all() and np.isfinite(times[0]):
            return times, values
        order = np.argsort(times, kind="stable")[: np.count_nonzero(np.isfinite(times))]
        if not len(order):
            raise SeriesError("has no rows of data")
        times, values = times[order], values[:, order]
        firsts = np.flatnonzero(np.append(True, np.diff(times) > 0))
        if len(firsts) == len(times):
            return times, values
        low, high = np.fmin.reduceat(values, firsts, axis=1), np.fmax.reduceat(values, firsts, axis=1)
        counts = np.add.reduceat(np.isfinite(values), firsts, axis=1)
        means = np.add.reduceat(np.nan_to_num(values), firsts, axis=1) / np.maximum(counts, 1)
        differing = np.flatnonzero((high > low).any(axis=0))
        if len(differing) > max(12, len(firsts) / 2):
            raise SeriesError(
                f"most stamps, such as {zones.wall_text(times[firsts[differing[0]]])} UTC, have several "
                "different values; export one column a point and one row a time, with the time of day"
            )
        note = f"merged {len(times) - len(firsts)} row(s) that repeat a stamp"
        if len(differing):
            first = zones.wall_text(times[firsts[differing[0]]])
            note += (
                f"; at {len(differing)} stamp(s), first {first} UTC, their values differ and were averaged"
            )
        self._notes.append(note)
        return times[firsts], np.where(high > low, means, low)

    def _check_readable(self, header: str, parser: NumberColumn, values: Floats) -> None:
        row, cell = parser.first_unreadable
        if parser.unreadable and not np.isfinite(values).any():
            raise SeriesError(f"column {header!r} holds no numbers, only text such as {quote(cell)}", row)
        if parser.unreadable:
            self._notes.append(
                f"{parser.unreadable} cell(s) of {header!r} are not numbers and count as missing, "
                f"first {quote(cell)} on line {self._table.line_of(row)}"
            )

    def _note_gaps(self, series: Series) -> None:
        for column, at in self._columns.items():
            if len(gaps := series.gap_seconds(column.name)):
                lengths = gaps[:, 1] - gaps[:, 0]
                since, until = gaps[np.argmax(lengths)]
                share = timedelta(seconds=lengths.sum()) / (series.end - series.start)
                self._notes.append(
                    f"{self._table.headers[at]!r} has {len(gaps)} gap(s), "
                    f"{lengths.sum() / 3600:.4g} h in all ({share:.1%}); "
                    f"the longest is from {zones.wall_text(since)} to {zones.wall_text(until)} UTC"
                )
