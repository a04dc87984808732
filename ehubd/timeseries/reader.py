"""Read named columns of an export into a Series, and say how they were read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path

import numpy as np

from ehubd.config.series import SeriesOptions
from ehubd.errors import InputError
from ehubd.files import decode, read_bytes
from ehubd.timeseries import dialects, epw, workbook
from ehubd.timeseries.columns import AMBIENT, IRRADIANCE, PRICE, Column, matches
from ehubd.timeseries.part import Part, PartReader
from ehubd.timeseries.points import has_points, point_tables
from ehubd.timeseries.problems import SeriesError, settle
from ehubd.timeseries.series import Series, held_until, joined
from ehubd.timeseries.table import Table, absent, find_table
from ehubd.timeseries.time_columns import TimeColumns, own_times
from ehubd.timeseries.zones import wall_text

MAX_BYTES = 2**30
_Group = tuple[Table, dict[Column, int]]
"""A table, and the positions of the wanted columns that share its stamps."""


@dataclass(frozen=True)
class Export:
    """A file's content as text: one text, or one for each sheet of a workbook."""

    origin: str
    sheets: dict[str, str]
    """By name, which is empty where the file is no workbook."""

    @classmethod
    def of(cls, data: bytes, origin: str) -> "Export":
        if workbook.is_workbook(data):
            return cls(origin, workbook.sheet_texts(data, origin))
        return cls(origin, {"": decode(data, origin)})

    @classmethod
    def at(cls, path: Path, limit_bytes: int = MAX_BYTES) -> "Export":
        return cls.of(read_bytes(path, limit_bytes), str(path))

    def has(self, columns: Sequence[Column], options: SeriesOptions) -> bool:
        """Tell whether the file has these columns."""
        try:
            _groups(self._table(columns, options, []), columns, options)
        except InputError:
            return False
        return True

    def series(self, columns: Sequence[Column], options: SeriesOptions, *, strict: bool = False) -> Series:
        """Read columns. With `strict`, an unstated zone, or unit of power or price, is refused."""
        notes: list[str] = []
        table = self._table(columns, options, notes)
        groups = _groups(table, columns, options)
        _check_unit_names(options, columns, table, groups)
        parts = [_read_part(group, options, strict, notes) for group in groups]
        series = _together([part.series for part in parts], table, options)
        notes += _gap_notes(series, parts)
        stamps = "; ".join(dict.fromkeys(part.stamps for part in parts))
        read = ", ".join(text for part in parts for text in part.columns)
        return replace(
            series,
            reading=f"{table.origin}: read {read}; {stamps}",
            notes=tuple(f"{table.origin}: {note}" for note in dict.fromkeys(notes)),
        )

    def _table(self, columns: Sequence[Column], options: SeriesOptions, notes: list[str]) -> Table:
        """Find the one sheet that holds the columns."""
        if (text := self.sheets.get("")) is not None:
            text = epw.as_table(text, self.origin, notes) if epw.is_epw(text) else text
            return find_table(text, self.origin, columns, options.time_column)
        if options.sheet is not None and options.sheet not in self.sheets:
            raise absent(Column(options.sheet), list(self.sheets), self.origin, "sheet")
        tables, errors = {}, []
        for name in sorted(self.sheets, key=lambda name: -len(self.sheets[name])):
            if options.sheet in (None, name):
                try:
                    origin = f"{self.origin}[{name}]"
                    tables[name] = find_table(self.sheets[name], origin, columns, options.time_column)
                except InputError as error:
                    errors.append(error)
        if len(tables) > 1:
            cause = f"has these columns on the sheets {', '.join(map(repr, tables))}"
            raise InputError(f"{cause}; {settle('sheet', 'NAME')}", file=self.origin)
        if not tables:
            raise errors[0] if errors else InputError("has no sheet of cells", file=self.origin)
        return next(iter(tables.values()))


def read_series(
    path: Path, columns: Sequence[Column], options: SeriesOptions | None = None, *, strict: bool = False
) -> Series:
    """Read columns from a file."""
    return Export.at(path).series(columns, options or SeriesOptions(), strict=strict)


def parse_series(
    text: str,
    origin: str,
    columns: Sequence[Column],
    options: SeriesOptions | None = None,
    *,
    strict: bool = False,
) -> Series:
    """Read columns from decoded text."""
    return Export(origin, {"": text}).series(columns, options or SeriesOptions(), strict=strict)


def _groups(table: Table, columns: Sequence[Column], options: SeriesOptions) -> list[_Group]:
    if has_points(table, columns):
        return point_tables(table, columns, options.where)
    times = {} if options.time_column else own_times(table.headers, table.sample)
    places: dict[TimeColumns, dict[Column, int]] = {}
    for column in columns:
        if (at := table.position(column)) is not None:
            places.setdefault(times.get(at, table.time), {})[column] = at
    return [(replace(table, time=time), group) for time, group in places.items()]


def _check_unit_names(
    options: SeriesOptions, columns: Sequence[Column], table: Table, groups: list[_Group]
) -> None:
    """Refuse a unit for a column that is not there, since the one that was meant would go without."""
    known = {name for c in (*columns, AMBIENT, IRRADIANCE, PRICE) for name in (c.name, c.header)}
    headers = list(dict.fromkeys(h for part in (table, *(t for t, _ in groups)) for h in part.headers))
    for name in options.units:
        if name not in known and not matches(Column(name), headers):
            raise absent(Column(name), headers, table.origin)


def _read_part(group: _Group, options: SeriesOptions, strict: bool, notes: list[str]) -> Part:
    table, places = group
    try:
        return PartReader(table, places, options, strict, notes).read()
    except SeriesError as error:
        line = None if error.row is None else table.line_of(error.row)
        raise InputError(str(error), file=table.origin, line=line) from None


def _together(parts: list[Series], table: Table, options: SeriesOptions) -> Series:
    if len({part.at_end for part in parts}) > 1:
        cause = "some of its time columns start their interval, and some end it"
        raise InputError(f"{cause}; {settle('stamps', 'start', 'end')}", file=table.origin)
    if options.max_gap_minutes:
        return replace(joined(parts), max_gap_seconds=60 * options.max_gap_minutes)
    if not dialects.is_logged_on_change(table):
        return joined(parts)
    seconds = float(np.clip(min(part.step.total_seconds() for part in parts), 300, 3600))
    end = max(part.stamps[-1] for part in parts)
    return replace(joined([held_until(part, end, seconds) for part in parts]), max_gap_seconds=1.5 * seconds)


def _gap_notes(series: Series, parts: list[Part]) -> list[str]:
    notes = []
    for name, header in (item for part in parts for item in part.headers.items()):
        gaps, step = series.gap_seconds(name), series.step.total_seconds()
        # Points that are logged one after the other, and rates from a counter, do not all end together.
        at_edge = (gaps[:, 0] <= series.start.timestamp()) | (gaps[:, 1] >= series.end.timestamp() - 1e-3)
        if len(gaps := gaps[~at_edge | (gaps[:, 1] - gaps[:, 0] > step)]):
            lengths = gaps[:, 1] - gaps[:, 0]
            since, until = gaps[np.argmax(lengths)]
            share = timedelta(seconds=lengths.sum()) / (series.end - series.start)
            notes.append(
                f"{header!r} has {len(gaps)} gap(s), {lengths.sum() / 3600:.4g} h in all ({share:.1%}); "
                f"the longest is from {wall_text(since)} to {wall_text(until)} UTC"
            )
    return notes
