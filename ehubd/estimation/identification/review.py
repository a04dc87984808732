"""Say whether the daemon's observations are enough for a fit, and whether one would beat the model in use.

As a program, it reads the arguments of `trial_fit` as a pickle and prints the result as JSON.
"""

import json
import os
import pickle
import sys
from collections.abc import Sequence
from datetime import timedelta

import numpy as np

from ehubd.config.dynamics import BuildingModel
from ehubd.config.estimator import EstimatorSettings
from ehubd.errors import InputError
from ehubd.estimation.identification.assessment import identify
from ehubd.estimation.identification.records import MAX_ZONES, SHORTEST_STEP, Records, from_observations
from ehubd.estimation.identification.rival import rival_rmse_k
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
    """Return the time for which nothing is missing, on the days with some heating."""
    days = (records.times - records.times[0]) // timedelta(days=1).total_seconds()
    heat_kw = records.heat_kw.sum(axis=1)
    by_day = (heat_kw[records.complete & (days == day)] for day in np.unique(days))
    steps = sum(len(kw) for kw in by_day if kw.sum() > HEATED_SHARE * full_heat_kw * len(kw))
    return steps * records.hours / 24


def trial_fit(records: Records, model: BuildingModel, settings: EstimatorSettings) -> dict[str, float | None]:
    """Return the errors of the model in use and of a new fit, or nothing if the fit is of no use."""
    result = identify(records, settings=settings)
    if result.rmse_k >= result.persistence_rmse_k:
        return {}
    return {"rmse_k": rival_rmse_k(model, result, settings), "new_rmse_k": result.rmse_k}


if __name__ == "__main__":
    os.nice(19)
    print(json.dumps(trial_fit(*pickle.load(sys.stdin.buffer))))
