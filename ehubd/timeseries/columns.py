"""The columns that a caller asks for, how headers name them, and their units."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import Literal

Quantity = Literal["temperature", "power", "irradiance", "price", "fraction"]


@dataclass(frozen=True)
class Column:
    """A column to read. `also` holds patterns of other headers that mean the same."""

    name: str
    quantity: Quantity | None = None
    also: tuple[str, ...] = ()
    optional: bool = False


AMBIENT = Column(
    "ambient_c",
    "temperature",
    ("tre200[hs]0", "temperature_2m", "ambient*", "out*temp*", "temperature", "temp", "ta"),
)
IRRADIANCE = Column(
    "irradiance_w_m2",
    "irradiance",
    ("gre000[hz]0", "shortwave_radiation", "irradiance*", "global*radiation*", "ghi"),
    optional=True,
)
PRICE = Column("price", "price", ("*price*", "*preis*", "*prix*", "tarif*"))


@dataclass(frozen=True)
class Unit:
    """Value in the quantity's own unit = written value × scale + offset."""

    quantity: Quantity | Literal["energy"]
    scale: float = 1.0
    offset: float = 0.0


OWN_UNITS = {"temperature": "°C", "power": "kW", "irradiance": "W/m²", "price": "EUR/kWh", "fraction": "1"}
OTHER_UNITS = {"temperature": "°F", "power": "W", "irradiance": "kW/m²", "price": "EUR/MWh", "fraction": "%"}

_UNITS = {
    **dict.fromkeys(("c", "°c", "degc", "celsius"), Unit("temperature")),
    **dict.fromkeys(("f", "°f", "degf", "fahrenheit"), Unit("temperature", 5 / 9, -160 / 9)),
    **dict.fromkeys(("k", "kelvin"), Unit("temperature", 1.0, -273.15)),
    "w": Unit("power", 1e-3),
    "kw": Unit("power"),
    "mw": Unit("power", 1e3),
    "btu/h": Unit("power", 0.29307107e-3),
    "wh": Unit("energy", 1e-3),
    "kwh": Unit("energy"),
    "mwh": Unit("energy", 1e3),
    **dict.fromkeys(("w/m2", "w/m^2"), Unit("irradiance")),
    **dict.fromkeys(("kw/m2", "kw/m^2"), Unit("irradiance", 1e3)),
    **dict.fromkeys(("%", "percent", "pct"), Unit("fraction", 0.01)),
    "1": Unit("fraction"),
}
_PRICE = re.compile(r"(?:(ct|cents?|c|rp\.?|p|øre|öre)|[a-z]{3}|fr\.?|[€$£]|)/(kwh|mwh)")
_BRACKETS = re.compile(r" ?[\[(]([^\[\]()]*)[\])]")
_SUFFIX = re.compile(r"[ _]((?:[a-z€$£]+(?:/|_per_))?[km]wh|k?w[_/]m2|[km]?w|°?c|°f|deg[cf]|%|pct|percent)$")


def plain(text: str) -> str:
    """Reduce a name to what people mean by it: no case, no spare spaces."""
    return " ".join(unicodedata.normalize("NFKC", text.replace("º", "°")).casefold().split())


def find_unit(text: str) -> Unit | None:
    """Look a unit up, as written in a header, a cell or an option."""
    key = plain(text).replace(" per ", "/").replace(" ", "").strip("[]()")
    if price := _PRICE.fullmatch(key):
        return Unit("price", (0.01 if price[1] else 1.0) * (1e-3 if price[2] == "mwh" else 1.0))
    return _UNITS.get(key)


def header_unit(header: str, quantity: Quantity) -> Unit | None:
    """Find the unit in a header such as `Heat [W]`, `Heat (kW)`, `heat_w` or `price_eur_mwh`."""
    for text in reversed(_BRACKETS.findall(header)):
        # A lone letter or digit in brackets may as well name a wing or a circuit.
        if (unit := find_unit(text)) and (len(text) > 1 or unit.quantity == quantity) and text != "1":
            return unit
    if suffix := _SUFFIX.search(plain(header)):
        text = suffix[1].replace("_per_", "/").replace("_", "/")
        unit = find_unit(f"/{text}" if quantity == "price" and "/" not in text else text)
        if unit and (len(text) > 1 or unit.quantity == quantity):
            return unit
    return None


@lru_cache(maxsize=1)
def _spellings(headers: tuple[str, ...]) -> tuple[list[str], list[str], list[str]]:
    """Return the headers in plain form, then without brackets, then also without a unit at the end."""
    full = [plain(header) for header in headers]
    bare = [_BRACKETS.sub("", header) for header in full]
    return full, bare, [_SUFFIX.sub("", header) for header in bare]


def matches(column: Column, headers: Sequence[str]) -> list[int]:
    """Return the positions of the headers that fit the column best."""
    if exact := [i for i, header in enumerate(headers) if header.strip() == column.name]:
        return exact
    wanted, (full, bare, stems) = plain(column.name), _spellings(tuple(headers))
    for names in (full, bare, stems):
        if found := [i for i, name in enumerate(names) if name == wanted]:
            return found
    for pattern in column.also:
        if found := [i for i, name in enumerate(bare) if fnmatchcase(name, pattern.casefold())]:
            return found
    return []
