"""Units as exports spell them, and where a header states one."""

import re
import unicodedata
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Literal

from ehubd.timeseries.currencies import Money, find_money

Quantity = Literal["temperature", "power", "irradiance", "price", "fraction"]
Kind = Literal[Quantity, "energy", "irradiation", "unknown"]

OWN_UNITS = {"temperature": "°C", "power": "kW", "irradiance": "W/m²", "price": "EUR/kWh", "fraction": "1"}
OTHER_UNITS = {"temperature": "°F", "power": "W", "irradiance": "kW/m²", "price": "EUR/MWh", "fraction": "%"}
RATES: dict[Kind, Quantity] = {"energy": "power", "irradiation": "irradiance"}
"""What an amount in kWh or Wh/m² becomes when it is divided by hours."""


@dataclass(frozen=True)
class Unit:
    """Value in the quantity's own unit = written value × scale + offset."""

    quantity: Kind
    scale: float = 1.0
    offset: float = 0.0
    currency: str = ""
    name: str = field(default="", compare=False)
    doubtful: bool = field(default=False, compare=False)
    """A lone letter, which may as well name a wing or a circuit."""

    def suits(self, quantity: Quantity) -> bool:
        """Tell whether values in this unit can be turned into a quantity."""
        return RATES.get(self.quantity, self.quantity) == quantity


_BTU_KWH, _CALORIE_KWH, _JOULE_KWH = 0.29307107e-3, 1.163e-6, 1 / 3.6e6
_PREFIXES = {"milli": 1e-3, "": 1.0, "k": 1e3, "kilo": 1e3, "m": 1e6, "mega": 1e6, "g": 1e9}
_BASES = {
    **dict.fromkeys(("w", "watt", "watts"), Unit("power", 1e-3)),
    "wh": Unit("energy", 1e-3),
    "j": Unit("energy", _JOULE_KWH),
    "cal": Unit("energy", _CALORIE_KWH),
}
_SIMPLE = {
    **{
        prefix + base: replace(unit, scale=unit.scale * factor)
        for prefix, factor in _PREFIXES.items()
        for base, unit in _BASES.items()
    },
    # MBtu is left out: it is a thousand to some and a million to others.
    **{name: Unit("energy", n * _BTU_KWH) for name, n in (("btu", 1), ("kbtu", 1e3), ("mmbtu", 1e6))},
    **{name: Unit("power", n * _BTU_KWH) for name, n in (("btuh", 1), ("kbtuh", 1e3), ("mbh", 1e3))},
    **dict.fromkeys(("c", "°c", "degc", "celsius"), Unit("temperature")),
    **dict.fromkeys(("f", "°f", "degf", "fahrenheit"), Unit("temperature", 5 / 9, -160 / 9)),
    **dict.fromkeys(("k", "°k", "degk", "kelvin"), Unit("temperature", 1.0, -273.15)),
    **dict.fromkeys(("%", "percent", "pct", "prozent", "0-100", "0-100%"), Unit("fraction", 0.01)),
    **dict.fromkeys(("1", "0-1", "0..1", "0/1"), Unit("fraction")),
}
_SQUARE_METRES = {"m2": 1.0, "qm": 1.0, "sqm": 1.0, "cm2": 1e-4, "ft2": 0.09290304}
_HOURS = {"s": 1 / 3600, "min": 1 / 60, "h": 1.0, "hr": 1.0, "hour": 1.0, "d": 24.0, "day": 24.0}
_RESPELLINGS = [
    (re.compile(pattern), spelling)
    for pattern, spelling in (
        (r"(?:degrees?|grad|deg|°)[ _.]*(c|f|k)(?:elsius|ahrenheit|elvin)?$", r"deg\1"),
        (r"[ _](?:per|pro)[ _]|_", "/"),
        (r"[ .·*]*(c?m)(?:\^|\*\*)?[-−]2", r"/\g<1>2"),
        (r"(?<=[wju])(?:th|el)\b|[ ^()]", ""),
        (r"(?<=[wjh])(?=c?m2$)", "/"),
    )
]
_TENTHS = re.compile(r"(?:(0[.,]0*1)|1/(10+))(?=\D)")
_OTHER_KINDS = (
    "[mk]?va|[mk]?varh?|m3h?|lpm|lph|gpm|cfm|m?bar|[hk]?pa|psi|k?lux|lx|ppm|hz|rpm|ma|mv|amps?|volts?|"
    "mbtuh?|therms?|tons?|kg|rankine|langleys?|ly"
)
_LIKE_A_UNIT = re.compile(
    rf"(?:{_OTHER_KINDS})|(?:°|deg ?).{{1,9}}|.{{1,12}}/ ?(?:c?m[23]|h|hr|s|min|[km]wh)"
)
_FLOW = re.compile(r"(m3|l|kg|gal|t)/(h|hr|min|s)", re.IGNORECASE)
_STATISTIC = re.compile(r"first|last|mean|avg|average|sum|total|value|min|max|ist|raw|actual|calc|th|el|\d+")
_NOT_MEANT = re.compile(r"[\d/]+|cal|gw", re.IGNORECASE)
"""Units elsewhere, but among a header's words rather a number, `calculated` or `ground water`."""
BRACKETS = re.compile(r" ?[\[({]([^\[\](){}]*)[\])}]")
_WORDS = re.compile(r"°? ?[^\W_]+(?:\^?-?2)?|[%€$£¢]")
_LONGEST = 40


def plain(text: str) -> str:
    """Reduce a name to what people mean by it: no case, no spare spaces."""
    return " ".join(_normal(text).casefold().split())


def _normal(text: str) -> str:
    return unicodedata.normalize("NFKC", text.replace("º", "°").replace("˚", "°"))


@lru_cache(maxsize=4096)
def find_unit(text: str) -> Unit | None:
    """Look a unit up, as written in a header, a cell or an option. Only mW differs from MW by its case."""
    name = text.strip()
    name = name[1:-1].strip() if name[:1] + name[-1:] in ("[]", "()") else name
    if not 0 < len(name) <= _LONGEST:
        return None
    key = plain(re.sub(r"^m(?=W(?!H))", "milli", name)).removeprefix("in ")
    for pattern, spelling in _RESPELLINGS:
        key = pattern.sub(spelling, key)
    factor = 1.0
    if tenths := _TENTHS.match(key):
        factor = float(tenths[1].replace(",", ".")) if tenths[1] else 1 / int(tenths[2])
        key = key[tenths.end() :]
    unit = _SIMPLE.get(key) or _ratio(*key.split("/"))
    if unit and unit.quantity == "temperature" and factor == 1:
        name = "°F" if unit.scale < 1 else "K" if unit.offset else "°C"
    return unit and replace(unit, scale=unit.scale * factor, name=name)


def _ratio(above: str, *below: str) -> Unit | None:
    if len(below) == 1 and below[0] in ("wh", "kwh", "mwh") and above not in _SIMPLE.keys() - {"c"}:
        unlisted = Money(above.upper()) if re.fullmatch("([a-z]{3})?", above) else None
        if (money := find_money(above) or unlisted) is None:
            return None
        return Unit("price", money.scale / _SIMPLE[below[0]].scale, currency=money.currency)
    unit = _SIMPLE.get(above)
    for divisor in below:
        if unit is None:
            break
        span = re.fullmatch(r"([1-9]\d?)?([a-z]+)", divisor)
        if divisor in _SQUARE_METRES and unit.quantity in ("power", "energy"):
            kind: Kind = "irradiance" if unit.quantity == "power" else "irradiation"
            unit = Unit(kind, 1000 * unit.scale / _SQUARE_METRES[divisor])
        elif span and span[2] in _HOURS and unit.quantity in RATES:
            unit = Unit(RATES[unit.quantity], unit.scale / _HOURS[span[2]] / int(span[1] or 1))
        else:
            unit = None
    return unit


def is_unit(text: str) -> bool:
    """Tell whether a text is a unit, known or not."""
    name = text.strip("[]() ")
    # In another case these would be a heat pump, a room temperature and so on.
    return bool(find_unit(text) or name in ("hp", "TR") or _LIKE_A_UNIT.fullmatch(plain(name)))


def labelled_unit(text: str, quantity: Quantity) -> Unit | None:
    """Read a place that is meant for a unit, such as square brackets. What is not known stays stated."""
    if unit := find_unit(text):
        return unit
    word = plain(text).strip("[]()")
    is_word = re.fullmatch(r"[^\W\d]{1,10}(/\w+)*", word) and not _STATISTIC.fullmatch(word)
    if is_unit(text) or (is_word and quantity in ("power", "irradiance")):
        return Unit("unknown", name=text.strip())
    return None


def header_unit(header: str, quantity: Quantity) -> Unit | None:
    """Find the unit in a header such as `Heat [W]`, `Temp, °F (S/N 1)`, `kWh.first` or `price_ct_kwh`."""
    unknown = None
    for match in reversed(list(BRACKETS.finditer(header))):
        text, square = match[1].strip(), "[" in match[0]
        unit = find_unit(text) or next(filter(None, map(find_unit, re.findall("[^,;]{2,}", text))), None)
        if unit and len(text) == 1 and text.isalnum():
            if unit.quantity == quantity and text != "1":
                return replace(unit, doubtful=not square)
        elif unit and not (quantity == "price" and unit.quantity == "energy"):
            return unit
        elif square or is_unit(text):
            unknown = unknown or labelled_unit(text, quantity)
    if quantity == "price":
        priced = _price_in_words(_words(header))
        return priced if priced and (priced.currency or not unknown) else unknown
    worded = _in_words(_words(BRACKETS.sub("", header)), quantity)
    return worded if worded and not worded.doubtful else unknown or worded


def without_unit(header: str) -> str:
    """Return a header's plain name, without brackets and without a unit at its end."""
    bare = BRACKETS.sub("", header)
    words = _words(bare)
    may_end_in_unit = len(words) > 1 and _may_end_a_unit(words[-1])
    for count in (4, 3, 2, 1) if may_end_in_unit else ():
        if len(words) > count and _joined(words[-count:]):
            tail = r"[\W_]*".join(map(re.escape, words[-count:]))
            return plain(re.sub(rf"(?: in)?[\W_]*{tail}\W*$", "", _normal(bare)))
    return plain(bare)


def _may_end_a_unit(word: str) -> bool:
    """Rule out most words quickly, since every cell of a file's first lines is tried as a header."""
    return word != "1" and bool(find_unit(word) or word.lower() in _HOURS or word.endswith(("2", "min")))


def _words(header: str) -> list[str]:
    parted = re.sub(r"(?<=[Tt]emp)(?=[CFK]\b)|(?<=[a-z]{2})(?=(?:[kM]Wh?|Deg[CF])\b)", " ", _normal(header))
    return [word.strip() for word in _WORDS.findall(parted[:300])]


def _joined(words: list[str]) -> Unit | None:
    return find_unit("/".join(word for word in words if word.lower() != "per")) or (
        find_unit(" ".join(words)) if words[0].lower().startswith(("deg", "grad")) else None
    )


def _in_words(words: list[str], quantity: Quantity) -> Unit | None:
    """Return the last unit among words. Short ones count only at the end."""
    if _FLOW.fullmatch(flow := "/".join(words[-2:])):
        return Unit("unknown", name=flow)
    last = len(words)
    while last > 1 and _STATISTIC.fullmatch(words[last - 1].lower()):
        last -= 1
    for end in range(last, 0, -1):
        for start in range(max(0, end - 4), end):
            if (unit := _joined(words[start:end])) is None or _NOT_MEANT.fullmatch(unit.name):
                continue
            if end - start == len(words[start]) == 1 and unit.name != "%":
                if end == len(words) and start > 0 and unit.quantity == quantity:
                    return replace(unit, doubtful=True)
            elif unit.suits(quantity):
                if end == last or unit.name.lower() not in ("wh", "mw"):
                    return unit
            elif end == len(words) and start > 0:
                return unit
        if end == len(words) > 1 and re.fullmatch(_OTHER_KINDS, words[-1].lower()) and len(words[-1]) > 2:
            return Unit("unknown", name=words[-1])
    return None


def _price_in_words(words: list[str]) -> Unit | None:
    """Put a price's unit together from an energy and a currency, wherever in the header they stand."""
    words = [word for word in words if word.lower() not in ("per", "pro")]
    at = next((i for i, word in enumerate(words) if word.lower() in ("kwh", "mwh")), None)
    if at is None:
        return None
    if odd := [word for word in words if word.lower().endswith(("cent", "cents")) and not find_money(word)]:
        return Unit("unknown", name=odd[0])
    named = [
        (word, money)
        for i, word in enumerate(words)
        if (money := find_money(word)) and (i == at - 1 or word.lower() not in ("c", "p", "fr", "gr", "ore"))
    ]
    currency = next((money.currency for _, money in named if money.currency.isupper()), "")
    scale = min((money.scale for _, money in named), default=1.0) / _SIMPLE[words[at].lower()].scale
    name = " ".join(word for word, _ in named) + f"/{words[at]}"
    return Unit("price", scale, currency=currency or (named[0][1].currency if named else ""), name=name)
