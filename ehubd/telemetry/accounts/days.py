"""Sum a journal's records over each local day, beside what drives that day's need for heat."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta

from ehubd.model.state import Observation
from ehubd.model.usage import Usage
from ehubd.site import Site
from ehubd.telemetry.accounts.records import Records
from ehubd.telemetry.rooms import mean_lower_edge_c

ONE_DAY = timedelta(days=1)
WEATHER_SHARE = 0.8
"""A day's weather is known if it was measured for this much of the day."""


@dataclass(frozen=True)
class Day:
    """One local day. Unknown weather is NaN."""

    date: date
    cost: float
    price_per_kwh: float
    metered: float
    """The share of the day for which the power of every machine is known."""
    controlled: float
    """The share of its recorded time for which ehubd was in control."""
    ambient_c: float
    irradiance_w_m2: float
    wanted_c: tuple[float, float, float]
    """The mean lower edge of the comfort bands on the day before, on this day, and on the day after."""
    recorded: float = 1.0
    """The share of the day for which there are records."""


def midnight(site: Site, day: date) -> datetime:
    """Return the moment at which a local day begins."""
    return datetime.combine(day, time(), site.zone_info).astimezone(UTC)


def days_of(site: Site, records: Records) -> list[Day]:
    """Return every day that has some usage, in order."""
    usage: dict[date, list[Usage]] = defaultdict(list)
    for step in records.usage:
        usage[step.middle.astimezone(site.zone_info).date()].append(step)
    observed: dict[date, list[Observation]] = defaultdict(list)
    for seen in records.observations:
        observed[seen.time.astimezone(site.zone_info).date()].append(seen)
    wanted_c = _wanted_c(site, sorted({day + shift * ONE_DAY for day in usage for shift in (-1, 0, 1)}))
    days = []
    for day, steps in sorted(usage.items()):
        length = (midnight(site, day + ONE_DAY) - midnight(site, day)) / timedelta(minutes=1)
        minutes = sum(step.minutes for step in steps)
        days.append(
            Day(
                date=day,
                cost=sum(step.cost for step in steps),
                price_per_kwh=sum(step.price_per_kwh * step.minutes for step in steps) / minutes,
                metered=sum(step.metered_minutes for step in steps) / length,
                controlled=sum(step.controlled_minutes for step in steps) / minutes,
                ambient_c=_mean(observed[day], "ambient_c", length),
                irradiance_w_m2=_mean(observed[day], "irradiance_w_m2", length),
                wanted_c=(wanted_c[day - ONE_DAY], wanted_c[day], wanted_c[day + ONE_DAY]),
                recorded=minutes / length,
            )
        )
    return days


def _mean(observations: Sequence[Observation], field: str, day_minutes: float) -> float:
    known = [(value, seen.minutes) for seen in observations if (value := getattr(seen, field)) is not None]
    minutes = sum(minutes for _, minutes in known)
    if minutes < WEATHER_SHARE * day_minutes:
        return math.nan
    return float(sum(value * minutes for value, minutes in known) / minutes)


def _wanted_c(site: Site, days: Sequence[date]) -> dict[date, float]:
    times = [midnight(site, day) + timedelta(hours=hour + 0.5) for day in days for hour in range(24)]
    hourly_c = mean_lower_edge_c(site, times)
    return dict(zip(days, hourly_c.reshape(len(days), 24).mean(axis=1).tolist(), strict=True))
