"""The distinct weeks of a site's comfort bands and prices, so that `ehubd check` shows a schedule's gaps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from itertools import groupby

from ehubd.config.windows import Window
from ehubd.devices.buildings.zone import Zone
from ehubd.site import Site

WEEKS_AHEAD = 53
MOST_SCHEDULES = 20
_MOST_NAMES = 6
_DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


@dataclass(frozen=True)
class Week:
    """What holds when, for each day from Monday on, and the Mondays of the weeks that are like this."""

    days: tuple[tuple[str, ...], ...]
    mondays: list[str]


@dataclass(frozen=True)
class Timetable:
    """One schedule over the coming year."""

    title: str
    weeks: list[Week]


def timetables(site: Site, today: date) -> list[Timetable]:
    """Return the prices, then the bands. Zones with equal bands share a timetable."""
    monday, tariff = today - timedelta(today.weekday()), site.tariff
    result = []
    if dynamic := tariff.dynamic:
        fees = _weeks(dynamic.fees, lambda local: f"{dynamic.fees_at(local):g}", monday)
        result.append(Timetable("Fees a kWh, on top of the dynamic price", fees))
    if "tariff" in site.model_fields_set:
        prices = _weeks(tariff.periods, lambda local: f"{tariff.price_at(local):g}", monday)
        result.append(
            Timetable("Price a kWh" + (", where no dynamic one is known" if dynamic else ""), prices)
        )
    kinds: dict[object, tuple[Zone, list[str]]] = {}
    for building_name, building in site.buildings.items():
        for name, zone in building.zones.items():
            kind = kinds.setdefault((zone.min_c, zone.max_c, zone.schedule), (zone, []))
            kind[1].append(f"{building_name}/{name}")
    ordered = sorted(kinds.values(), key=lambda kind: not kind[0].schedule)
    result += [_bands(zone, names, monday) for zone, names in ordered[:MOST_SCHEDULES]]
    if len(ordered) > MOST_SCHEDULES:
        result.append(Timetable(f"{len(ordered) - MOST_SCHEDULES} further bands are not shown", []))
    return result


def print_timetables(tables: Sequence[Timetable]) -> None:
    """Print each distinct week, with equal days on one line."""
    for table in tables:
        spans = {span for week in table.weeks for day in week.days for span in day}
        if len(spans) <= 1:
            print(table.title + "".join(f": always {span.partition(' ')[2]}" for span in spans))
            continue
        print(f"{table.title}:")
        for week in table.weeks:
            print(f"  {'every week' if len(table.weeks) == 1 else _when(week.mondays)}")
            for day, group in groupby(zip(_DAYS, week.days, strict=True), key=lambda pair: pair[1]):
                first, *others = (name for name, _ in group)
                print(f"    {'–'.join([first, *others[-1:]]):8} {' | '.join(day)}")


def _bands(zone: Zone, names: list[str], monday: date) -> Timetable:
    weeks = _weeks(zone.schedule, lambda local: "{:g} to {:g} °C".format(*zone.band_c(local)), monday)
    return Timetable(f"Band of {_some(names)}", weeks)


def _weeks(periods: Sequence[Window], value_at: Callable[[datetime], str], monday: date) -> list[Week]:
    edges = sorted({0, *(m % 1440 for period in periods for m in (period.start_minute, period.end_minute))})
    dated = any(period.dates or period.except_dates for period in periods)
    found: dict[tuple[tuple[str, ...], ...], list[str]] = {}
    for week in range(WEEKS_AHEAD if dated else 1):
        start = monday + timedelta(weeks=week)
        days = tuple(_spans(start + timedelta(day), edges, value_at) for day in range(7))
        found.setdefault(days, []).append(start.isoformat())
    return [Week(days, mondays if dated else []) for days, mondays in found.items()]


def _spans(day: date, edges: list[int], value_at: Callable[[datetime], str]) -> tuple[str, ...]:
    values = [(minute, value_at(datetime.combine(day, time(*divmod(minute, 60))))) for minute in edges]
    changes = [next(group) for _, group in groupby(values, key=lambda pair: pair[1])]
    clocks = [f"{minute // 60:02}:{minute % 60:02}" for minute, _ in (*changes, (1440, ""))]
    return tuple(f"{clocks[n]}–{clocks[n + 1]} {value}" for n, (_, value) in enumerate(changes))


def _when(mondays: list[str]) -> str:
    return f"the week{'s' if len(mondays) > 1 else ''} from {_some(mondays, 3)}"


def _some(names: list[str], most: int = _MOST_NAMES) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
