"""The uncontrolled demand of a site's hubs."""

from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np

from ehubd.config.forecast import DemandFile
from ehubd.config.schema import MAX_MAGNITUDE
from ehubd.config.site import Site
from ehubd.files import read_text
from ehubd.forecast.feeds import FileFeed, coverage_gap
from ehubd.forecast.grid import Grid, Steps, filled, latest
from ehubd.forecast.history import History
from ehubd.forecast.providers import MAX_FILE_BYTES
from ehubd.forecast.weather import Weather
from ehubd.model.status import ForecastStatus
from ehubd.timeseries import Column, parse_series
from ehubd.timeseries.series import Floats

HISTORY_DAYS = 60


class Demands:
    """Each hub's forecast, from its file or from its meter."""

    def __init__(
        self, site: Site, steps: Steps, history: History, weather: Weather, cache_dir: Path | None
    ) -> None:
        self._site, self._steps, self._history, self._weather = site, steps, history, weather
        self.feeds = {
            hub: FileFeed(file.path, partial(_read_file, file, steps))
            for hub, file in site.forecast.demand.items()
        }

    def restore(self) -> None:
        """Take up stored models."""

    def train(self, now: datetime) -> None:
        """Train the models that are due."""

    def forecast(self, start: datetime, ambient_c: Floats) -> tuple[dict[str, Floats], ForecastStatus]:
        """Return each hub's demand in kW, and where it came from."""
        first, count, result = self._steps.slot(start), len(ambient_c), {}
        status = ForecastStatus(source="persistence")
        for name, hub in self._site.hubs.items():
            past = self._history.before(("demand_kw", name), first, self._steps.per_day)
            values = hub.demand.typical_kw * np.maximum(0.15, 1 - ambient_c / 20)
            if (last := latest(past)) is not None:
                values = values + (past[last] - values[0]) * self._steps.fading(count, 12, len(past) - last)
            if feed := self.feeds.get(name):
                given = feed.usable(start).window("demand_kw", first, count)
                gap, stale = coverage_gap(given, "demand")
                values, status = (
                    filled(given, values),
                    feed.status(start, gap=gap, fallback="persistence" if stale else None),
                )
            result[name] = np.clip(values, 0, MAX_MAGNITUDE)
        return result, status


def _read_file(settings: DemandFile, steps: Steps) -> Grid:
    text = read_text(settings.path, MAX_FILE_BYTES)
    series = parse_series(text, str(settings.path), [Column(settings.column, "power")], settings, strict=True)
    grid = Grid.of(series, steps)
    return Grid(grid.first, {"demand_kw": grid.values[settings.column]})
