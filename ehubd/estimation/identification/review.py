"""Say whether the daemon's observations are enough for a fit."""

from datetime import timedelta

import numpy as np

from ehubd.errors import InputError
from ehubd.estimation.identification.records import MAX_ZONES, SHORTEST_STEP, BuildingLog, Records
from ehubd.site import Site

HEATED_SHARE = 0.02
"""A day tells something about heating if the zones took this share of their full heat."""


def records_of(site: Site, name: str, log: BuildingLog) -> Records | None:
    """Return a building's records, with the zones in the site's order. None if they cannot be fitted."""
    zones = list(site.buildings[name].zones)
    if len(log) < 2 or len(zones) > MAX_ZONES or any(zone not in log.zones for zone in zones):
        return None
    try:
        records = log.records(max(site.control.step, SHORTEST_STEP))
    except InputError:
        return None
    return records.of_zones([records.zones.index(zone) for zone in zones])


def usable_days(records: Records, full_heat_kw: float) -> float:
    """Return the time for which nothing is missing, on the days with some heating or cooling."""
    days = (records.times - records.times[0]) // timedelta(days=1).total_seconds()
    heat_kw = np.abs(records.heat_kw).sum(axis=1)
    by_day = (heat_kw[records.complete & (days == day)] for day in np.unique(days))
    steps = sum(len(kw) for kw in by_day if kw.sum() > HEATED_SHARE * full_heat_kw * len(kw))
    return steps * records.hours / 24
