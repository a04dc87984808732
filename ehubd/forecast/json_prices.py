"""Prices from JSON, picked by JMESPath expressions and then read like any table."""

import csv
import io
import json
from typing import Any

import jmespath

from ehubd.config.forecast import DynamicPrices, JsonPaths
from ehubd.errors import InputError
from ehubd.forecast.download import reason_in
from ehubd.timeseries import PRICE, Series, parse_series
from ehubd.timeseries.units import find_unit

MAX_PRICES = 500_000
KNOWN_LAYOUTS = {
    "Energy-Charts": JsonPaths(time="unix_seconds", price="price", unit="unit"),
    "aWATTar": JsonPaths(rows="data", time="start_timestamp", price="marketprice", unit="unit"),
    "the Swiss dynamic tariff format": JsonPaths(
        rows="prices", time="start_timestamp", price="integrated[?unit=='CHF_kWh'].value", unit="CHF/kWh"
    ),
}

_Row = tuple[Any, Any, Any]
"""A time, a price and a unit, as the document has them."""


def is_json(text: str) -> bool:
    """Tell JSON from a table, whose first header may also stand in brackets."""
    start = "".join(text[:1000].split())
    return start.startswith(("{", "[{", "[[", "[]"))


def parse_json_prices(text: str, origin: str, settings: DynamicPrices) -> Series:
    """Read prices by the site's paths, or else by the first known layout that fits."""
    try:
        document = json.loads(text)
        layouts = {"the paths in json": settings.paths} if settings.paths else KNOWN_LAYOUTS
        found = ((name, paths, _rows(document, paths)) for name, paths in layouts.items())
        name, paths, rows = next((each for each in found if _has_prices(each[2])), ("", None, []))
    except json.JSONDecodeError as error:
        raise InputError(f"is not valid JSON: {error.msg}", file=origin, line=error.lineno) from None
    except RecursionError:
        raise InputError("is nested too deeply", file=origin) from None
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"does not fit the paths in json: {str(error)[:200]}", file=origin) from None
    if paths is None:
        raise InputError(_nothing_found(document, text, settings), file=origin)
    table = io.StringIO()
    writer = csv.writer(table, delimiter="\t", lineterminator="\n")
    writer.writerow(["time", PRICE.name, "unit"])
    writer.writerows([_cell(value) for value in row] for row in rows)
    try:
        return parse_series(table.getvalue(), f"{origin}, by {name}", [PRICE], settings, strict=True)
    except InputError as error:  # whose line is the table's, not the document's
        raise InputError(error.cause, file=origin) from None


def _rows(document: Any, paths: JsonPaths) -> list[_Row]:
    unit_path = jmespath.compile(paths.unit) if paths.unit and not find_unit(paths.unit) else None
    unit = unit_path.search(document) if unit_path else paths.unit
    time, price = jmespath.compile(paths.time), jmespath.compile(paths.price)
    if paths.rows is not None:
        return [
            (time.search(row), _total(price.search(row)), (unit_path and unit_path.search(row)) or unit)
            for row in _list(jmespath.search(paths.rows, document))
        ]
    times, prices = _list(time.search(document)), _list(price.search(document))
    if times and prices and len(times) != len(prices):
        raise ValueError(f"there are {len(times)} times, but {len(prices)} prices")
    return [(when, value, unit) for when, value in zip(times, prices, strict=False)]


def _list(value: Any) -> list[Any]:
    if isinstance(value, list) and len(value) > MAX_PRICES:
        raise ValueError(f"it has more than the limit of {MAX_PRICES:,} prices")
    return value if isinstance(value, list) else []


def _total(value: Any) -> Any:
    """Add up a price that comes in components."""
    if not isinstance(value, list):
        return value
    return round(sum(map(float, value)), 12) if value else None


def _has_prices(rows: list[_Row]) -> bool:
    return any(time is not None and price is not None for time, price, _ in rows)


def _cell(value: Any) -> str:
    return "" if value is None else " ".join(str(value)[:200].split())


def _nothing_found(document: Any, text: str, settings: DynamicPrices) -> str:
    if reason := reason_in(text.encode(errors="replace")):
        return f"holds no prices: {reason}"
    keys = (
        f"; its keys are {', '.join(map(repr, list(document)[:10]))[:300]}"
        if isinstance(document, dict)
        else ""
    )
    if settings.paths:
        return f"holds no prices at the paths in json{keys}"
    return f"holds no prices as {' or '.join(KNOWN_LAYOUTS)} sends them; give their paths in json{keys}"
