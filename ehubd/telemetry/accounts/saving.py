"""Estimate what the site's own PLC would have cost on ehubd's days, and how sure that is.

The baseline is a linear regression over the PLC's days:

    cost of a day = its mean price × (drivers of its need for heat) · coefficients

Heat that ehubd stores or uses up shows in the next day's cost. So the day after one of ehubd's counts
as ehubd's too, and never as the PLC's.
"""

import math
from calendar import SATURDAY
from collections.abc import Container, Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np
from scipy.special import stdtrit

from ehubd.model.arrays import Array
from ehubd.telemetry.accounts.days import ONE_DAY, Day

CONFIDENCE = 0.95
LEAST_PLC_DAYS = 10
LEAST_EHUBD_DAYS = 3
LEAST_METERED = 0.95
"""Of a day, for it to count. Its cost is then scaled up to the whole."""
LEAST_CONTROLLED = 0.01
"""Of a day, for it to be ehubd's."""
HEATING_LIMIT_C = 18.0
UNLIKE_AMBIENT_K, UNLIKE_BAND_K = 5.0, 0.5
"""A day that lies this far outside all of the PLC's days is not compared."""
_MOST_CORRELATION = 0.8


@dataclass(frozen=True)
class Saving:
    """The PLC's estimated cost less the real one, over the compared days. Without `amount`, why not."""

    plc_days: int
    """Days that the baseline can learn from, in the whole journal."""
    problem: str = ""
    amount: float | None = None
    low: float | None = None
    high: float | None = None
    baseline_costs: dict[date, float] = field(default_factory=dict)
    """For each compared day."""
    left_out_days: int = 0
    """ehubd's days in the period that are incomplete, or unlike any of the PLC's."""


def estimate_saving(days: Sequence[Day], period: Container[date]) -> Saving:
    """Learn from all of the PLC's days, and compare ehubd's days in a period."""
    by_date = {day.date: day for day in days}
    controlled = {day.date for day in days if day.controlled >= LEAST_CONTROLLED}
    touched = controlled | {day + ONE_DAY for day in controlled}
    complete = [day for day in days if day.metered >= LEAST_METERED and not math.isnan(day.ambient_c)]
    plc = [day for day in complete if day.date not in touched]
    ehubds = {day.date for day in days if day.date in touched and day.date in period}
    if not ehubds:
        return Saving(len(plc), "ehubd was not in control in this period, so it has saved nothing yet.")
    if len(plc) < LEAST_PLC_DAYS:
        return Saving(
            len(plc),
            f"There are too few days to compare with. It takes {LEAST_PLC_DAYS} whole days under the PLC, "
            f"with every machine metered and the outdoor temperature measured; the journal has {len(plc)}.",
        )
    compared = [day for day in complete if day.date in ehubds and _resembles(day, plc)]
    left_out = len(ehubds) - len(compared)
    if len(compared) < LEAST_EHUBD_DAYS:
        return Saving(
            len(plc),
            f"There are too few days to compare. It takes {LEAST_EHUBD_DAYS} whole days under ehubd, with "
            f"weather and comfort bands like those of the PLC's days; this period has {len(compared)}.",
            left_out_days=left_out,
        )
    drivers = _drivers([*plc, *compared], by_date)
    drivers = drivers[:, _usable(drivers[: len(plc)])]
    baseline, doubt = _predict(drivers[: len(plc)], plc, drivers[len(plc) :])
    amount = float(baseline.sum() - _costs(compared).sum())
    costs = dict(zip((day.date for day in compared), baseline.tolist(), strict=True))
    return Saving(len(plc), "", amount, amount - doubt, amount + doubt, costs, left_out)


def _costs(days: Sequence[Day]) -> Array:
    return np.array([day.cost / day.metered for day in days])


def _resembles(day: Day, plc: Sequence[Day]) -> bool:
    def within(value: float, seen: list[float], slack: float) -> bool:
        return min(seen) - slack <= value <= max(seen) + slack

    weather = within(day.ambient_c, [other.ambient_c for other in plc], UNLIKE_AMBIENT_K)
    return weather and within(day.wanted_c[1], [other.wanted_c[1] for other in plc], UNLIKE_BAND_K)


def _drivers(days: Sequence[Day], by_date: dict[date, Day]) -> Array:
    """Return (days, drivers), times each day's price. The drivers that matter most come first."""
    rows = []
    for day in days:
        before = by_date.get(day.date - ONE_DAY, day)
        cold_k = max(HEATING_LIMIT_C - day.ambient_c, 0)
        was_cold_k = cold_k if math.isnan(before.ambient_c) else max(HEATING_LIMIT_C - before.ambient_c, 0)
        was_wanted_c, wanted_c, next_wanted_c = day.wanted_c
        first = [1, cold_k, wanted_c, was_wanted_c, next_wanted_c, day.irradiance_w_m2]
        rows.append([*first, day.date.weekday() >= SATURDAY, was_cold_k, cold_k**2])
    drivers = np.array(rows, float)
    known = np.isfinite(drivers)
    usual = np.nansum(drivers, axis=0) / np.maximum(known.sum(axis=0), 1)
    return np.asarray(np.where(known, drivers, usual) * np.array([[day.price_per_kwh] for day in days]))


def _usable(drivers: Array) -> list[int]:
    """Choose the columns that add something, and at most one for two days. Costs have no say in this."""
    scaled = drivers / np.maximum(np.linalg.norm(drivers, axis=0), 1e-12)
    chosen: list[int] = []
    for column in range(drivers.shape[1]):
        adds = np.linalg.matrix_rank(scaled[:, [*chosen, column]], tol=1e-4) > len(chosen)
        if adds and len(chosen) < len(drivers) // 2:
            chosen.append(column)
    return chosen


def _predict(learnt: Array, plc: Sequence[Day], asked: Array) -> tuple[Array, float]:
    """Return the baseline's cost of each asked day, and half the width of the interval of their sum.

    The sum errs because the coefficients are uncertain, and because each day has chance of its own.
    """
    inverse, costs = np.linalg.pinv(learnt), _costs(plc)
    residuals = costs - learnt @ (inverse @ costs)
    freedom = len(plc) - learnt.shape[1]
    weights = asked.sum(axis=0) @ inverse
    variance = residuals @ residuals / freedom * (len(asked) + weights @ weights)
    correlation = _day_to_day(residuals, plc)
    variance *= (1 + correlation) / (1 - correlation)
    return asked @ (inverse @ costs), float(stdtrit(freedom, (1 + CONFIDENCE) / 2) * math.sqrt(variance))


def _day_to_day(residuals: Array, days: Sequence[Day]) -> float:
    """Return how far one day's error repeats on the next. The more it does, the less the days tell."""
    pairs = np.flatnonzero(np.diff([day.date.toordinal() for day in days]) == 1)
    if not len(pairs) or not residuals.any():
        return 0.0
    correlation = np.mean(residuals[pairs] * residuals[pairs + 1]) / np.mean(residuals**2)
    return float(np.clip(correlation, 0, _MOST_CORRELATION))
