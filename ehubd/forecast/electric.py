"""A hub's load and generation, learned from the last weeks of its own meters.

Both forecasts are a usual day, plus what is left of the latest departure from it. Nothing is trained or
stored, so the history is all that they need.
"""

import numpy as np

from ehubd.forecast.demand_model import without_faults
from ehubd.forecast.steps import Slots, Steps, daily_profile, filled, latest
from ehubd.timeseries.series import Floats

PAST_DAYS = 42
MEMORY_DAYS = 14.0
PERFORMANCE_RATIO = 0.85
"""Until there are readings, 1,000 W/m² gives this share of the peak power."""

# How long the latest departure from the usual day takes to fade to 1/e.
_LOAD_HOURS = 1.5
_CLOUD_HOURS = 4.0
_CLOUD_HOURS_WITH_IRRADIANCE = 1.5
_DAY_SHARE = 0.3
"""This much of the last day's mean departure of a load lasts through the next."""
_SPELL_DAYS = 0.5
_SPELL_SHARE = 0.5
"""Without irradiance, this much of the cloudiness over about those days lasts through the next."""
_NOW_HOURS = 0.3
_PRIOR_W_M2 = 150.0
"""A gain that is assumed counts as one reading at this irradiance."""
_TWILIGHT_SHARE = 0.03
"""Of the highest power. It is added to both sides of a ratio, so that twilight says little about clouds."""


def load_ahead(past_kw: Floats, local: Slots, steps: Steps, typical_kw: float) -> Floats:
    """Continue a load, in which NaN is unknown. `local` holds the wall clock's slots, past and ahead."""
    back, count = len(past_kw), len(local) - len(past_kw)
    past_kw = np.maximum(without_faults(past_kw, typical_kw), 0)
    if (last := latest(past_kw)) is None:
        return np.full(count, typical_kw, float)
    known, weekend = np.isfinite(past_kw), (local // steps.per_day + 3) % 7 >= 5
    mean_kw = (past_kw[known].sum() + typical_kw * steps.per_day) / (
        known.sum() + bool(typical_kw) * steps.per_day
    )
    times = local % steps.per_day
    any_day = filled(daily_profile(past_kw, local[:back], steps, MEMORY_DAYS), mean_kw)
    # Workdays and weekends each get their own course, drawn toward the common one as by one more day.
    kinds, weights = times + steps.per_day * weekend, steps.fading(back, 24 * MEMORY_DAYS)[::-1] * known
    sums, totals = (
        np.bincount(kinds[:back], values, 2 * steps.per_day)
        for values in (weights * filled(past_kw, 0), weights)
    )
    usual_kw = (sums[kinds] + any_day[times]) / (totals[kinds] + 1)
    missed_kw = past_kw - usual_kw[:back]
    lasting_kw = _DAY_SHARE * np.nansum(missed_kw[-steps.per_day :]) / steps.per_day
    fading = steps.fading(count, _LOAD_HOURS, back - last)
    return np.asarray(np.maximum(usual_kw[back:] + lasting_kw + (missed_kw[last] - lasting_kw) * fading, 0))


def solar_ahead(past_kw: Floats, irradiance_w_m2: Floats, steps: Steps, peak_kw: float) -> Floats:
    """Continue a generation, in which NaN is unknown. The irradiance covers the past and the steps ahead.

    Where that is above zero, it is multiplied by a gain that is learned for each time of day, which takes
    up the panels' direction and shade. Elsewhere the usual day stands in.
    """
    back, slots = len(past_kw), np.arange(len(irradiance_w_m2))
    past_kw = np.maximum(np.where(past_kw > 2 * peak_kw, np.nan, past_kw), 0)
    times, count, sunny = slots % steps.per_day, len(slots) - back, irradiance_w_m2 > 0
    usual_kw = filled(daily_profile(past_kw, slots[:back], steps, MEMORY_DAYS), 0)[times]
    if informed := bool(sunny[back:].any()):
        gains = _gains(past_kw, irradiance_w_m2[:back], steps, peak_kw)
        usual_kw = np.where(sunny, gains[times] * irradiance_w_m2, usual_kw)
    twilight_kw = _TWILIGHT_SHARE * (usual_kw.max() or peak_kw)

    known = np.isfinite(past_kw)

    def ratio(weights: Floats) -> float:
        """Return the readings over what was expected of them."""
        seen_kw, usual = (weights[known] @ kw[:back][known] for kw in (past_kw, usual_kw))
        slack_kw = twilight_kw * weights.sum() or 1.0
        return min(float((seen_kw + slack_kw) / (usual + slack_kw)), 2.0)

    if not informed:
        # Clouds age by the usual generation since, so that a night changes nothing.
        days = np.cumsum(usual_kw[:back][::-1])[::-1] / (usual_kw[: steps.per_day].sum() or np.inf)
        spell = ratio(np.exp(-days / _SPELL_DAYS) * (usual_kw[:back] > twilight_kw) + 1e-12)
        usual_kw = usual_kw * (1 + _SPELL_SHARE * (spell - 1))
    fading = steps.fading(count, _CLOUD_HOURS_WITH_IRRADIANCE if informed else _CLOUD_HOURS)
    return np.asarray(
        np.clip(
            usual_kw[back:] * (1 + (ratio(steps.fading(back, _NOW_HOURS, 0)[::-1]) - 1) * fading), 0, peak_kw
        )
    )


def _gains(past_kw: Floats, irradiance_w_m2: Floats, steps: Steps, peak_kw: float) -> Floats:
    """Return kilowatts for each W/m², by time of day from the first reading's on."""
    paired = np.isfinite(past_kw + irradiance_w_m2)
    weighted = (steps.fading(len(past_kw), 24 * MEMORY_DAYS)[::-1] * irradiance_w_m2)[paired]
    times, prior = np.flatnonzero(paired) % steps.per_day, _PRIOR_W_M2**2
    products, squares = (
        np.bincount(times, weighted * values[paired], steps.per_day) for values in (past_kw, irradiance_w_m2)
    )
    overall = (products.sum() + prior * PERFORMANCE_RATIO * peak_kw / 1000) / (squares.sum() + prior)
    return np.asarray((products + prior * overall) / (squares + prior))
