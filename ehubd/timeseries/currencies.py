"""Currencies and their hundredths, as price files and site files name them."""

from dataclasses import dataclass

_CODES = (
    "eur chf gbp usd nok sek dkk isk pln czk huf ron bgn rsd bam mkd uah gel mdl "
    "cad aud nzd jpy cny krw inr brl mxn zar sgd"
)
_WHOLE = {
    **{code: code.upper() for code in _CODES.split()},
    **dict.fromkeys(("€", "euro", "euros"), "EUR"),
    **dict.fromkeys(("fr", "sfr", "franken"), "CHF"),
    **{"£": "GBP", "zł": "PLN", "kč": "CZK", "$": "$", "kr": "kr", "currency": ""},
}
_HUNDREDTHS = {
    **dict.fromkeys(("c", "ct", "cts", "cent", "cents", "¢", "snt", "centimes"), "cents"),
    **dict.fromkeys(("rp", "rappen"), "CHF"),
    **dict.fromkeys(("p", "pence", "gbx"), "GBP"),
    **dict.fromkeys(("øre", "öre", "ore", "oere"), "kr"),
    **dict.fromkeys(("gr", "grosz", "groszy"), "PLN"),
}
_FAMILIES = {
    "$": {"USD", "CAD", "AUD", "NZD", "SGD", "MXN"},
    "kr": {"NOK", "SEK", "DKK", "ISK"},
    "cents": {"EUR", "CHF", "USD", "CAD", "AUD", "NZD", "SGD", "ZAR", "$"},
}


@dataclass(frozen=True)
class Money:
    """A currency, or a family such as `kr`, and the share of it that one counts in. Empty is unknown."""

    currency: str
    scale: float = 1.0


def find_money(word: str) -> Money | None:
    """Look up a word such as EUR, €, Rp., øre or EURct."""
    word = word.casefold().replace(".", "").replace(" ", "").replace("-", "")
    if word in _WHOLE:
        return Money(_WHOLE[word])
    if word in _HUNDREDTHS:
        return Money(_HUNDREDTHS[word], 0.01)
    for part in ("cents", "cent", "ct", "c"):
        for rest in (word.removesuffix(part), word.removeprefix(part)):
            if rest in _WHOLE:
                return Money(_WHOLE[rest], 0.01)
    return None


def may_be_same(one: str, other: str) -> bool:
    """Tell whether two names from `Money` can mean one currency."""
    if not one or not other or one == other:
        return True
    return one in _FAMILIES.get(other, ()) or other in _FAMILIES.get(one, ())
