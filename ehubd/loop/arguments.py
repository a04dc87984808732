"""Check what a caller hands to `Loop.step`."""

import math
from collections.abc import Collection, Iterable, Mapping
from numbers import Real
from typing import Any

from ehubd.config.schema import MAX_MAGNITUDE, suggest
from ehubd.errors import InputError

FORECAST_RANGES = {
    "ambient_c": (-90, 200),
    "irradiance_w_m2": (-100, 2000),
    "price_per_kwh": (-MAX_MAGNITUDE, MAX_MAGNITUDE),
}


def checked_readings(readings: Mapping[str, Any], known: Collection[str]) -> dict[str, float]:
    """Return readings as numbers. One that is None is left out, like one that was not given."""
    for key in readings:
        if key not in known:
            raise InputError(f"readings: the site has no channel {key!r}; {suggest(str(key), sorted(known))}")
    return {key: _number(value, f"readings[{key!r}]") for key, value in readings.items() if value is not None}


def checked_forecast(forecast: Mapping[str, Iterable[Any]], steps: int) -> dict[str, tuple[float, ...]]:
    """Return up to so many values of each series."""
    checked = {}
    for name, series in forecast.items():
        if name not in FORECAST_RANGES:
            raise InputError(
                f"forecast: unknown series {name!r}; {suggest(str(name), list(FORECAST_RANGES))}"
            )
        if isinstance(series, str) or not isinstance(series, Iterable):
            raise InputError(f"forecast[{name!r}]: expected one value a step, not {series!r:.40}")
        (low, high), values = FORECAST_RANGES[name], []
        for index, item in zip(range(steps), series, strict=False):
            values.append(value := _number(item, f"forecast[{name!r}][{index}]"))
            if not low <= value <= high:
                raise InputError(f"forecast[{name!r}][{index}]: {value:g} is outside {low:g} to {high:g}")
        checked[name] = tuple(values)
    return checked


def _number(value: Any, place: str) -> float:
    try:
        if isinstance(value, Real) or not isinstance(value, str | bytes):
            return float(value)
    except OverflowError:
        return math.inf
    except (TypeError, ValueError):
        pass
    raise InputError(f"{place}: expected a number, not {value!r:.40}")
