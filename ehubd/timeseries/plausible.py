"""Recognise what is no measurement: a logger's code, a spike, a row from a clock that was reset."""

import numpy as np
from numpy.typing import NDArray

from ehubd.timeseries.series import Floats

Mask = NDArray[np.bool_]

# The ends of 16- and 32-bit registers, also in tenths and hundredths, and rows of nines.
_REGISTERS = np.array([32767, -32767, -32768, 65534, 65535, 2**31 - 1, -(2**31), 2**32 - 1], float)
_NINES = np.array([999.9, 9999, 9999.9, 99999, 999999, 9999999], float)
_CODES = np.concatenate([_REGISTERS, _REGISTERS / 10, _REGISTERS / 100, _NINES, -_NINES, [-999, -99.9, -99]])
_PRICE_CODES = np.concatenate([_REGISTERS, _NINES[1:], -_NINES[1:], [-999]])
_LEAST_SPIKE_K = 15.0
_SAMPLE = 100_000
_DAY = 86400.0


def error_codes(written: Floats, is_price: bool = False, usual: float | None = None) -> Mask:
    """Mark values such as -999 and 65535, where they stand apart from all others and from a `usual` one."""
    codes = _PRICE_CODES if is_price else _CODES
    coded: Mask = (written <= codes[codes < 0].max()) | (written >= codes[codes > 0].min())
    coded[coded] = np.isin(written[coded], codes)
    if coded.any() and len(others := np.append(written[~coded & np.isfinite(written)], usual or [])):
        low, high = np.quantile(others, [0.002, 0.998], method="nearest")
        coded &= (written > 1.5 * max(high, 0)) | (written < 1.5 * min(low, 0))
    return coded


def power_spikes(values: Floats) -> Mask:
    """Mark the few values that are many times all the others. A peak that recurs is no spike."""
    sizes = np.abs(values)
    running = sizes[sizes > 0]
    if len(running) < 6:
        return np.zeros(len(values), bool)
    few = min(max(3, len(running) // 500), len(running) // 6)
    usual_peak = np.partition(running, -few - 1)[-few - 1]
    # A short series says less about what is usual.
    return np.asarray(sizes > (5 if len(running) >= 200 else 20) * usual_peak)


def temperature_spikes(values_c: Floats) -> Mask:
    """Mark up to two values in a row that leave their neighbours by far more than the series ever moves."""
    spikes, known = np.zeros(len(values_c), bool), np.flatnonzero(np.isfinite(values_c))
    if len(known) < 5:
        return spikes
    values_c = values_c[known]
    moves_k = np.abs(np.diff(values_c))
    limit_k = max(_LEAST_SPIKE_K, 10 * float(np.median(moves_k[:_SAMPLE])))
    jumps = np.flatnonzero(moves_k > limit_k)
    suspects = np.union1d(jumps, jumps + 1)
    windows = values_c[np.clip(suspects, 2, len(known) - 3)[:, None] + np.arange(-2, 3)]
    spikes[known[suspects]] = np.abs(values_c[suspects] - np.median(windows, axis=1)) > limit_k
    return spikes


def stray_times(times: Floats) -> Mask:
    """Mark the few rows whose stamps lie far from all the others, as after a logger lost its clock."""
    ordered = times if (np.diff(times) >= 0).all() else np.sort(times[np.isfinite(times)])
    count, gaps = len(ordered), np.diff(ordered)
    if count < 12:
        return np.zeros(len(times), bool)
    few, first, last = max(3, count // 100), -np.inf, np.inf
    far = max(7 * _DAY, (ordered[-few - 1] - ordered[few]) / 2, 20 * float(np.median(gaps[:_SAMPLE])))
    for at in np.flatnonzero(gaps > min(far, 5 * 365 * _DAY)).tolist():
        most = count // 3 if gaps[at] > 5 * 365 * _DAY else few
        if at + 1 <= most:
            first = ordered[at + 1]
        elif count - at - 1 <= most:
            last = min(last, ordered[at])
    return np.asarray((times < first) | (times > last))
