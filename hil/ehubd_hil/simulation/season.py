"""Estimate a heating season from a few of its weeks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from ehubd.site import Site
from ehubd.telemetry.rooms import mean_lower_edge_c
from ehubd_hil.plant import Weather, World
from ehubd_hil.plant.kpis import Kpis

WEEK = timedelta(days=7)
SUN_K_PER_W_M2 = 0.02
"""Assumed: how many kelvins of outdoor temperature the sun is worth, for sorting weeks only."""


@dataclass(frozen=True)
class Week:
    """One week of a season."""

    start: datetime
    ambient_c: float
    need_k: float
    """How far the comfort bands lie above the outdoor temperature, less the sun's part, on average."""


@dataclass(frozen=True)
class Sample:
    """A week that is simulated, and how many of the season's days it stands for."""

    week: Week
    days: float


def describe_week(site: Site, seed: int, weather: Weather | None, start: datetime) -> Week:
    """Return a week's means, from the weather that a run of it would have."""
    times = [start + timedelta(hours=hour + 0.5) for hour in range(7 * 24)]
    seconds, world = np.array([time.timestamp() for time in times]), World(site, seed, weather)
    ambient_c, sun_w_m2 = float(world.ambient_c(seconds).mean()), world.irradiance_w_m2(seconds).mean()
    need_k = mean_lower_edge_c(site, times).mean() - ambient_c - SUN_K_PER_W_M2 * sun_w_m2
    return Week(start, ambient_c, float(need_k))


def choose_samples(weeks: Sequence[Week], count: int, season_days: float) -> list[Sample]:
    """Sort the weeks by their need for heat, cut them into groups, and take each group's most typical."""
    by_need = sorted(weeks, key=lambda week: week.need_k)
    samples = []
    for places in np.array_split(np.arange(len(weeks)), min(count, len(weeks))):
        needs_k = np.array([by_need[place].need_k for place in places])
        typical = by_need[places[np.argmin(np.abs(needs_k - needs_k.mean()))]]
        samples.append(Sample(typical, season_days * len(places) / len(weeks)))
    return sorted(samples, key=lambda sample: sample.week.start)


def season_kpis(samples: Sequence[Sample], weekly: Sequence[Kpis]) -> dict[str, float]:
    """Scale each sample's figures to the days that it stands for, and add them. A peak is the highest."""
    return {
        key: max(kpis[key] for kpis in weekly)
        if key.endswith("_kw")
        else sum(kpis[key] * sample.days / 7 for sample, kpis in zip(samples, weekly, strict=True))
        for key in weekly[0]
    }


@dataclass(frozen=True)
class Season:
    """The samples, and each strategy's key figures in each."""

    start: datetime
    days: float
    samples: Sequence[Sample]
    weekly: Mapping[str, Sequence[Kpis]]

    def kpis(self) -> dict[str, dict[str, float]]:
        """Return the estimate for the whole season, by strategy."""
        return {name: season_kpis(self.samples, weeks) for name, weeks in self.weekly.items()}
