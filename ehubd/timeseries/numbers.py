"""Parse a column of numbers in either decimal convention, and convert it to the quantity's own unit."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from ehubd.timeseries.currencies import may_be_same
from ehubd.timeseries.problems import SeriesError, quote, settle
from ehubd.timeseries.series import Floats
from ehubd.timeseries.units import Quantity, Unit, find_unit

_NUMBER = re.compile(r"([+-]?(?:[0-9]|[.,][0-9])[0-9.,' ]*(?:[eE][+-]?[0-9]+)?)\s*(.*)", re.DOTALL)
_EITHER = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:[1-9][0-9]{{0,2}}(?:[{group}' ][0-9]{{3}})+|[0-9]*)(?:[{mark}][0-9]*)?(?:e.+)?"
    )
    for mark, group in (".,", ",.")
}
_CURRENCY = re.compile(r" ?[€$£] ?(?![ /\w]*wh)|^(?:chf|eur|fr\.) ?| ?(?:chf|eur)$", re.IGNORECASE)
"""A bare currency, as a spreadsheet shows it. Unlike €/MWh it says nothing about the scale."""
_MISSING = {"", "-", "--", "---", "na", "n/a", "n/e", "nan", "null", "none", "#n/a", "#nv"}
_MISSING |= {"unavailable", "unknown"}
_SWITCH = {
    **dict.fromkeys(("on", "true", "open", "active", "ein", "wahr", "auf"), 1.0),
    **dict.fromkeys(("off", "false", "closed", "inactive", "aus", "falsch", "zu"), 0.0),
}
_LONGEST = 100


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the mark of the first cell that can be read in only one way."""
    for cell in cells:
        if ("." in cell or "," in cell) and (parts := _split(cell)) and not _EITHER.fullmatch(parts[0]):
            fits = [mark for mark, form in _FORMS.items() if form.fullmatch(parts[0])]
            if len(fits) == 1 and (not parts[1] or find_unit(parts[1])):
                return fits[0]
    return None


def is_number(cell: str) -> bool:
    """Tell whether a cell holds a number, with or without a unit."""
    parts = _split(cell)
    return parts is not None and (not parts[1] or find_unit(parts[1]) is not None)


def is_switch(cell: str) -> bool:
    """Tell whether a cell holds a word such as `on` or `closed`."""
    return cell.strip().casefold() in _SWITCH


class NumberColumn:
    """Parses one column, a block of rows at a time."""

    def __init__(
        self,
        name: str,
        quantity: Quantity | None,
        unit: Unit | None,
        mark: str | None,
        file_mark: str | None,
        separator: str,
    ) -> None:
        self._name, self.quantity = name, quantity
        self._mark, self._file_mark = mark, file_mark
        # Where semicolons separate cells, a point often separates thousands.
        self._doubts_points = separator == ";" and quantity in ("power", "irradiance", "price")
        self.unit = unit
        """The header's unit, or else the first in a cell. Cells with another are converted to it."""
        self.unreadable = 0
        self.first_unreadable = (0, "")

    def parse(self, cells: Sequence[str], rows: Sequence[int]) -> Floats:
        """Return the numbers as written, with NaN for a cell that holds none."""
        joined = "\0".join(cells)
        if self._mark is None and ("." in joined or "," in joined):
            self._mark = decimal_mark(cells) or self._file_mark
        foreign = "." if self._mark == "," else ","
        doubtful = self._mark is None and self._doubts_points and "." in joined
        if foreign not in joined and "_" not in joined and not doubtful:
            try:
                return np.array([cell or "nan" for cell in joined.replace(",", ".").split("\0")], dtype=float)
            except ValueError:
                pass  # words or units among the numbers: go cell by cell
        return np.array([self._parse_cell(cell, row) for cell, row in zip(cells, rows, strict=True)])

    def _parse_cell(self, cell: str, row: int) -> float:
        word = cell.strip().casefold()
        if word in _MISSING:
            return np.nan
        if word in _SWITCH and self.quantity in ("fraction", None):
            return _SWITCH[word] / (self.unit.scale if self.unit else 1.0)
        parts = _split(cell)
        unit = find_unit(parts[1]) if parts and parts[1] else None
        if parts and (unit or not parts[1]) and (value := self._number(parts[0], row)) is not None:
            if unit is None:
                return value
            first = self.unit = self.unit or unit
            if not may_be_same(unit.currency, first.currency):
                cause = f"column {self._name!r} mixes prices in {first.currency} and in {unit.currency}"
                raise SeriesError(cause, row)
            if unit.quantity == first.quantity:
                return (
                    value
                    if unit == first
                    else (value * unit.scale + unit.offset - first.offset) / first.scale
                )
        if not self.unreadable:
            self.first_unreadable = (row, cell)
        self.unreadable += 1
        return np.nan

    def _number(self, text: str, row: int) -> float | None:
        mark = self._mark or "."
        group = "." if mark == "," else ","
        fits = _FORMS[mark].fullmatch(text)
        doubtful = self._mark is None and ("," in text or (self._doubts_points and "." in text))
        if doubtful if fits else _FORMS[group].fullmatch(text):
            doubt = (
                "may have a decimal or a thousands mark" if fits else "has another decimal mark than expected"
            )
            advice = settle("decimal", "comma", "point") if fits else "use one mark throughout"
            raise SeriesError(f"{quote(text)} in column {self._name!r} {doubt}; {advice}", row)
        try:
            return float(re.sub(f"[{group}' ]", "", text).replace(",", ".")) if fits else None
        except ValueError:
            return None


def _split(cell: str) -> tuple[str, str] | None:
    """Separate a number from what follows it."""
    if len(cell) > _LONGEST:
        return None
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell.replace("º", "°")).replace("−", "-").replace("\u2019", "'")
    cell = cell.strip().lstrip("'")
    cell = _CURRENCY.sub("", cell)
    if cell.endswith("-") or (cell.startswith("(") and cell.endswith(")")):  # negative, as accounts write it
        cell = "-" + cell.strip("()-")
    match = _NUMBER.fullmatch(cell)
    return (match[1].strip().lower(), match[2]) if match else None
