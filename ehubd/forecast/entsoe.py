"""Day-ahead prices as the ENTSO-E Transparency Platform's API sends them: an XML document of type A44."""

import re
from datetime import UTC, datetime
from xml.etree import ElementTree

import numpy as np

from ehubd.errors import InputError
from ehubd.timeseries import PRICE, Series
from ehubd.timeseries.units import Unit

_QUARTER_SECONDS = 900
_MAX_QUARTERS = 500_000
_SEQUENCE = "{*}classificationSequence_AttributeInstanceComponent.position"
_CONTRACT = "{*}contract_MarketAgreement.type"
_DAY_AHEAD = "A01"


def is_market_document(text: str) -> bool:
    """Tell the API's XML from a table."""
    return re.search(r"<[\w:]+_MarketDocument", text[:10_000]) is not None


def parse_market_document(text: str, origin: str) -> Series:
    """Return prices per kWh for each quarter of an hour."""
    if "<!DOCTYPE" in text:  # entities could expand without bound
        raise InputError("has a DOCTYPE, which no market document has", file=origin)
    prices: dict[int, float] = {}
    budget, currencies = _MAX_QUARTERS, set()
    try:
        root = ElementTree.fromstring(text.lstrip())
        offered = root.findall("{*}TimeSeries")
        for series in filter(_is_day_ahead, offered):
            if (unit := _word(series, "{*}price_Measure_Unit.name", "MWH")) != "MWH":
                raise ValueError(f"prices are per {unit}, not per MWH")
            currencies.add(_word(series, "{*}currency_Unit.name", ""))
            for period in series.iterfind("{*}Period"):
                quarters = _period(period, _word(series, "{*}curveType", "") == "A03", budget)
                prices |= {time: p for time, p in quarters.items() if p == p or time not in prices}
                budget -= len(quarters)
    except (ElementTree.ParseError, ValueError, OverflowError) as error:
        raise InputError(f"is not a valid market document: {str(error)[:200]}", file=origin) from None
    if len(currencies) > 1:
        raise InputError(f"mixes prices in {' and in '.join(sorted(currencies)[:5])}", file=origin)
    if not prices:
        reason = " ".join(root.findtext("{*}Reason/{*}text", "").split())[:200]
        reason = reason or ("none of its series is of the day-ahead market, sequence 1" if offered else "")
        raise InputError("holds no prices" + (f": {reason}" if reason else ""), file=origin)
    stamps, values = np.array(sorted(prices.items())).T
    currency = currencies.pop()
    return Series(
        stamps,
        {PRICE.name: values / 1000},
        max_gap_seconds=_QUARTER_SECONDS,
        units={PRICE.name: Unit("price", 1e-3, currency=currency)},
        reading=f"{origin}: read the day-ahead prices of sequence 1 in {currency}/MWh; intervals in UTC",
    )


def _is_day_ahead(series: ElementTree.Element) -> bool:
    """Contract type A07 is the intraday market. Sequence 2, in Germany and Austria, is an earlier auction."""
    return _word(series, _CONTRACT, _DAY_AHEAD) == _DAY_AHEAD and _word(series, _SEQUENCE, "1") == "1"


def _word(element: ElementTree.Element, path: str, default: str) -> str:
    return element.findtext(path, "").strip().upper()[:20] or default


def _period(period: ElementTree.Element, repeats: bool, budget: int) -> dict[int, float]:
    """With `repeats`, a point is left out where the price stays the same."""
    start, end = (
        _seconds(period.findtext(f"{{*}}timeInterval/{{*}}{side}", "")) for side in ("start", "end")
    )
    seconds = {"PT15M": 900, "PT30M": 1800, "PT60M": 3600}.get(_word(period, "{*}resolution", ""))
    if seconds is None:
        raise ValueError("its resolution is none of PT15M, PT30M and PT60M")
    if len(times := range(start, end, _QUARTER_SECONDS)) > budget:
        raise ValueError(f"it covers more than the limit of {_MAX_QUARTERS:,} quarters of an hour")
    points = {
        int(point.findtext("{*}position", "")): float(point.findtext("{*}price.amount", ""))
        for point in period.iterfind("{*}Point")
    }
    if not all(abs(price) < 1e9 for price in points.values()):
        raise ValueError("a price is out of range")
    result, price = {}, np.nan
    for time in times:
        result[time] = price = points.get((time - start) // seconds + 1, price if repeats else np.nan)
    return result


def _seconds(text: str) -> int:
    moment = datetime.fromisoformat(text.strip())
    if not 1990 < moment.year < 2200:
        raise ValueError(f"the year {moment.year} is out of range")
    return int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
