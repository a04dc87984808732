"""Settle a column's unit and convert its values."""

import numpy as np

from ehubd.config.series import SeriesOptions
from ehubd.timeseries.columns import OTHER_UNITS, OWN_UNITS, Column, Unit, find_unit, header_unit
from ehubd.timeseries.problems import SeriesError, settle
from ehubd.timeseries.series import Floats
from ehubd.timeseries.table import Table

# Outside these ranges a value is a logger's code for "no reading", such as -999 or 32767.
_POSSIBLE = {
    "temperature": (-70.0, 150.0),
    "irradiance": (-50.0, 2000.0),
    "fraction": (-0.05, 1.05),
    "power": (-1e9, 1e9),
    "price": (-1e9, 1e9),
}
_HOTTEST_MEDIAN_C = 45.0


def stated_unit(table: Table, column: Column, at: int, options: SeriesOptions) -> Unit | None:
    """Return the unit from the options, the header or the row of units, in that order."""
    for name, text in options.units.items():
        if name == column.name or table.position(Column(name, optional=_is_wanted_name(name))) == at:
            if unit := find_unit(text):
                return unit
            raise SeriesError(
                f"{text!r}, given for {name!r}, is not a unit such as W, kW, °C, W/m² or EUR/MWh"
            )
    if column.quantity is None:
        return None
    return header_unit(table.headers[at], column.quantity) or find_unit(table.units[at])


def convert(
    values: Floats, header: str, column: Column, unit: Unit | None, strict: bool, notes: list[str]
) -> Floats:
    """Convert to the quantity's own unit, and drop values that it cannot take."""
    if column.quantity is None:
        return values
    if unit is None:
        unit = _assume(values[np.isfinite(values)], header, column, strict, notes)
    elif unit.quantity != column.quantity:
        advice = settle("unit", f"'{header}={OWN_UNITS[column.quantity]}'")
        raise SeriesError(
            f"column {header!r} has a unit of {unit.quantity}, but {column.quantity} is needed; "
            f"if the values are {column.quantity} all the same, {advice}"
        )
    with np.errstate(over="ignore"):
        values = values * unit.scale + unit.offset
    low, high = _POSSIBLE[column.quantity]
    if (impossible := (values < low) | (values > high)).any():
        notes.append(
            f"{np.count_nonzero(impossible)} value(s) of {header!r}, first {values[impossible][0]:g}, "
            f"are no possible {column.quantity} and count as missing"
        )
        values[impossible] = np.nan
    return values


def _is_wanted_name(name: str) -> bool:
    """Tell whether a name is one of the product's own, which a file's header need not spell out."""
    return name in ("ambient_c", "irradiance_w_m2", "price")


def _assume(known: Floats, header: str, column: Column, strict: bool, notes: list[str]) -> Unit:
    quantity = column.quantity
    assert quantity is not None
    own, other = OWN_UNITS[quantity], OTHER_UNITS[quantity]
    advice = settle("unit", f"'{header}={own}'", f"'{header}={other}'")
    if quantity == "fraction" and (known > 1.05).any():
        return Unit(quantity, 0.01)
    if quantity == "temperature" and len(known) and np.median(known) > _HOTTEST_MEDIAN_C:
        raise SeriesError(f"column {header!r} states no unit and is too warm for air in °C; {advice}")
    if quantity in ("power", "price"):
        if strict:
            raise SeriesError(f"column {header!r} states no unit; {advice}")
        notes.append(f"{header!r} states no unit: taken as {own} (see --unit)")
    return Unit(quantity)
