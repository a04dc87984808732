"""Tables with one row for each point and time, as Home Assistant and InfluxDB export them."""

import csv
import io
import re
from array import array
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice, permutations

from ehubd.errors import InputError
from ehubd.timeseries.columns import Column, matches
from ehubd.timeseries.numbers import is_number
from ehubd.timeseries.problems import quote
from ehubd.timeseries.stamps import is_stamp
from ehubd.timeseries.table import HEAD_ROWS, MAX_COLUMNS, VALUE_NAME, Table, absent, ambiguous
from ehubd.timeseries.time_columns import TIME_NAME, TimeColumns
from ehubd.timeseries.units import find_unit, plain

UNIT_NAME = re.compile(r"units?|unit.of.measure(ment)?|uom|einheit|unité")
_NO_LABEL = re.compile(r"|#|result|table|quality|qualität|status|flags?|comment")
_IDENTIFIER = re.compile(r".*(id|point|tag|sensor|channel|name)")


@dataclass
class _Point:
    """One point's rows, as the text of a table of their own."""

    text: io.StringIO = field(default_factory=io.StringIO)
    rows: "array[int]" = field(default_factory=lambda: array("q"))


def has_points(table: Table, columns: Sequence[Column]) -> bool:
    """Tell whether the wanted names are to be found in the rows rather than in the header."""
    missing = any(not column.optional and not matches(column, table.headers) for column in columns)
    return missing and _value_at(table) is not None and bool(_label_places(table))


def point_tables(
    table: Table, columns: Sequence[Column], where: Mapping[str, str]
) -> list[tuple[Table, dict[Column, int]]]:
    """Return a table for each wanted point, and where its values stand in it."""
    value = _value_at(table)
    assert value is not None
    units = [at for at, header in enumerate(table.headers) if UNIT_NAME.fullmatch(plain(header))][:1]
    times = table.time.places
    kept = [*times, value, *units]
    conditions = {table.position(Column(name)) or 0: cell for name, cell in where.items()}
    points = _split(table, _label_places(table), kept, conditions)
    names = _names(list(points))
    result = []
    for column in columns:
        if (labels := _choose(column, names, table.origin)) is None:
            continue
        text, headers = points[labels].text.getvalue(), [table.headers[at] for at in kept]
        headers[len(times)] = names[labels]
        unit_row = [table.units[at] for at in kept]
        # Home Assistant files each point in InfluxDB under its unit.
        unit_row[len(times)] = next((x for x in labels if x != "1" and find_unit(x)), unit_row[len(times)])
        sample = list(islice(csv.reader(io.StringIO(text), delimiter=table.separator), HEAD_ROWS))
        part = replace(table, text=text, headers=headers, units=unit_row, skip=0, sample=sample)
        part = replace(part, time=_moved(table.time, kept), source_rows=(table, points[labels].rows))
        result.append((part, {column: len(times)}))
    return result


def _value_at(table: Table) -> int | None:
    return next((at for at, name in enumerate(table.headers) if VALUE_NAME.fullmatch(plain(name))), None)


def _label_places(table: Table) -> list[int]:
    """List the columns that say which point a row belongs to."""
    places = []
    for at, (name, cell) in enumerate(zip(map(plain, table.headers), table.sample[0], strict=False)):
        other = any(pattern.fullmatch(name) for pattern in (_NO_LABEL, UNIT_NAME, VALUE_NAME))
        timed = at in table.time.places or is_stamp(cell) or (TIME_NAME.search(name) and is_number(cell))
        if (
            not other
            and not timed
            and (not is_number(cell) or (name != "id" and _IDENTIFIER.fullmatch(name)))
        ):
            places.append(at)
    return places


def _split(
    table: Table, label_places: list[int], kept: list[int], conditions: dict[int, str]
) -> dict[tuple[str, ...], _Point]:
    points: dict[tuple[str, ...], _Point] = {}
    writers = {}
    width = len(table.headers)
    for number, row in enumerate(chain.from_iterable(table.blocks(HEAD_ROWS))):
        if any(cell.strip() for cell in row[width:]):
            cause = f"has {len(row)} cells, but the header has {width}"
            raise InputError(cause, file=table.origin, line=table.line_of(number))
        row += [""] * (width - len(row))
        labels = tuple(row[at].strip() for at in label_places)
        if not any(labels) or any(row[at].strip() != cell for at, cell in conditions.items()):
            continue
        if labels not in points:
            if len(points) == MAX_COLUMNS:
                raise InputError(f"has more than the limit of {MAX_COLUMNS} points", file=table.origin)
            points[labels] = _Point()
            writers[labels] = csv.writer(points[labels].text, delimiter=table.separator, lineterminator="\n")
        writers[labels].writerow([row[at] for at in kept])
        points[labels].rows.append(number)
    return points


def _names(points: list[tuple[str, ...]]) -> dict[tuple[str, ...], str]:
    """Name each point by the labels that tell it from the others."""
    telling = [at for at, cells in enumerate(zip(*points, strict=True)) if len(set(cells)) > 1]
    names = {}
    for labels in points:
        cells = [labels[at] for at in telling] or list(labels)
        names[labels] = ".".join([cell for cell in cells if cell and not find_unit(cell)] or cells)
    if len(set(names.values())) < len(names):
        return {labels: ".".join(filter(None, labels)) for labels in points}
    return names


def _choose(column: Column, names: dict[tuple[str, ...], str], origin: str) -> tuple[str, ...] | None:
    """Find a point by its whole name, by one or two of its labels, or without a prefix such as `sensor.`."""
    spellings = (
        list(names.items()),
        [(labels, cell) for labels in names for cell in labels],
        [(labels, ".".join(pair)) for labels in names for pair in permutations(labels[:6], 2)],
        [(labels, cell.partition(".")[2]) for labels in names for cell in labels],
    )
    for spelled in spellings:
        found = list(dict.fromkeys(spelled[at][0] for at in matches(column, [name for _, name in spelled])))
        if len(found) > 1:
            raise ambiguous(column, [quote(names[labels]) for labels in found], origin, "point")
        if found:
            return found[0]
    if column.optional:
        return None
    raise absent(column, list(names.values()), origin, "point")


def _moved(time: TimeColumns, kept: list[int]) -> TimeColumns:
    clock, zone, number, minute = (
        None if at is None else kept.index(at) for at in (time.clock, time.zone, time.number, time.minute)
    )
    return TimeColumns(tuple(map(kept.index, time.date)), time.counts, clock, zone, number, minute)
