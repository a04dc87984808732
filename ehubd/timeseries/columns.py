"""The columns that a caller asks for, and how headers name them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from ehubd.timeseries.units import BRACKETS, Quantity, header_unit, plain, without_unit


@dataclass(frozen=True)
class Column:
    """A column to read, and the name under which a series holds it."""

    name: str
    quantity: Quantity | None = None
    also: tuple[str, ...] = ()
    """Patterns of other headers that mean the same, the surest first. The last is a mere likelihood."""
    optional: bool = False
    never: str = ""
    """A pattern of headers that mean something else, whatever `also` finds in them."""
    header: str | None = None
    """The header that the user chose, if it is not `name`."""
    choice: str = ""
    """How the user can choose the header."""
    usual: tuple[float, float] | None = None
    """The range of a believable median."""
    or_valve: bool = False
    """A power that may be given as a valve's position instead."""

    def named(self, header: str | None) -> "Column":
        """Return the column under the header that the user gave, if any."""
        return replace(self, header=header, also=(), optional=False) if header else self


AMBIENT = Column(
    "ambient_c",
    "temperature",
    (
        r"^(tre200[hs]0|temperature 2m)$",
        r"^(ta1tow[hs]0|t2m|tt tu|tt 10|temp air)$|dry ?bulb",
        r"^ambient",
        r"(outdoor|outside|ambient|exterior|external) ?(air )?temp|temp\w* (outdoor|outside)|"
        r"aussen(luft)? ?temp|temp\w* (aussen|ext[eé]r|estern)|buitentemp|ute(tem|temp)",
        r"\b(outdoors?|outside|ambient|aussen|ext[eé]rieure?|oat|t ?out|t ?amb|t ?ext|t ?aussen)\b|"
        r"^(out|oa) ?temp|^temp\w* out$|^out$",
        r"\bair ?temp|lufttemp|^temp\w* (2 ?m|air)\b",
        r"^(ch \d )?(temperature?|température|temperatura|temp|ta)$",
    ),
    never=r"outlet|inlet|supply|return|flow|indoor|inside|innen|room|raum|zone|water|soil|dew|wet|humid|"
    r"feucht|\brh\b|set ?point|soll|apparent|feels|wind|pressure|damper|fan\b|light|lux|co2|"
    r"(?<!\d )\bmin\b|\b(max|status|flag|source|uncert|quality)\b",
    choice="--ambient COL (in a site file: ambient_column)",
    usual=(-60.0, 45.0),
)
IRRADIANCE = Column(
    "irradiance_w_m2",
    "irradiance",
    (
        r"^(gre000[hz]0|shortwave radiation)$",
        r"^irradiance|^global.*radiation|^(ghi|g h)$",
        r"irradia|radiation|strahlung|rayonnement|solar ?rad|\bghi\b|w m2",
    ),
    optional=True,
    never=r"diffus|dire[ck]t|\bd[nh]i\b|long ?wave|terrestrial|infrared|clear ?sky|reflect|"
    r"\b(uv|net|flag|source|uncert)\b",
    choice="--irradiance COL (in a site file: irradiance_column)",
)
PRICE = Column(
    "price",
    "price",
    (r"day ?ahead.*(price|preis|prix)", "price", "preis|prix|prezzo|precio|pris", "^tarif", r"\w [km]wh\b"),
    never=r"intraday|\b(area|zone|unit|currency|type|name)$",
    choice="the key column",
)


@lru_cache(maxsize=1)
def _spellings(headers: tuple[str, ...]) -> tuple[list[str], list[str], list[str]]:
    """Return the headers in plain form, then without brackets, then also without a unit at the end."""
    full = [plain(header) for header in headers]
    return full, [BRACKETS.sub("", header) for header in full], [without_unit(header) for header in headers]


def matches(column: Column, headers: Sequence[str]) -> list[int]:
    """Return the positions of the headers that fit the column best."""
    name = column.header or column.name
    if exact := [i for i, header in enumerate(headers) if header.strip() == name]:
        return exact
    wanted, spellings = plain(name), _spellings(tuple(headers))
    for names in spellings:
        if found := [i for i, name in enumerate(names) if name == wanted]:
            return found
    if not column.also:
        return []
    full, _, stems = ([" ".join(re.findall(r"[^\W_]+", name)) for name in names] for names in spellings)
    possible = [i for i, name in enumerate(full) if not re.search(column.never, name)]
    for pattern in column.also:
        found = [i for i in possible if re.search(pattern, stems[i]) or re.search(pattern, full[i])]
        suiting = [i for i in found if not _measures_another(column, headers[i])]
        if pattern == column.also[-1]:
            return [] if column.optional and len(suiting) > 1 else suiting
        if found:
            return suiting or found
    return []


def is_guess(column: Column, header: str) -> bool:
    """Tell whether a header fits only by the least sure of the column's patterns."""
    return bool(column.also) and not matches(replace(column, also=(*column.also[:-1], "^$")), [header])


def _measures_another(column: Column, header: str) -> bool:
    if column.quantity is None:
        return False
    unit = header_unit(header, column.quantity)
    return unit is not None and unit.quantity != "unknown" and not unit.suits(column.quantity)
