"""How good the forecasts are, from the first day to the second year, and what they cost.

python -m bench.forecasts [DEMAND_CSV] [WEATHER_CSV]
"""

import argparse
import os
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from ehubd.cli.common import print_table
from ehubd.forecast import Forecaster
from ehubd.forecast.backtest import replay, score
from ehubd.forecast.features import Conditions
from ehubd.forecast.steps import Steps
from ehubd.forecast.weather import PAST_DAYS, persist_ambient, persist_irradiance
from ehubd.model.state import Observation
from ehubd.site import load_site
from ehubd.timeseries import AMBIENT, IRRADIANCE, Column, read_series

HOURLY, HORIZON = Steps(3600), 12
TEST_FROM = datetime(2015, 1, 1, tzinfo=UTC)


def from_no_history(conditions, demand_kw):
    """Start afresh every 30 days, and score each stretch after a start."""
    stretches = {"day 1": (1, 24), "days 2-3": (24, 72), "days 4-7": (72, 168), "weeks 2-4": (168, 672)}
    batches = {name: [] for name in stretches}
    for first in range(0, len(demand_kw) - 720, 720):
        part = conditions.part(first, first + 720), demand_kw[first : first + 720]
        origins, rows = map(np.concatenate, zip(*replay(*part, 1, HORIZON), strict=True))
        for name, (since, until) in stretches.items():
            wanted = (origins >= since) & (origins < until)
            batches[name].append((first + origins[wanted], rows[wanted]))
    return {name: score(iter(parts), demand_kw, 24) for name, parts in batches.items()}


def through_the_daemon(conditions, demand_kw, start):
    """Run the daemon's forecaster with no weather source. Also return its CPU seconds."""
    site = load_site("nest").changed({"timezone": "UTC", "buildings": None})
    site = site.changed({"control": {"step_minutes": 60, "horizon_steps": HORIZON}})
    forecaster, (hub,), rows, seconds = Forecaster(site), site.hubs, [], np.zeros(2)
    for at in range(1, len(demand_kw) - HORIZON + 1):
        now = HOURLY.start(conditions.first + at)
        readings = {"ambient_c": conditions.ambient_c[at - 1], "demand_kw": {hub: demand_kw[at - 1]}}
        forecaster.observe(Observation(time=now, **readings))
        if at >= start:
            began = time.process_time()
            forecaster.refresh(now)
            trained = time.process_time()
            rows.append(forecaster.forecast(now).series["demand_kw"][hub])
            seconds += trained - began, time.process_time() - trained
    return score(iter([(start + np.arange(len(rows)), np.array(rows))]), demand_kw, 24), seconds


def demand(path):
    series = read_series(path, [Column("load"), Column("temp")]).resample(timedelta(hours=1))
    conditions = Conditions(HOURLY, HOURLY.slot(series.start), series.values["temp"])
    demand_kw, start = series.values["load"], HOURLY.slot(TEST_FROM) - conditions.first
    scores = from_no_history(conditions, demand_kw)
    scores["second year"] = score(replay(conditions, demand_kw, start, HORIZON), demand_kw, 24)
    blind, (training, forecasting) = through_the_daemon(conditions, demand_kw, start)
    scores["second year, ambient by persistence"] = blind
    table = [["demand, RMSE in % of the mean", "all leads", "first hour", "yesterday's profile"]]
    for name, s in scores.items():
        figures = s.cv_rmse_percent, s.by_lead_percent[0], s.persistence_cv_rmse_percent
        table.append([name, *(f"{figure:.2f}" for figure in figures)])
    table[1][-1] = "-"  # a first day has no yesterday
    print_table(table)
    print(f"CPU: {24e3 * training / blind.forecasts:.0f} ms of training a day,", end=" ")
    print(f"{1e3 * forecasting / blind.forecasts:.1f} ms a forecast\n")


def weather(path):
    series = read_series(path, [AMBIENT, IRRADIANCE]).resample(timedelta(hours=1))
    table, back = [["weather, RMSE", "ehubd", "last value", "yesterday"]], 24 * PAST_DAYS
    for name, persist in ((AMBIENT.name, persist_ambient), (IRRADIANCE.name, persist_irradiance)):
        values = series.values[name]
        origins = np.arange(back, len(values) - HORIZON)
        targets = origins[:, None] + np.arange(HORIZON)
        ours = np.array([persist(values[at - back : at], HOURLY, HORIZON) for at in origins])
        guesses = ours, values[origins - 1, None], values[targets - 24]
        table.append([name, *(f"{np.sqrt(np.nanmean((g - values[targets]) ** 2)):.2f}" for g in guesses)])
    print_table(table)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("demand", nargs="?", type=Path, default="../shared/data/heat-demand-2014-2015.csv")
    parser.add_argument("weather", nargs="?", type=Path, default="../shared/data/weather-basel-2021-2022.csv")
    args = parser.parse_args()
    demand(args.demand)
    weather(args.weather)
