"""Read the columns that share their stamps, noting every assumption on the way."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ehubd.config.series import SeriesOptions
from ehubd.timeseries import dialects
from ehubd.timeseries.columns import Column, matches
from ehubd.timeseries.currencies import find_money, may_be_same
from ehubd.timeseries.numbers import NumberColumn, decimal_mark, is_number, is_switch
from ehubd.timeseries.plausible import stray_times
from ehubd.timeseries.points import UNIT_NAME
from ehubd.timeseries.problems import SeriesError, quote, settle
from ehubd.timeseries.rows import RowReader, Source
from ehubd.timeseries.series import Floats, Series
from ehubd.timeseries.table import Table
from ehubd.timeseries.timeline import Timeline
from ehubd.timeseries.units import Quantity, Unit, find_unit, header_unit, labelled_unit, plain
from ehubd.timeseries.values import Conversion
from ehubd.timeseries.zones import wall_text

_VALVE_NAME = re.compile(r"valve|ventil(?!at)|vanne|opening|position|stellung")
_CURRENCY_NAME = re.compile(r"currency|währung|devise")


@dataclass(frozen=True)
class Part:
    """A series, with words for what was read."""

    series: Series
    headers: dict[str, str]
    """By the column's name."""
    columns: list[str]
    stamps: str


class PartReader:
    """Reads the columns at some positions of a table."""

    def __init__(
        self,
        table: Table,
        places: Mapping[Column, int],
        options: SeriesOptions,
        strict: bool,
        notes: list[str],
    ) -> None:
        self._table, self._options, self._strict, self._notes = table, options, strict, notes
        self._timeline = Timeline(table, options, strict, notes)
        self._file_mark = decimal_mark(
            cell for row in table.sample for at, cell in enumerate(row) if at not in table.time.places
        )
        self._sources = {column: self._source(column, at, len(places)) for column, at in places.items()}
        self._rows = RowReader(table, list(self._sources.values()), self._tests())

    def read(self) -> Part:
        times, values = self._timed_values()
        table, at_end = self._table, self._timeline.at_end
        named, units, assumed, described = {}, {}, set(), []
        for (column, source), written in zip(self._sources.items(), values, strict=True):
            header = table.headers[source.at]
            self._check_readable(header, source.parser, written)
            if column.quantity is None:
                named[column.name] = written
                described.append(repr(header))
                continue
            chosen = self._chosen_unit(column, source.at)
            unit = chosen or source.parser.unit
            quantity = _quantity(column, unit) if unit else source.parser.quantity or column.quantity
            conversion = Conversion(
                column,
                quantity,
                header,
                times,
                at_end,
                self._options,
                self._strict,
                self._notes,
                unit,
                bool(chosen),
            )
            named[column.name] = conversion.convert(written)
            described.append(conversion.describe())
            if not self._options.stamps and dialects.is_mean_of_interval_before(table, header):
                named[column.name] = _one_step_earlier(times, named[column.name])
                described[-1] += " as the mean of the interval before"
            assert conversion.unit is not None
            units[column.name] = self._with_currency(conversion.unit, header)
            if conversion.assumed:
                assumed.add(column.name)
        selected = "".join(f"; only rows with {name}" for name in sorted(self._rows.selections))
        series = Series(times, named, at_end, assumed_units=frozenset(assumed), units=units)
        headers = {column.name: table.headers[source.at] for column, source in self._sources.items()}
        return Part(series, headers, described, self._timeline.describe() + selected)

    def _source(self, column: Column, at: int, wanted: int) -> Source:
        table, quantity = self._table, column.quantity
        names = [plain(header) for header in table.headers]
        chosen, unit = self._chosen_unit(column, at), None
        if quantity and not chosen:
            unit = header_unit(table.headers[at], quantity)
            if unit is None or unit.doubtful or unit.quantity == "unknown":
                unit = labelled_unit(table.units[at], quantity) or unit
        if stated := chosen or unit:
            quantity = quantity and _quantity(column, stated)
        elif column.or_valve:
            cells = [row[at] for row in table.sample if len(row) > at]
            quantity = "fraction" if _VALVE_NAME.search(names[at]) or any(map(is_switch, cells)) else quantity
        mark = {"point": ".", "comma": ",", None: None}[self._options.decimal]
        parser = NumberColumn(table.headers[at], quantity, unit, mark, self._file_mark, table.separator)
        unit_places = [i for i, name in enumerate(names) if UNIT_NAME.fullmatch(name)]
        # One column of units in a table of many points says nothing of those that are not beside it.
        alone = wanted == 1 and len(unit_places) == 1 and sum(map(is_number, table.sample[0])) <= 3
        unit_at = at + 1 if at + 1 in unit_places else unit_places[0] if alone else None
        if chosen or unit_at is None or not _holds_units(table, unit_at, column.quantity):
            unit_at = None
        currencies = (i for i, name in enumerate(names) if _CURRENCY_NAME.fullmatch(name))
        return Source(at, parser, unit_at, next(currencies, None) if quantity == "price" else None)

    def _chosen_unit(self, column: Column, at: int) -> Unit | None:
        for name, text in self._options.units.items():
            if name in (column.name, column.header) or at in matches(Column(name), self._table.headers):
                if unit := find_unit(text):
                    return unit
                cause = f"{text!r}, given for {name!r}, is not a unit such as W, kWh, °C, W/m² or EUR/MWh"
                raise SeriesError(cause)
        return None

    def _tests(self) -> list[dialects.RowTest]:
        tests: list[dialects.RowTest] = []
        if not self._table.source_rows:
            for name, cell in self._options.where.items():
                at = self._table.position(Column(name)) or 0
                tests.append((at, partial(_equals, cell), f"{name} {cell}"))
        if any(column.quantity == "price" for column in self._sources):
            taken = {at for at, _, _ in tests}
            tests += [test for test in dialects.market_tests(self._table) if test[0] not in taken]
        return tests

    def _timed_values(self) -> tuple[Floats, Floats]:
        rows = self._rows.read()
        self._note_rows(self._rows.skipped, "with no time stamp")
        filled = np.asarray(np.isfinite(rows.values).any(axis=0))
        times = self._timeline.times(rows.stamps, rows.hours, rows.numbers, filled)
        if (stray := stray_times(times)).any():
            dated = f"dated far from all others, such as {wall_text(times[stray][0])}"
            self._note_rows(rows.numbers[stray].tolist(), dated)
            times[stray] = np.nan
        only_dates = rows.hours is None and not np.nansum(rows.stamps.day_first[:1000] % 86400)
        return self._merge(times, rows.values, only_dates)

    def _note_rows(self, rows: list[int], which: str) -> None:
        if rows:
            self._notes.append(
                f"skipped {len(rows)} row(s) {which}, first on line {self._table.line_of(rows[0])}"
            )

    def _merge(self, times: Floats, values: Floats, only_dates: bool) -> tuple[Floats, Floats]:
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
        note = f"merged {len(times) - len(firsts)} row(s) that repeat a stamp"
        if len(differing):
            first = wall_text(times[firsts[differing[0]]])
            if len(differing) > max(0 if only_dates else 2, len(firsts) / 2):
                raise SeriesError(
                    f"most stamps, such as {first} UTC, have several different values; add the time of day, "
                    f"or to choose among stations or areas, {settle('where', 'COL=VALUE')}"
                )
            note += (
                f"; at {len(differing)} stamp(s), first {first} UTC, their values differ and were averaged"
            )
        self._notes.append(note)
        return times[firsts], np.where(high > low, means, low)

    def _check_readable(self, header: str, parser: NumberColumn, values: Floats) -> None:
        row, cell = parser.first_unreadable
        if parser.unreadable and not np.isfinite(values).any():
            cause = f"column {header!r} holds no numbers in a known unit, only text such as {quote(cell)}"
            raise SeriesError(cause, row)
        if parser.unreadable:
            self._notes.append(
                f"{parser.unreadable} cell(s) of {header!r} are not numbers and count as missing, "
                f"first {quote(cell)} on line {self._table.line_of(row)}"
            )

    def _with_currency(self, unit: Unit, header: str) -> Unit:
        """Complete a price's unit from a column of currencies, which must all agree with it."""
        for word in sorted(self._rows.currencies - {""}) if unit.quantity == "price" else ():
            currency = money.currency if (money := find_money(word)) else word.upper()[:20]
            if not may_be_same(currency, unit.currency):
                raise SeriesError(f"column {header!r} mixes prices in {unit.currency} and in {currency}")
            unit = replace(unit, currency=currency or unit.currency)
        return unit


def _equals(wanted: str, cell: str) -> bool:
    return cell.strip() == wanted


def _quantity(column: Column, unit: Unit) -> Quantity:
    assert column.quantity is not None
    return "fraction" if column.or_valve and unit.quantity == "fraction" else column.quantity


def _holds_units(table: Table, at: int, quantity: Quantity | None) -> bool:
    """Tell a column of units from one that names flats or machines."""
    cells = {row[at].strip() for row in table.sample if len(row) > at}
    return quantity is not None and any(
        labelled_unit(cell, "temperature") for cell in cells if not cell.isdigit()
    )


def _one_step_earlier(times: Floats, values: Floats) -> Floats:
    """Give each row the value of the row that follows it directly."""
    lengths = np.diff(times)
    follows = lengths <= 1.5 * np.median(lengths) if len(lengths) else lengths > 0
    return np.append(np.where(follows, values[1:], np.nan), np.nan)
