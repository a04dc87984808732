"""Say whether the daemon's observations are enough for a fit."""

from collections.abc import Sequence
from datetime import timedelta

import numpy as np

from ehubd.errors import InputError
from ehubd.estimation.identification.records import MAX_ZONES, SHORTEST_STEP, Records, from_observations
from ehubd.model.state import Observation
from ehubd.site import Site

HEATED_SHARE = 0.02
"""A day tells something about heating if the zones took this share of their full heat."""


def records_of(site: Site, name: str, observations: Sequence[Observation]) -> Records | None:
    """Return a building's records, with the zones in the site's order. None if they cannot be fitted."""
    zones = list(site.buildings[name].zones)
    seen = {zone for observation in observations for zone in observation.zones_c.get(name, ())}
    if len(observations) < 2 or len(zones) > MAX_ZONES or not seen.issuperset(zones):
        return None
    try:
        records = from_observations(observations, name, max(site.control.step, SHORTEST_STEP))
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
