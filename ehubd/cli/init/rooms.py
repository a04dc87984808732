"""Read the spreadsheet of rooms that `ehubd init` starts from: CSV or .xlsx, one row a room."""

import csv
import io
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from ehubd.config.points import NodeId
from ehubd.config.schema import Name
from ehubd.errors import InputError
from ehubd.files import decode, read_bytes
from ehubd.timeseries.numbers import NumberColumn, decimal_mark
from ehubd.timeseries.problems import SeriesError, quote
from ehubd.timeseries.units import Quantity, Unit, find_unit, header_unit, plain, without_unit
from ehubd.timeseries.workbook import is_workbook, sheet_texts

MAX_BYTES = 8 * 2**20
MAX_ROOMS = 300
MAX_TITLE_ROWS = 50
WATTS_PER_M2 = 50
"""The heater that a room is taken to have if only its area is known."""
DOUBTFUL_KW = 100
"""Few rooms take more, while most take that many watts."""

NODES = ("sensor", "valve", "feedback", "request", "acknowledge", "watchdog")
_HEADERS = {
    "room": "(room|zone|raum|zimmer|local|pi[eè]ce)? ?(name|bezeichnung|nom)|room|zone|raum|zimmer|pi[eè]ce",
    "number": "(room|zone|raum|zimmer) ?(no|nr|number|nummer)",
    "id": "id|(plc|room|zone) id|tag",
    "heat": "(max )?(heat(ing|er)?|radiators?)( (power|output|load))?|power|k?w"
    "|(heiz)?leistung|heizlast|puissance",
    "area": "(floor )?area|m2|(grund|boden)?fl(ä|ae)che|surface",
    "min": "min(imum)?( temp(erature|eratur)?)?",
    "max": "max(imum)?( temp(erature|eratur)?)?",
    "sensor": "(temperature )?sensor( node( id)?)?|f(ü|ue)hler",
    "valve": "(valve|ventil|valve setpoint)( node( id)?)?|setpoint node( id)?",
    **{purpose: f"{purpose}( node( id)?)?" for purpose in NODES[2:]},
}
_TOTAL = re.compile(r"((grand |sub)?totals?|sum|summe|gesamt|zwischensumme):?")
_AREA_UNIT = re.compile(r"\b(sq\.? ?ft|ft2)|(?<![a-z])(m2|qm|sqm)\b")
_SQUARE_FOOT_M2 = 0.09290304
_NAME: TypeAdapter[str] = TypeAdapter(Name)
_NODE: TypeAdapter[str] = TypeAdapter(NodeId)

Row = tuple[int, list[str]]
"""A line's number, and its cells."""


@dataclass(frozen=True)
class Room:
    """One row. What it leaves empty comes from the options of `init`."""

    name: str
    line: int
    max_heat_kw: float
    min_c: float | None = None
    max_c: float | None = None
    id: str = ""
    nodes: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class _Table:
    path: Path
    separator: str
    headers: dict[str, str]
    """By meaning, a column's header and any unit below it."""
    rows: list[tuple[int, dict[str, str]]]

    def numbers(self, column: str, quantity: Quantity | None) -> list[float | None]:
        """Return a column in kW, °C or m², with None for an empty cell."""
        header, lines = self.headers.get(column, ""), [line for line, _ in self.rows]
        cells = [row.get(column, "") for _, row in self.rows]
        numeric = (row.get(key, "") for _, row in self.rows for key in ("heat", "area", "min", "max"))
        unit = (find_unit(header) or header_unit(header, quantity)) if quantity else None
        parser = NumberColumn(header, quantity, unit, None, decimal_mark(numeric), self.separator)
        try:
            values = parser.parse(cells if quantity else [_AREA_UNIT.sub("", plain(c)) for c in cells], lines)
        except SeriesError as error:
            cause = re.sub(
                "give --decimal.*", "write it with no thousands mark, or with two decimals", str(error)
            )
            raise InputError(cause, file=self.path, line=error.row) from None
        for line, cell, value in zip(lines, cells, values, strict=True):
            if math.isinf(value) or (parser.unreadable and line == parser.first_unreadable[0]):
                raise InputError(
                    f"{quote(cell)} in column {header!r} is no number", file=self.path, line=line
                )
            if quantity == "power" and parser.unit is None and value > DOUBTFUL_KW:
                cause = f"{cell} in column {header!r} may be W or kW; add [W] or [kW] to the header"
                raise InputError(cause, file=self.path, line=line)
        if quantity is None:
            feet = any(match[1] for match in _AREA_UNIT.finditer(plain(" ".join([header, *cells]))))
            values = values * (_SQUARE_FOOT_M2 if feet else 1)
        elif (unit := parser.unit or Unit(quantity)).quantity == quantity:
            values = values * unit.scale + unit.offset
        else:
            raise InputError(f"column {header!r} is not in a unit of {quantity}", file=self.path)
        return [None if math.isnan(value) else round(value, 4) for value in values.tolist()]


def read_rooms(path: Path, notes: list[str]) -> list[Room]:
    """Return the rooms in the order of their rows, and add to `notes` what was assumed or left out."""
    table = _find_table(path, notes)
    if not 0 < len(table.rows) <= MAX_ROOMS:
        raise InputError(f"has {len(table.rows)} rooms; a building may have 1 to {MAX_ROOMS}", file=path)
    heats_kw, areas_m2 = table.numbers("heat", "power"), table.numbers("area", None)
    lows_c, highs_c = table.numbers("min", "temperature"), table.numbers("max", "temperature")
    rooms: dict[str, Room] = {}
    for (line, row), kw, m2, *band_c in zip(table.rows, heats_kw, areas_m2, lows_c, highs_c, strict=True):
        try:
            room = _room(line, row, kw if kw is not None or m2 is None else m2 * WATTS_PER_M2 / 1000, *band_c)
        except ValueError as error:
            raise InputError(str(error), file=path, line=line) from None
        if rooms.setdefault(room.name, room) is not room:
            cause = f"the room {room.name!r} is on line {rooms[room.name].line} too; give each its own name"
            raise InputError(cause, file=path, line=line)
    if sized := heats_kw.count(None):
        notes.append(f"{sized} room(s) state only an area, so their heaters are taken as {WATTS_PER_M2} W/m²")
    return list(rooms.values())


def _room(line: int, row: dict[str, str], kw: float | None, min_c: float | None, max_c: float | None) -> Room:
    name = _checked(_NAME, _name_in(row), "the room's name")
    if kw is None or kw < 0:
        raise ValueError(f"{name!r} needs its heat or its area, as a number from 0 up")
    nodes = {key: _checked(_NODE, row[key], key) for key in NODES if row.get(key)}
    return Room(name, line, round(kw, 4), min_c, max_c, row.get("id") or row.get("number", ""), nodes)


def _checked(kind: TypeAdapter[str], text: str, what: str) -> str:
    try:
        return kind.validate_python(text)
    except ValidationError as error:
        raise ValueError(f"{what}: {error.errors()[0]['ctx']['error']}") from None


def _name_in(row: dict[str, str]) -> str:
    return " ".join(f"{row.get('number', '')} {row.get('room', '')}".split())


def _find_table(path: Path, notes: list[str]) -> _Table:
    data = read_bytes(path, MAX_BYTES)
    sheets = sheet_texts(data, str(path)) if is_workbook(data) else {"": decode(data, path).rstrip("\x1a")}
    found = {name: start for name, text in sheets.items() if (start := _find_header(text, path))}
    if not found:
        cause = "has no header with a column 'room' and a column 'heat [kW]' or 'area [m2]'"
        raise InputError(f"{cause} in its first {MAX_TITLE_ROWS} rows", file=path)
    if len(found) > 1:
        raise InputError(f"has rooms on the sheets {', '.join(found)}; put them on one sheet", file=path)
    separator, (line, header), rows = next(iter(found.values()))
    meanings = [_meaning(cell) for cell in header]
    for meaning in (meaning for meaning in _HEADERS if meanings.count(meaning) > 1):
        both = " and ".join(quote(cell) for cell, one in zip(header, meanings, strict=True) if one == meaning)
        raise InputError(f"the columns {both} mean the same; keep one", file=path, line=line)
    if unused := [
        quote(cell) for cell, meaning in zip(header, meanings, strict=True) if cell and not meaning
    ]:
        notes.append(f"{path}: these columns are not used: {', '.join(unused[:20])}")
    table = _Table(path, separator, {m: cell for m, cell in zip(meanings, header, strict=True) if m}, [])
    for line, cells in islice((row for row in rows if any(row[1]) and row[1] != header), 2 * MAX_ROOMS):
        if any(cells[len(header) :]):
            cause = f"has more cells than the header; put text or numbers that hold {separator!r} in quotes"
            raise InputError(cause, file=path, line=line)
        # People type a dash for an empty cell, and a row of dashes for a rule.
        if row := {m: cell for m, cell in zip(meanings, cells, strict=False) if m and cell.strip("-–—")}:
            _add_row(table, line, row, notes)
    return table


def _add_row(table: _Table, line: int, row: dict[str, str], notes: list[str]) -> None:
    name = _name_in(row)
    units = {key: cell for key, cell in row.items() if find_unit(cell) or _AREA_UNIT.search(plain(cell))}
    if (
        not table.rows
        and units
        and not any(mark.isdigit() for mark in _AREA_UNIT.sub("", plain("".join(row.values()))))
    ):
        table.headers.update(
            {key: f"{table.headers[key]} [{unit.strip('[]()')}]" for key, unit in units.items()}
        )
    elif _TOTAL.fullmatch(plain(name)) or not row.keys() - {"room", "number"}:
        notes.append(f"{table.path}:{line}: left out, as a total or a row with no size: {quote(name)}")
    else:
        table.rows.append((line, row))


def _find_header(text: str, path: Path) -> tuple[str, Row, Iterator[Row]] | None:
    """Return the separator, the header and the rows below it."""
    for separator in "\t;,|":
        rows = _rows(text, separator, path)
        for row in islice(rows, MAX_TITLE_ROWS):
            meanings = set(map(_meaning, row[1]))
            if meanings & {"room", "number"} and meanings & {"heat", "area"}:
                return separator, row, rows
    return None


def _rows(text: str, separator: str, path: Path) -> Iterator[Row]:
    reader, line = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True), 1
    try:
        for cells in reader:
            yield line, [cell.strip() for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"is no table: {error}", file=path, line=line) from None


def _meaning(header: str) -> str:
    if len(header) > 100:
        return ""
    for name in (plain(header), without_unit(header), _AREA_UNIT.sub("", plain(header).replace("_", " "))):
        words = " ".join(re.findall(r"[^\W_]+", name))
        for meaning, pattern in _HEADERS.items():
            if re.fullmatch(pattern, words):
                return meaning
    return ""
