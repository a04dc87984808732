"""All forecasts of one site, from its observations and its sources."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ehubd.config.schema import MAX_MAGNITUDE, FrozenDict
from ehubd.forecast import electric
from ehubd.forecast.demand import DEMAND, Demands
from ehubd.forecast.demand_model import history_steps
from ehubd.forecast.history import History, Key
from ehubd.forecast.prices import Prices
from ehubd.forecast.providers import POSSIBLE, weather_feed
from ehubd.forecast.steps import Steps, filled, latest
from ehubd.forecast.weather import PAST_DAYS, Weather
from ehubd.model.state import Observation
from ehubd.model.status import ForecastStatus
from ehubd.site import Site
from ehubd.timeseries import AMBIENT, IRRADIANCE

_RANGES = {
    **POSSIBLE,
    "source_c": (-90.0, 200.0),
    **dict.fromkeys((DEMAND, "load_kw", "pv_kw"), (-MAX_MAGNITUDE, MAX_MAGNITUDE)),
}
_FORESEEN = (IRRADIANCE.name, "foreseen")
"""A caller's forecast of each step, which stands in where no irradiance is measured."""
CURTAILED_SHARE = 0.2
"""A step in which photovoltaics were held back for longer does not show what they could give."""


@dataclass(frozen=True)
class Forecast:
    """One mean for each step of the horizon."""

    ambient_c: tuple[float, ...]
    irradiance_w_m2: tuple[float, ...]
    price_per_kwh: tuple[float, ...]
    demand_kw: Mapping[str, tuple[float, ...]]
    """By hub."""
    source_c: Mapping[str, tuple[float, ...]]
    """By hub, for those whose COP curve has a sensor."""
    status: Mapping[str, ForecastStatus]
    """Of `weather`, `price` and `demand`."""
    load_kw: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    pv_kw: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    """Both by hub, for those that have the device."""


class Forecaster:
    """`refresh` does all slow work, and may run in a thread beside `observe` and `forecast`."""

    def __init__(self, site: Site, cache_dir: Path | None = None) -> None:
        self._site = site
        self._steps = steps = Steps(60 * site.control.step_minutes, site.zone_info)
        self._history = History(history_steps(steps))
        source = site.forecast.weather
        self._weather = Weather(
            weather_feed(source, steps, cache_dir) if source else None, self._history, steps
        )
        self._prices = Prices(site, cache_dir)
        self._demands = Demands(site, steps, self._history, self._weather, cache_dir)
        feeds = (*self._demands.feeds.values(), self._prices.feed, self._weather.feed)
        self._feeds = [feed for feed in feeds if feed]
        self._sources = {
            name: curve
            for name, hub in site.hubs.items()
            if hub.heat_pump and (curve := hub.heat_pump.cop_curve) and curve.sensor
        }
        self._electric_steps = min(electric.PAST_DAYS * steps.per_day, self._history.capacity)
        self._loads = {name: hub.load for name, hub in site.hubs.items() if hub.load}
        self._pvs = {name: hub.pv for name, hub in site.hubs.items() if hub.pv}
        self._refreshing = threading.Lock()
        self._restored = False
        self._notes: list[str] = []

    def check(self) -> list[str]:
        """Say how each local file is read, or raise InputError if one cannot be. The network is not used."""
        return [note for feed in self._feeds for note in feed.check()]

    def new_notes(self) -> list[str]:
        """Say how the sources were read and what was left out, unless the last call said the same."""
        told = self._notes
        self._notes = [note for feed in self._feeds if (issue := feed.issue) for note in issue.stepped.notes]
        return [note for note in self._notes if note not in told]

    def observe(self, observation: Observation) -> None:
        """Record a cycle's readings as those of the step that is ending. Any order will do."""
        readings: dict[Key, float | None] = {
            (AMBIENT.name, ""): observation.ambient_c,
            (IRRADIANCE.name, ""): observation.irradiance_w_m2,
            **{("source_c", hub): observation.source_c.get(hub) for hub in self._sources},
            **{(DEMAND, hub): observation.demand_kw.get(hub) for hub in self._site.hubs},
            **{("load_kw", hub): observation.load_kw.get(hub) for hub in self._loads},
            **{
                ("pv_kw", hub): observation.pv_kw.get(hub)
                for hub in self._pvs
                if observation.curtailed.get(hub, 0) <= CURTAILED_SHARE
            },
        }
        # Means that end a moment after a step began still describe the step before it.
        lateness = timedelta(seconds=min(60, self._steps.seconds / 10))
        self._history.put(
            self._steps.slot(observation.time - lateness),
            {
                key: value
                for key, value in readings.items()
                if value is not None and _RANGES[key[0]][0] <= value <= _RANGES[key[0]][1]
            },
        )

    def refresh(self, now: datetime) -> None:
        """Fetch, read and train whatever is due. A source's fault shows in the next forecast's status."""
        if not self._refreshing.acquire(blocking=False):
            return
        try:
            if not self._restored:
                self._restored = True
                for feed in self._feeds:
                    feed.restore()
            self._demands.restore()
            for feed in self._feeds:
                feed.refresh(now)
            self._weather.record(now)
            self._demands.train(now)
        finally:
            self._refreshing.release()

    def forecast(self, start: datetime, given: tuple[ArrayLike, ArrayLike] | None = None) -> Forecast:
        """Forecast the horizon from the step that holds `start`, with what is in memory.

        A simulation may give its own forecast of ambient and irradiance, which is taken as it is.
        """
        count = self._site.control.horizon_steps
        if given is None:
            ambient, irradiance, weather = self._weather.forecast(start, count)
        else:
            ambient, irradiance = (np.asarray(values, float)[:count] for values in given)
            weather = ForecastStatus(source="given")
            if self._pvs:
                self._history.put(self._steps.slot(start), {_FORESEEN: float(irradiance[0])})
        prices, price = self._prices.forecast(start, count)
        demands, demand = self._demands.forecast(start, ambient)
        return Forecast(
            ambient_c=tuple(ambient.tolist()),
            irradiance_w_m2=tuple(irradiance.tolist()),
            price_per_kwh=tuple(prices.tolist()),
            demand_kw=FrozenDict({hub: tuple(values.tolist()) for hub, values in demands.items()}),
            source_c=FrozenDict({hub: (self._source_c(hub, start),) * count for hub in self._sources}),
            status=FrozenDict(weather=weather, price=price, demand=demand),
            load_kw=FrozenDict({hub: self._load_kw(hub, start) for hub in self._loads}),
            pv_kw=FrozenDict({hub: self._pv_kw(hub, start, irradiance) for hub in self._pvs}),
        )

    def _load_kw(self, hub: str, start: datetime) -> tuple[float, ...]:
        first, back = self._steps.slot(start), self._electric_steps
        local = self._steps.local(np.arange(first - back, first + self._site.control.horizon_steps))
        past_kw = self._history.before(("load_kw", hub), first, back)
        return tuple(electric.load_ahead(past_kw, local, self._steps, self._loads[hub].typical_kw).tolist())

    def _pv_kw(self, hub: str, start: datetime, ahead_w_m2: ArrayLike) -> tuple[float, ...]:
        first, back, before = self._steps.slot(start), self._electric_steps, self._history.before
        past_w_m2 = filled(self._weather.past(IRRADIANCE.name, first, back), before(_FORESEEN, first, back))
        past_kw, irradiance = before(("pv_kw", hub), first, back), np.append(past_w_m2, ahead_w_m2)
        return tuple(electric.pv_ahead(past_kw, irradiance, self._steps, self._pvs[hub].peak_kw).tolist())

    def _source_c(self, hub: str, start: datetime) -> float:
        """Hold the source's mean of its last three hours: a borehole's dips while the pump runs."""
        past = self._history.before(
            ("source_c", hub), self._steps.slot(start), PAST_DAYS * self._steps.per_day
        )
        if (last := latest(past)) is None:
            return self._sources[hub].reference_c
        return float(np.clip(np.nanmean(past[: last + 1][-self._steps.count(3) :]), *_RANGES["source_c"]))
