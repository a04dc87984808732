"""Run the daemon's forecasts over a history, and score them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ehubd.errors import InputError
from ehubd.forecast import electric
from ehubd.forecast.demand_model import DemandModel, history_steps
from ehubd.forecast.features import LOOKBACK_DAYS, Conditions
from ehubd.forecast.steps import Slots, Steps, filled, held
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


def replay_load(load_kw: Floats, first: int, steps: Steps, start: int, horizon_steps: int) -> Iterator[Batch]:
    """Forecast an electric load from each position from `start` on. `first` is the slot of position 0."""
    local = steps.local(first + np.arange(len(load_kw)))

    def ahead(past: slice) -> Floats:
        return electric.load_ahead(load_kw[past], local[past.start : past.stop + horizon_steps], steps, 0)

    return _daily(ahead, steps, start, len(load_kw) - horizon_steps + 1)


def replay_solar(
    solar_kw: Floats, irradiance_w_m2: Floats, steps: Steps, start: int, horizon_steps: int
) -> Iterator[Batch]:
    """Do the same for a generation. Its highest readings stand in for a site file's `peak_kw`."""
    peak_kw = max(float(np.nanquantile(solar_kw, 0.999)), 1e-3)

    def ahead(past: slice) -> Floats:
        sun_w_m2 = irradiance_w_m2[past.start : past.stop + horizon_steps]
        return electric.solar_ahead(solar_kw[past], sun_w_m2, steps, peak_kw)

    return _daily(ahead, steps, start, len(solar_kw) - horizon_steps + 1)


def _daily(ahead: Callable[[slice], Floats], steps: Steps, start: int, stop: int) -> Iterator[Batch]:
    """Yield a day's forecasts at a time, each from the weeks before it."""
    back = electric.PAST_DAYS * steps.per_day
    for first in range(start, stop, steps.per_day):
        origins = np.arange(first, min(first + steps.per_day, stop))
        yield origins, np.array([ahead(slice(max(origin - back, 0), origin)) for origin in origins.tolist()])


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
