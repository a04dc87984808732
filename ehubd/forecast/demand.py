"""The uncontrolled demand of a site's hubs: from a file, or else learned from each hub's meter."""

import time
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ehubd.config.forecast import DemandFile
from ehubd.config.schema import MAX_MAGNITUDE
from ehubd.forecast.cache_file import CacheFile, fingerprint, from_list, to_list
from ehubd.forecast.demand_model import DemandModel, without_faults
from ehubd.forecast.features import LOOKBACK_DAYS, Conditions
from ehubd.forecast.feeds import MAX_FILE_BYTES, FileFeed, coverage_gap
from ehubd.forecast.history import History
from ehubd.forecast.steps import Stepped, Steps, filled
from ehubd.forecast.weather import Weather
from ehubd.model.status import ForecastStatus
from ehubd.site import Site
from ehubd.timeseries import AMBIENT, Column, Export, Series
from ehubd.timeseries.series import Floats

DEMAND = "demand_kw"
WORK_SECONDS = 20.0
"""After this long, the hubs that are left wait for the next refresh to be loaded, or to be trained."""


class Demands:
    """`restore` and `train` swap whole models, so `forecast` may run beside them.

    A demand goes by its subject, which for a hub's own is the name of that hub.
    """

    def __init__(
        self, site: Site, steps: Steps, history: History, weather: Weather, cache_dir: Path | None
    ) -> None:
        self._steps, self._history, self._weather = steps, history, weather
        self._typical_kw = typical_kw = {
            one.subject: one.size for one in site.foreseen() if one.method == "weather"
        }
        self.feeds = {
            hub: FileFeed(file.path, partial(_read_file, file, steps))
            for hub, file in site.forecast.demand.items()
        }
        self._models = {
            name: DemandModel.untrained(kw, steps, site.control.horizon_steps)
            for name, kw in typical_kw.items()
        }
        self._stores = {name: CacheFile(cache_dir, f"demand-{fingerprint(name)}") for name in typical_kw}
        self._unrestored = set(typical_kw)

    def restore(self) -> None:
        """Take up stored models, and the history behind them that the journal no longer gives."""
        deadline = time.monotonic() + WORK_SECONDS
        while self._unrestored and time.monotonic() < deadline:
            hub = self._unrestored.pop()
            self._stores[hub].load(partial(self._take_up, hub))

    def train(self, now: datetime) -> None:
        """Train the models that are due, the longest waiting first."""
        deadline, slot, count = time.monotonic() + WORK_SECONDS, self._steps.slot(now), self._history.capacity
        due = [
            hub
            for hub, model in self._models.items()
            if not model.trained_at <= slot < model.due_at(self._steps)
            and self._history.has((DEMAND, hub))
            and hub not in self._unrestored
        ]
        if not due:
            return
        conditions = Conditions(self._steps, slot - count, self._weather.past(AMBIENT.name, slot, count))
        for hub in sorted(due, key=lambda hub: self._models[hub].trained_at):
            demand_kw = self._history.before((DEMAND, hub), slot, count)
            demand_kw = without_faults(demand_kw, self._typical_kw[hub])
            if np.isfinite(demand_kw).any():
                self._models[hub] = self._models[hub].trained(conditions, demand_kw)
                self._stores[hub].save(partial(self._document, hub, conditions, demand_kw))
            if time.monotonic() > deadline:
                break

    def forecast(self, start: datetime, ambient_c: Floats) -> tuple[dict[str, Floats], ForecastStatus]:
        """Return each hub's demand in kW, and where it came from."""
        first, count, back = self._steps.slot(start), len(ambient_c), LOOKBACK_DAYS * self._steps.per_day
        past_c = self._weather.past(AMBIENT.name, first, back)
        conditions = Conditions(self._steps, first - back, np.append(past_c, ambient_c))
        result, statuses = {}, {}
        for hub in self._stores:
            model, past_kw = self._models[hub], self._history.before((DEMAND, hub), first, back)
            past_kw, problem = self._believed(hub, past_kw)
            if model.hours or np.isfinite(past_kw).any():
                values = model.predict(conditions, np.append(past_kw, [np.nan] * count), np.array([back]))[0]
                source = "learned" if model.hours else "persistence"
            else:
                values, source = model.scale_kw * conditions.heating[back:], "typical"
            statuses[hub] = ForecastStatus(source=source, problem=self._stores[hub].problem or problem)
            if feed := self.feeds.get(hub):
                given = feed.usable(start).window(DEMAND, first, count)
                gap, stale = coverage_gap(given, "demand")
                statuses[hub] = feed.status(start, gap=gap, fallback=source if stale else None)
                values = filled(given, values)
            result[hub] = np.clip(values, 0, MAX_MAGNITUDE)
        return result, _joined(statuses)

    def _believed(self, hub: str, past_kw: Floats) -> tuple[Floats, str]:
        """Leave out a meter's codes and spikes, and name the last one if it came within a day."""
        believed_kw = without_faults(past_kw, max(self._typical_kw[hub], self._models[hub].scale_kw))
        day = slice(-self._steps.per_day, None)
        if not len(faults_kw := past_kw[day][np.isfinite(past_kw[day]) & np.isnan(believed_kw[day])]):
            return believed_kw, ""
        return believed_kw, f"the meter's {faults_kw[-1]:g} kW is not believable, and was left out"

    def _document(self, hub: str, conditions: Conditions, demand_kw: Floats) -> dict[str, Any]:
        start = int(np.isfinite(demand_kw).argmax())
        return {
            "hub": hub,
            "step_seconds": self._steps.seconds,
            "horizon_steps": len(self._models[hub].coefficients),
            "model": self._models[hub].as_document(),
            "first_step": conditions.first + start,
            DEMAND: to_list(demand_kw[start:]),
            AMBIENT.name: to_list(conditions.ambient_c[start:]),
        }

    def _take_up(self, hub: str, document: dict[str, Any]) -> None:
        """After a change of step or horizon the history is kept, and a new model learns from it."""
        seconds, model = int(document["step_seconds"]), self._models[hub]
        if (seconds, document["horizon_steps"]) == (self._steps.seconds, len(model.coefficients)):
            model = model.restored(document["model"])
        if seconds < 60:
            raise ValueError("the step is shorter than a minute")
        values = {name: from_list(document[name]) for name in (DEMAND, AMBIENT.name)}
        stamps = (int(document["first_step"]) + np.arange(len(values[DEMAND]), dtype=float)) * seconds
        stepped = Stepped.of(Series(stamps, values, max_gap_seconds=1.5 * seconds), self._steps)
        self._history.restore((DEMAND, hub), stepped.first, stepped.values[DEMAND])
        self._weather.restore_ambient(stepped.first, stepped.values[AMBIENT.name])
        self._models[hub] = model


def _joined(statuses: dict[str, ForecastStatus]) -> ForecastStatus:
    """Sum up the hubs: stale if any is, with the first few problems, the stale ones first."""
    worst_first = sorted(statuses.items(), key=lambda item: not item[1].stale)
    problems = [f"{hub}: {status.problem}" for hub, status in worst_first if status.problem]
    return ForecastStatus(
        source="+".join(sorted({status.source for status in statuses.values()})) or "none",
        stale=any(status.stale for status in statuses.values()),
        age_seconds=max(
            (s.age_seconds for s in statuses.values() if s.age_seconds is not None), default=None
        ),
        problem="; ".join(problems[:3]) + (f"; and {len(problems) - 3} more" if len(problems) > 3 else ""),
    )


def _read_file(settings: DemandFile, steps: Steps) -> Stepped:
    column = Column(DEMAND, "power", header=settings.column)
    return Stepped.of(Export.at(settings.path, MAX_FILE_BYTES).series([column], settings, strict=True), steps)
