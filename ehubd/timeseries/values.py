"""Settle a column's unit, convert its values, and leave out those that are no measurements."""

from dataclasses import dataclass, replace

import numpy as np

from ehubd.config.series import SeriesOptions
from ehubd.timeseries import plausible
from ehubd.timeseries.columns import AMBIENT, Column, is_guess
from ehubd.timeseries.counters import counter_rates, interval_rates, is_counter
from ehubd.timeseries.problems import SeriesError, settle
from ehubd.timeseries.series import Floats
from ehubd.timeseries.units import OTHER_UNITS, OWN_UNITS, RATES, Quantity, Unit
from ehubd.timeseries.zones import wall_text

_POSSIBLE = {
    "temperature": (-70.0, 150.0),
    "irradiance": (-50.0, 2000.0),
    "fraction": (-0.05, 1.05),
    "power": (-1e9, 1e9),
    "price": (-1e9, 1e9),
}
_AIR_C = (-60.0, 45.0)
_DEAREST_MEDIAN = dict.fromkeys(("EUR", "CHF", "GBP", "USD"), 5.0)
"""A kilowatt-hour. Above this the numbers are cents, or per MWh."""


@dataclass
class Conversion:
    """The way of one column from the numbers as written to its quantity's own unit."""

    column: Column
    quantity: Quantity
    header: str
    times: Floats
    at_end: bool
    options: SeriesOptions
    strict: bool
    notes: list[str]
    unit: Unit | None
    """As stated; after `convert`, as taken."""
    chosen: bool
    """Whether the user gave the unit, which ends all doubt about it."""
    assumed: bool = False
    manner: str = ""

    def convert(self, written: Floats) -> Floats:
        """Return the values in the quantity's own unit, with NaN for what is no measurement."""
        if self.quantity != "temperature":  # whose codes are all out of range
            codes = plausible.error_codes(written, self.quantity == "price")
            written = self._without(written, codes, "are a logger's code for no reading")
        self.unit = unit = self._settled_unit(written)
        with np.errstate(over="ignore"):
            values = written * unit.scale + unit.offset
        if unit.quantity in RATES:
            values = self._rates(values)
        self._check_level(values, unit)
        low, high = _POSSIBLE[self.quantity]
        values = self._without(values, (values < low) | (values > high), f"are no possible {self.quantity}")
        find = {"power": plausible.power_spikes, "temperature": plausible.temperature_spikes}
        if self.quantity in find and self.options.spikes != "keep":
            values = self._without(values, find[self.quantity](values), "are spikes (see --spikes)")
        return values

    def describe(self) -> str:
        """Say which header was read, and in which unit."""
        assert self.unit is not None
        role = f" as {self.column.name}" if self.column.choice and self.header != self.column.name else ""
        unit = "per kWh" if self.unit.name == "/kWh" else f"in {self.unit.name}"
        return f"{self.header!r}{role} {unit}{' (assumed)' if self.assumed else ''}{self.manner}"

    def _advice(self, *units: str) -> str:
        units = units or (OWN_UNITS[self.quantity], OTHER_UNITS[self.quantity])
        return settle("unit", *(f"'{self.header}={unit}'" for unit in units))

    def _without(self, values: Floats, faulty: plausible.Mask, cause: str) -> Floats:
        if not faulty.any():
            return values
        first = int(faulty.argmax())
        self.notes.append(
            f"{np.count_nonzero(faulty)} value(s) of {self.header!r}, first {values[first]:g} at "
            f"{wall_text(self.times[first])} UTC, {cause} and count as missing"
        )
        return np.where(faulty, np.nan, values)

    def _settled_unit(self, written: Floats) -> Unit:
        unit, (low, high) = self.unit, self.column.usual or _AIR_C
        if unit and unit.doubtful and self.quantity == "temperature":
            median = _median(written)
            if not low <= median * unit.scale + unit.offset <= high and low <= median <= high:
                unit = None
        if unit is None:
            self.assumed = True
            return self._assumed_unit(written)
        if unit.quantity == "unknown":
            cause = f"column {self.header!r} is in {unit.name!r}, which is no known unit of {self.quantity}"
            raise SeriesError(f"{cause}; convert it, or if that is not its unit, {self._advice()}")
        if not unit.suits(self.quantity):
            raise SeriesError(
                f"column {self.header!r} is in {unit.name!r}, a unit of {unit.quantity}, but {self.quantity} "
                f"is needed; if the values are {self.quantity} all the same, "
                + self._advice(OWN_UNITS[self.quantity])
            )
        if unit.quantity == "power" and not self.chosen and is_counter(written, stated_energy=False):
            cause = f"column {self.header!r} is in {unit.name}, but only rises, as an energy counter does"
            raise SeriesError(f"{cause}; {self._advice('kWh', unit.name)}")
        return unit

    def _assumed_unit(self, written: Floats) -> Unit:
        if self.quantity == "fraction" and (written > 1.05).any():
            return Unit("fraction", 0.01, name="%")
        unit = Unit(self.quantity, name="/kWh" if self.quantity == "price" else OWN_UNITS[self.quantity])
        if self.quantity in ("power", "price"):
            if self.strict:
                raise SeriesError(f"column {self.header!r} states no unit; {self._advice()}")
            if self.quantity == "power" and (self.options.energy or is_counter(written, stated_energy=False)):
                unit = replace(unit, quantity="energy", name="kWh")
            self.notes.append(f"{self.header!r} states no unit: taken as {unit.name} (see --unit)")
        return unit

    def _rates(self, amounts: Floats) -> Floats:
        energy = self.options.energy or ("counter" if is_counter(amounts, True) else "interval")
        if energy == "interval":
            self.manner = " for each interval"
            return interval_rates(self.times, amounts, self.at_end)
        self.manner = " as a counter"
        rates, falls = counter_rates(self.times, amounts, self.at_end)
        if falls:
            self.notes.append(
                f"the counter {self.header!r} falls {falls} time(s); those steps count as missing"
            )
        return rates

    def _check_level(self, values: Floats, unit: Unit) -> None:
        """Refuse a column whose values, taken together, cannot be what it is asked for."""
        if self.chosen or self.quantity not in ("temperature", "price"):
            return
        possible = values[values > -900] if self.quantity == "temperature" else values
        median, (low, high) = _median(possible), self.column.usual or _AIR_C
        if self.quantity == "price" and median > _DEAREST_MEDIAN.get(unit.currency, np.inf):
            cause = f"column {self.header!r} would cost {median:g} {unit.currency} a kWh"
            raise SeriesError(f"{cause}; {self._advice('ct/kWh', f'{unit.currency}/MWh', unit.name)}")
        if self.quantity == "temperature" and (median > high or (median < low and not self.assumed)):
            stated = "states no unit and " if self.assumed else ""
            other = f", or name another with {self.column.choice}" if self.column.choice else ""
            raise SeriesError(
                f"column {self.header!r} {stated}is too {'warm' if median > high else 'cold'} for air in "
                f"{unit.name}; {self._advice()}{other}"
            )
        if self.column.name == AMBIENT.name and is_guess(self.column, self.header) and self._indoors(values):
            raise SeriesError(
                f"column {self.header!r} stays near {median:.0f} °C day and night, as a room does; "
                f"name the outdoor temperature with {self.column.choice}"
            )

    def _indoors(self, values_c: Floats) -> bool:
        known = values_c[np.isfinite(values_c)]
        if not len(known) or self.times[-1] - self.times[0] < 20 * 3600:
            return False
        low, high = np.quantile(known, [0.05, 0.95])
        return bool(low > 17 and high < 27 and high - low < 3)


def _median(values: Floats) -> float:
    """Return the median of an even sample of the known values, or NaN."""
    known = values[np.isfinite(values)]
    return float(np.median(known[:: 1 + len(known) // 100_000])) if len(known) else np.nan
