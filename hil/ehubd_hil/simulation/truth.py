"""What will really happen during a run, step by step."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from ehubd.model.arrays import Array
from ehubd.site import Site
from ehubd_hil.plant import World
from ehubd_hil.simulation.scenario import Scenario

SAMPLES_A_STEP = 6


@dataclass(frozen=True)
class KnownFuture:
    """Forecasts that are exactly right."""

    ambient_c: tuple[float, ...]
    irradiance_w_m2: tuple[float, ...]
    price_per_kwh: tuple[float, ...]
    series: dict[str, dict[str, tuple[float, ...]]]


class Truth:
    """Means over each step of a run and of the horizon beyond it."""

    def __init__(self, site: Site, scenario: Scenario) -> None:
        self._site = site
        self.start = scenario.first_step(site)
        world = World(site, scenario.seed, scenario.weather)
        count = scenario.steps(site) + site.control.horizon_steps
        parts = (np.arange(count * SAMPLES_A_STEP) + 0.5) / SAMPLES_A_STEP
        seconds = self.start.timestamp() + site.control.step.total_seconds() * parts

        def means(values: Array) -> Array:
            return np.asarray(values.reshape(count, SAMPLES_A_STEP, *values.shape[1:]).mean(axis=1))

        self.ambient_c = means(world.ambient_c(seconds))
        self.irradiance_w_m2 = means(world.irradiance_w_m2(seconds))
        self.price_per_kwh = scenario.prices(site)
        self.by_key = {key: means(values) for key, values in world.foreseeable(seconds).items()}
        """Of the channels that plans need a forecast of."""
        self.demand_kw = means(world.demand_kw(seconds))
        self._foreseen = site.foreseen()

    def price_at(self, time: datetime) -> float:
        """Return the price of the step that holds a time, or of the nearest one."""
        return float(self.price_per_kwh[min(max(self.step_at(time), 0), len(self.price_per_kwh) - 1)])

    def step_at(self, time: datetime) -> int:
        return (time - self.start) // self._site.control.step

    def future(self, time: datetime) -> KnownFuture:
        """Return the horizon that starts at a time."""
        rows = slice(first := self.step_at(time), first + self._site.control.horizon_steps)
        series: dict[str, dict[str, tuple[float, ...]]] = {}
        for one in self._foreseen:
            series.setdefault(one.field, {})[one.subject] = tuple(self.by_key[one.place.key][rows].tolist())
        return KnownFuture(
            tuple(self.ambient_c[rows].tolist()),
            tuple(self.irradiance_w_m2[rows].tolist()),
            tuple(self.price_per_kwh[rows].tolist()),
            series,
        )
