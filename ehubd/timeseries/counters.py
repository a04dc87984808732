"""Turn amounts of energy into mean rates: a counter's readings, or one amount for each interval."""

import numpy as np

from ehubd.timeseries.series import Floats, Series

_SURE_RISES = 48
_IDLE_COUNTER_KWH = 1000.0


def is_counter(values: Floats, stated_energy: bool) -> bool:
    """Tell a counter, which only rises or starts again, from values that go up and down.

    Where no unit speaks of energy, it takes many rises, and uneven ones, to be sure.
    """
    known = values[np.isfinite(values)]
    changes = np.diff(known)
    rises, falls = changes[changes > 0], np.flatnonzero(changes < 0)
    if not stated_energy and (len(rises) < _SURE_RISES or np.ptp(rises) <= 1e-6 * rises.max()):
        return False
    if len(rises) < 2:  # an idle counter, or a steady demand
        return len(known) > 1 and not len(falls) and bool(known[0] > _IDLE_COUNTER_KWH)
    share = len(rises) / (len(rises) + len(falls))
    resets = np.count_nonzero(known[falls + 1] <= 0.5 * known[falls])
    only_resets = resets >= 0.9 * len(falls)
    return bool(share >= 0.98 or (only_resets and share >= (0.7 if stated_energy else 0.9)))


def counter_rates(times: Floats, readings: Floats, at_end: bool) -> tuple[Floats, int]:
    """Return the rise an hour between readings, and how often the counter fell.

    What was used while the counter started again is unknown, as is the way back from a dropout.
    """
    known = np.flatnonzero(np.isfinite(readings))
    changes = np.diff(readings[known])
    moves = np.flatnonzero(changes)
    fall, following = moves[:-1], moves[1:]
    usual = np.median(changes[changes > 0]) if (changes > 0).any() else 0.0
    way_back = following[(changes[fall] < -3 * usual) & (changes[following] >= -changes[fall])]
    fell = changes < 0
    changes[fell] = changes[way_back] = np.nan
    rates = np.full(len(readings), np.nan)
    rates[known[1:] if at_end else known[:-1]] = changes * 3600 / np.diff(times[known])
    return rates, int(np.count_nonzero(fell))


def interval_rates(times: Floats, amounts: Floats, at_end: bool) -> Floats:
    """Divide each amount by the hours of its row's interval."""
    starts, ends = Series(times, {}, at_end).intervals(times)
    return amounts * 3600 / (ends - starts)
