"""What a table says about itself, or its provider's documentation says for it."""

import re
from collections.abc import Callable
from datetime import UTC, timedelta, timezone, tzinfo

from ehubd.timeseries import zones
from ehubd.timeseries.series import Floats
from ehubd.timeseries.table import Table
from ehubd.timeseries.time_columns import END_NAME
from ehubd.timeseries.units import plain

# MeteoSwiss states in its documentation, not in its files, that stamps are UTC and end their interval.
_METEOSWISS = (
    {"termin", "nat_abbr"},
    {"termin", "station"},
    {"station_abbr", "reference_timestamp"},
    {"point_id", "point_type_id"},
    {"station_location", "date", "tre200s0"},
    {"stn", "time", "tre200s0"},
    {"stn", "time", "tre200h0"},
)
_OPEN_METEO_MEANS = re.compile(r"(shortwave|direct|diffuse)_radiation(?!_instant)|\w+_irradiance(?!_instant)")
_ZONE_TITLE = re.compile(r"time.?zone|zeitzone|\b(times?|stamps|timestamps|zeiten) (are |sind )?in\b", re.I)
_ZONE_NAME = re.compile(r"time.?zone|zeitzone|tz")

RowTest = tuple[int, Callable[[str], bool], str]
"""A column, which of its cells keep their row, and a name for those rows."""


def stamps_at_end(table: Table) -> bool:
    """Tell by a name such as `period_end`, by a stamp of 24:00, or by the provider."""
    name = " ".join(plain(table.headers[at]) for at in table.time.places)
    if re.search("start|from|von|begin", name):
        return False
    stamps = table.time.cells([row for row in table.sample if len(row) > max(table.time.places)])
    ends_day = any(re.fullmatch(r"[^:]*[ T]24:00(:00)?\s*", cell) for cell in stamps)
    return bool(END_NAME.search(name)) or ends_day or _is_meteoswiss(table)


def date_order(table: Table) -> str | None:
    """Return the order of day and month, where the dates' form or their header settles it."""
    name = plain(table.headers[table.time.date[0]])
    if re.search(r"mm\Wdd\Wyy", name):
        return "mdy"
    # Dotted dates put the day first wherever they are in use, and so does ENTSO-E.
    dotted = re.search(r"\d\.\d\d?\.\d", table.first_stamp[:16])
    return "dmy" if dotted or re.search(r"dd\Wmm\Wyy|^mtu\b", name) else None


def zone_of(table: Table, wall: Floats) -> tzinfo | None:
    """Find the zone in the time's header, in a column, or in the lines above the table."""
    if _is_meteoswiss(table):
        return UTC
    # Open-Meteo keeps one offset throughout a file, whatever the clocks of its zone do.
    for name, seconds in (("utc_offset_seconds", 1), ("time_zone", 3600)):
        if fixed := _fixed_zone(_above(table, name), seconds):
            return fixed
    places = [
        " ".join(f"{table.headers[at]} {table.units[at]}" for at in table.time.places),
        *(
            cell
            for header, cell in zip(table.headers, table.sample[0], strict=False)
            if _ZONE_NAME.fullmatch(plain(header))
        ),
        *(" ".join(row) for row in table.titles if _ZONE_TITLE.search(" ".join(row))),
        *(_above(table, name) for name in ("timezone", "time_zone")),
    ]
    return next(filter(None, (zones.zone_in(text, wall) for text in places)), None)


def is_mean_of_interval_before(table: Table, header: str) -> bool:
    """Open-Meteo's radiation is such a mean, beside temperatures that are those of their stamp."""
    name = _key(header)
    from_there = _above(table, "utc_offset_seconds") or any(
        "temperature_2m" in _key(h) for h in table.headers
    )
    return bool(from_there and _OPEN_METEO_MEANS.match(name))


def is_logged_on_change(table: Table) -> bool:
    """Home Assistant writes a row only when a state changes."""
    return plain(table.headers[table.time.date[0]]) in ("last_changed", "last_updated")


def market_tests(table: Table) -> list[RowTest]:
    """Keep the day-ahead market's rows: sequence 2 is another auction, and intraday another market."""
    tests: list[RowTest] = []
    for at, name in enumerate(map(plain, table.headers)):
        cells = [row[at] for row in table.sample if len(row) > at]
        # A column that numbers its rows is no auction's sequence.
        if name == "sequence" and len(set(cells)) <= 5:
            tests.append((at, lambda cell: not re.search(r"\b[2-9]\s*$", cell), "sequence 1"))
        elif re.fullmatch(r"contract.?type|market|auction", name):
            tests.append((at, lambda cell: not re.match(r"intra.?day|a07|ida", plain(cell)), "day-ahead"))
    return tests


def _is_meteoswiss(table: Table) -> bool:
    return any(names <= set(map(_key, table.headers)) for names in _METEOSWISS)


def _key(name: str) -> str:
    return re.sub(r"\W+", "_", plain(name))


def _above(table: Table, name: str) -> str:
    """Return a value from a small table of settings above the data, or nothing."""
    for index, names in enumerate(table.titles):
        for at in (at for at, header in enumerate(names) if _key(header) == name):
            below = (row[at].strip() for row in table.titles[index + 1 : index + 3] if len(row) > at)
            return next((cell for cell in below if cell.strip("-")), "")
    return ""


def _fixed_zone(cell: str, unit_seconds: int) -> tzinfo | None:
    try:
        seconds = unit_seconds * float(re.sub(r"\W(?=\d{3}$)", "", cell).replace(",", "."))
    except ValueError:
        return None
    return timezone(timedelta(seconds=seconds)) if abs(seconds) <= 14 * 3600 and seconds % 900 == 0 else None
