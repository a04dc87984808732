"""Parse columns of time stamps.

Cells are grouped by shape (every digit replaced with 0). A pattern is matched once a shape, and the
fields of all its cells are then cut out together, which is what makes millions of rows practical.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ehubd.timeseries.series import Floats

_Integers = NDArray[np.int64]

_CLOCK = r"(?P<H>00?)[:.](?P<M>00)(?:[:.](?P<S>00)(?:[.,](?P<f>0{1,9}))?)?(?: ?(?P<half>[ap])\.?m\.?)?"
_COMPACT_CLOCK = r"(?P<H>00)(?:(?P<M>00)(?P<S>00)?)?"
_ZONE = (
    r" ?\(?(?P<zone>z|utc|gmt|ces?t|mes?z|ees?t|wes?t|bst|[ecmp][sd]t)?"
    r" ?(?:(?P<sign>[+-])(?P<oh>00?)(?::?(?P<om>00))?)?\)?(?(sign)(?: [a-z]{3,4}|\[[a-z_/]+\])?)"
)
_WEEKDAY = r"(?:[a-z]{2,10}\.?,? )?"
_NAME = r"(?P<name>[^\W\d_]{3,9})\.?"
_DATES = (
    r"(?P<y>0000)[-/.](?P<m>00?)[-/.](?P<d>00?)",
    r"(?P<d>00?)(?P<open>[-/.])(?P<m>00?)(?P=open)(?P<y>0000|00)",
    rf"(?P<d>00?)\.?[- ]?{_NAME}[- ]?(?P<y>0000|00)",
    rf"{_NAME} (?P<d>00?),? (?P<y>0000)",
)
_PATTERNS = [
    re.compile(rf"\s*'?{pattern}(?:\s(?:-|–|to|bis)\s.*)?\s*", re.IGNORECASE)
    for pattern in (
        *(rf"{_WEEKDAY}{date}(?:(?:t|_|,?\s+){_CLOCK}{_ZONE})?" for date in _DATES),
        rf"{_DATES[0]}[t ]{_COMPACT_CLOCK}{_ZONE}",
        rf"(?P<y>0000)(?P<m>00)(?P<d>00)(?:[t _:-]?{_COMPACT_CLOCK}{_ZONE})?",
        rf"(?P<y>0000)(?P<m>00)(?P<d>00)[t _]{_CLOCK}{_ZONE}",
    )
]
ZONE_HOURS = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2},
    **{"eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6},
    **{"pst": -8, "pdt": -7},
}
_MONTHS = ("jan jän", "feb", "mar mär mrz", "apr", "may mai", "jun", "jul", "aug", "sep", "oct okt", "nov")
_MONTH = {name: n for n, names in enumerate((*_MONTHS, "dec dez"), 1) for name in names.split()}
_ZEROS = str.maketrans("123456789", "0" * 9)
_UNSET = re.compile(r"0$|(0000|0001|1601|1899|1900)-|\d\d?[./]\d\d?[./](0000|0001|1601|1899|1900)\b")
_LONGEST = 80
_FIRST_YEAR, _LAST_YEAR = 1950, 2199
_DAY = 86400


@dataclass(frozen=True)
class Stamps:
    """Wall-clock seconds since 1970 on either reading of dates such as 01/02/2024; NaN if invalid."""

    day_first: Floats
    month_first: Floats
    offset_seconds: Floats
    """NaN where the stamp states no offset."""

    @property
    def valid(self) -> NDArray[np.bool_]:
        """Which cells are stamps on at least one reading."""
        return np.isfinite(self.day_first) | np.isfinite(self.month_first)


def parse_stamps(cells: Sequence[str]) -> Stamps:
    """Parse ISO, dotted, slashed, compact and named-month stamps, and the start of `from - to` labels."""
    result = np.full((3, len(cells)), np.nan)
    shapes = "\0".join(cells).translate(_ZEROS).split("\0")
    groups: dict[str, list[int]] = {}
    if shapes.count(shapes[0]) == len(cells):
        groups[shapes[0]] = list(range(len(cells)))
    else:
        for row, shape in enumerate(shapes):
            groups.setdefault(shape, []).append(row)
    for shape, rows in groups.items():
        if len(shape) <= _LONGEST and (match := _match(shape)):
            same = cells if len(groups) == 1 else [cells[row] for row in rows]
            codes = np.frombuffer("".join(same).encode("ascii", "replace"), dtype=np.uint8)
            result[:, rows] = _evaluate(match, codes.reshape(len(rows), -1))
    return Stamps(*result)


def parse_counts(cells: Sequence[str]) -> Stamps:
    """Parse POSIX seconds down to nanoseconds, or a spreadsheet's day numbers, from 1982 to 2099."""
    counts = np.array([float(c.replace(",", ".")) if _is_count(c) else np.nan for c in cells])
    days = (counts > 30_000) & (counts < 73_000)
    per_second = np.select([counts > 1e17, counts > 1e14, counts > 1e11], [1e9, 1e6, 1e3], 1.0)
    seconds = np.where(days, np.round((counts - 25_569) * _DAY), np.round(counts / per_second, 3))
    seconds[(seconds < 3.8e8) | (seconds > 4.1e9)] = np.nan
    return Stamps(seconds, seconds, np.where(days, np.nan, 0.0))


def is_stamp(cell: str) -> bool:
    """Tell whether a cell holds a date."""
    return bool(len(cell) <= _LONGEST and _match(cell.translate(_ZEROS)) and parse_stamps([cell]).valid[0])


def is_unset(cell: str) -> bool:
    """Tell whether a cell holds what programs write for a time that was never set."""
    return bool(_UNSET.match(cell.strip()))


def is_clock(cell: str) -> bool:
    """Tell whether a cell holds a time of day alone."""
    return ":" in cell and not is_stamp(cell) and is_stamp(f"2000-01-01 {cell.strip()}")


def _is_count(cell: str) -> bool:
    return re.fullmatch(r"\s*[0-9]{5,19}([.,][0-9]*)?\s*", cell) is not None


@lru_cache(maxsize=1024)
def _match(shape: str) -> re.Match[str] | None:
    return next(filter(None, (pattern.fullmatch(shape) for pattern in _PATTERNS)), None)


def _evaluate(match: re.Match[str], codes: NDArray[np.uint8]) -> Floats:
    found = {key: text.lower() for key, text in match.groupdict().items() if text}

    def field(key: str) -> _Integers:
        number = np.zeros(len(codes), dtype=np.int64)
        for place in range(*match.span(key)) if key in found else ():
            number = number * 10 + (codes[:, place] - ord("0"))
        return number

    year, month, day, hour, minute, second = (field(key) for key in "ymdHMS")
    if len(found["y"]) == 2:
        year += np.where(year < 70, 2000, 1900)
    if "name" in found:
        month += _MONTH.get(found["name"][:3], 0)
    valid = (minute < 60) & (second <= 60) & (hour * 3600 + minute * 60 + second <= _DAY)
    if "half" in found:
        valid &= hour <= 12
        hour = hour % 12 + (12 if found["half"] == "p" else 0)
    fraction = field("f") / 10 ** len(found.get("f", ""))
    clock = np.where(valid, hour * 3600 + minute * 60 + second + fraction, np.nan)
    day_first = _midnight(year, month, day) + clock
    month_first = _midnight(year, day, month) + clock if "open" in found else day_first
    offset = np.full(len(codes), 3600.0 * ZONE_HOURS.get(found.get("zone", ""), np.nan))
    if "sign" in found:
        offset = (field("oh") * 3600.0 + field("om") * 60.0) * (-1 if found["sign"] == "-" else 1)
    return np.array([day_first, month_first, offset])


def _midnight(year: _Integers, month: _Integers, day: _Integers) -> Floats:
    months = (year - 1970) * 12 + month - 1
    first, following = (
        (months + ahead).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64) for ahead in (0, 1)
    )
    valid = (year >= _FIRST_YEAR) & (year <= _LAST_YEAR) & (month >= 1) & (month <= 12)
    valid &= (day >= 1) & (day <= following - first)
    return np.where(valid, (first + day - 1) * float(_DAY), np.nan)
