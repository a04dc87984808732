"""Run the daemon's demand model over a history, and score its forecasts."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ehubd.errors import InputError
from ehubd.forecast.demand_model import DemandModel, history_steps
from ehubd.forecast.features import LOOKBACK_DAYS, Conditions
from ehubd.forecast.grid import Slots, filled, held
from ehubd.timeseries.series import Floats

Batch = tuple[Slots, Floats]
"""Positions from which forecasts start, and a row of demands for each."""


def replay(conditions: Conditions, demand_kw: Floats, start: int, horizon_steps: int) -> Iterator[Batch]:
    """Forecast from each position from `start` on, and train whenever the daemon would."""
    steps = conditions.steps
    # As in the daemon, the time before the history is there, but unknown.
    back = LOOKBACK_DAYS * steps.per_day
    ambient_c, demand_kw = (np.append(np.full(back, np.nan), v) for v in (conditions.ambient_c, demand_kw))
    conditions = Conditions(steps, conditions.first - back, ambient_c)
    start, stop = start + back, len(demand_kw) - horizon_steps + 1
    model = DemandModel.untrained(0, steps, horizon_steps)
    while start < stop:
        oldest = max(0, start - history_steps(steps))
        model = model.trained(conditions.part(oldest, start), demand_kw[oldest:start])
        due = model.due_at(steps) - conditions.first
        end = min(due if due > start else start + steps.per_day, stop)
        origins, oldest = np.arange(start, end), start - back
        if np.isfinite(demand_kw[start : end + horizon_steps]).any():
            part = conditions.part(oldest, end + horizon_steps)
            yield (
                origins - back,
                model.predict(part, demand_kw[oldest : end + horizon_steps], origins - oldest),
            )
        start = end


@dataclass(frozen=True)
class Score:
    """Root mean square errors over all steps whose demand is known, in percent of their mean demand."""

    cv_rmse_percent: float
    persistence_cv_rmse_percent: float
    """Of yesterday's profile."""
    by_lead_percent: tuple[float | None, ...]
    mean_demand_kw: float
    forecasts: int


def score(batches: Iterator[Batch], demand_kw: Floats, per_day: int) -> Score:
    """Compare forecasts with what came."""
    known = np.isfinite(demand_kw)
    held_kw = held(demand_kw)
    parts, forecasts, scored = [], 0, np.zeros(len(known), bool)
    for origins, predicted_kw in batches:
        leads = np.arange(predicted_kw.shape[1])
        targets = origins[:, None] + leads
        before = targets - (leads // per_day + 1) * per_day
        yesterday_kw = filled(np.append(demand_kw, np.nan)[before.clip(-1)], held_kw[origins - 1, None])
        squares = [np.nansum((guess - demand_kw[targets]) ** 2, 0) for guess in (predicted_kw, yesterday_kw)]
        parts.append([*squares, known[targets].sum(axis=0)])
        forecasts += int(known[targets].any(axis=1).sum())
        scored[targets] = known[targets]
    if not forecasts:
        raise InputError("the test period holds no demand to compare with")
    if (mean_kw := float(demand_kw[scored].mean())) <= 0:
        raise InputError(f"the mean demand of the test period is {mean_kw:g}; it must be above zero")
    model, persistence, counts = np.sum(parts, axis=0)

    def percent(squares: float, count: float) -> float:
        return float(100 * np.sqrt(squares / count) / mean_kw)

    return Score(
        cv_rmse_percent=percent(model.sum(), counts.sum()),
        persistence_cv_rmse_percent=percent(persistence.sum(), counts.sum()),
        by_lead_percent=tuple(percent(s, n) if n else None for s, n in zip(model, counts, strict=True)),
        mean_demand_kw=mean_kw,
        forecasts=forecasts,
    )
