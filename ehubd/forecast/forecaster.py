"""All forecasts of one site, from its observations and its sources."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ehubd.config.schema import MAX_MAGNITUDE, FrozenDict
from ehubd.devices.base import Foreseen
from ehubd.forecast import electric
from ehubd.forecast.demand import Demands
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
from ehubd.timeseries.series import Floats

_CELSIUS, _ANY_KW = (-90.0, 200.0), (-MAX_MAGNITUDE, MAX_MAGNITUDE)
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
    series: Mapping[str, Mapping[str, tuple[float, ...]]]
    """Those of devices, by their field in a snapshot and by subject."""
    status: Mapping[str, ForecastStatus]
    """Of `weather`, `price` and `demand`."""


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
        self._foreseen = site.foreseen()
        self._electric_steps = min(electric.PAST_DAYS * steps.per_day, self._history.capacity)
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
        }
        for one in self._foreseen:
            held_back = (
                observation.by_key(one.held_back.channel).get(one.held_back.key, 0) if one.held_back else 0
            )
            if held_back <= CURTAILED_SHARE:
                readings[one.field, one.subject] = observation.by_key(one.place.channel).get(one.place.key)
        # Means that end a moment after a step began still describe the step before it.
        lateness = timedelta(seconds=min(60, self._steps.seconds / 10))
        possible = {
            key: value for key, value in readings.items() if value is not None and _is_possible(key[0], value)
        }
        self._history.put(self._steps.slot(observation.time - lateness), possible)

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
            if any(one.method == "solar" for one in self._foreseen):
                self._history.put(self._steps.slot(start), {_FORESEEN: float(irradiance[0])})
        prices, price = self._prices.forecast(start, count)
        demands, demand = self._demands.forecast(start, ambient)
        series: dict[str, dict[str, tuple[float, ...]]] = {}
        for one in self._foreseen:
            values = demands[one.subject] if one.method == "weather" else self._ahead(one, start, irradiance)
            series.setdefault(one.field, {})[one.subject] = tuple(values.tolist())
        return Forecast(
            ambient_c=tuple(ambient.tolist()),
            irradiance_w_m2=tuple(irradiance.tolist()),
            price_per_kwh=tuple(prices.tolist()),
            series=FrozenDict(series),
            status=FrozenDict(weather=weather, price=price, demand=demand),
        )

    def _ahead(self, one: Foreseen, start: datetime, irradiance_w_m2: Floats) -> Floats:
        first, back, before = self._steps.slot(start), self._electric_steps, self._history.before
        count, key = self._site.control.horizon_steps, (one.field, one.subject)
        if one.method == "daily":
            local = self._steps.local(np.arange(first - back, first + count))
            return electric.load_ahead(before(key, first, back), local, self._steps, one.size)
        if one.method == "solar":
            past_w_m2 = filled(
                self._weather.past(IRRADIANCE.name, first, back), before(_FORESEEN, first, back)
            )
            sun_w_m2 = np.append(past_w_m2, irradiance_w_m2)
            return electric.solar_ahead(before(key, first, back), sun_w_m2, self._steps, one.size)
        past = before(key, first, PAST_DAYS * self._steps.per_day)
        if (last := latest(past)) is None:
            return np.full(count, one.size, float)
        # The mean of its last three hours, since a borehole's temperature dips while its pump runs.
        return np.full(count, np.clip(np.nanmean(past[: last + 1][-self._steps.count(3) :]), *_CELSIUS))


def _is_possible(field: str, value: float) -> bool:
    low, high = POSSIBLE.get(field, _CELSIUS if field.endswith("_c") else _ANY_KW)
    return low <= value <= high
