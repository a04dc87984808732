"""EnergyPlus weather files: local standard time, and rows that describe the interval before them."""

import calendar
import csv
import re
from datetime import datetime, timedelta, timezone

import numpy as np

from ehubd.errors import InputError
from ehubd.timeseries.series import Floats

_START = re.compile(r'\s*"?LOCATION"?([,;\t])', re.IGNORECASE)
_FIELDS = (0, 1, 2, 3, 6, 13, 14, 15)
"""Year, month, day, hour, dry bulb temperature; global, direct normal and diffuse radiation."""
_NO_TEMPERATURE, _NO_RADIATION = 99.9, 9999
MAX_ROWS = 1_000_000


def is_epw(text: str) -> bool:
    """Tell by the first and the last line of the header."""
    return bool(_START.match(text)) and "DATA PERIODS" in text[:100_000].upper()


def as_table(text: str, origin: str, notes: list[str]) -> str:
    """Return the temperature and the global radiation as a plain table, each row on its own line."""
    start = _START.match(text)
    assert start is not None
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"has more than the limit of {MAX_ROWS:,} rows for an EPW file", file=origin)
    lines, number = text.split("\n"), 0
    try:
        rows = [next(csv.reader([line], delimiter=start[1]), []) for line in lines]
        number = next(n for n, row in enumerate(rows) if row)
        latitude, longitude, zone_hours = (_float(cell) for cell in rows[number][6:9])
        zone = timezone(timedelta(hours=zone_hours))
        number = top = next(n for n, line in enumerate(lines) if "DATA PERIODS" in line.upper())
        step = timedelta(hours=1) / (per_hour := int(rows[top][2]))
        filled, fields = [n for n in range(top + 1, len(rows)) if "".join(rows[n]).strip()], []
        for number in filled:
            fields.append([_float(rows[number][at]) for at in _FIELDS])
        years, months, days, hours, ambient_c, *radiation = np.array(fields).T
        years, ends = _one_run_of_years(years, months, days, notes), []
        for row, number in enumerate(filled):  # noqa: B007 (the number names the line of a fault)
            midnight = datetime(int(years[row]), int(months[row]), int(days[row]), tzinfo=zone)
            ends.append(midnight + timedelta(hours=hours[row] - 1) + (row % per_hour + 1) * step)
    except (ValueError, IndexError, ArithmeticError, csv.Error) as error:
        cause = "it lacks a field" if isinstance(error, IndexError) else str(error)[:100]
        raise InputError(f"is not a valid EPW file: {cause}", file=origin, line=number + 1) from None
    total, direct, diffuse = (np.where(values < _NO_RADIATION, values, np.nan) for values in radiation)
    if (derived := np.isnan(total) & np.isfinite(direct + diffuse)).any():
        middles = np.array([(end - step / 2).timestamp() for end in ends])
        total = np.where(derived, diffuse + direct * _sun_height(middles, latitude, longitude), total)
        notes.append(
            f"{derived.sum()} row(s) lack the global radiation: taken from the direct and the diffuse"
        )
    ambient_c = np.where(ambient_c < _NO_TEMPERATURE, ambient_c, np.nan)
    sunny = np.isfinite(total).any()
    table = [""] * len(lines)
    table[top] = "period_end,Dry bulb temperature [°C]" + (",Global radiation [W/m²]" if sunny else "")
    for number, end, air_c, sun in zip(filled, ends, ambient_c, total, strict=True):
        table[number] = f"{end.isoformat()},{air_c:.2f}" + (f",{sun:.1f}" if sunny else "")
    return "\n".join(table)


def _float(cell: str) -> float:
    return float(cell.replace(",", ".") or "nan")


def _one_run_of_years(years: Floats, months: Floats, days: Floats, notes: list[str]) -> Floats:
    """A typical year takes each month from another year. Date all of it in one."""
    new_years = np.cumsum(np.append(0, np.diff(months) < 0))
    if np.array_equal(years, years[0] + new_years) and years[0] >= 1971:
        return years
    year, leap = int(years[0]) if years[0] >= 1971 else 2001, bool(((months == 2) & (days == 29)).any())
    while calendar.isleap(year) != leap:
        year += 1
    notes.append(f"is a typical year, put together from several: dated {year}")
    return np.asarray(year + new_years, float)


def _sun_height(seconds: Floats, latitude: float, longitude: float) -> Floats:
    """Return the sine of the sun's elevation, or 0 at night, good to about a degree."""
    days = seconds / 86400 - 10957.5  # since noon of 1 January 2000
    anomaly = np.radians(357.528 + 0.9856003 * days)
    ecliptic = np.radians(280.46 + 0.9856474 * days + 1.915 * np.sin(anomaly))
    tilt, place = np.radians(23.439), np.radians(latitude)
    declination = np.arcsin(np.sin(tilt) * np.sin(ecliptic))
    ascension = np.arctan2(np.cos(tilt) * np.sin(ecliptic), np.cos(ecliptic))
    hour_angle = np.radians(280.46 + 360.9856474 * days + longitude) - ascension
    height = np.sin(place) * np.sin(declination) + np.cos(place) * np.cos(declination) * np.cos(hour_angle)
    return np.asarray(np.maximum(height, 0.0))
