from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ehubd.errors import InputError
from ehubd.timeseries import Series, bridge

EPOCH, HOUR, NAN = datetime.fromtimestamp(0, UTC), timedelta(hours=1), np.nan


def series(hours, values, **more):
    return Series(3600 * np.array(hours, dtype=float), {"x": np.array(values, dtype=float)}, **more)


def test_means_leave_gaps_and_both_ends_missing():
    means = series([0, 1, 2, 5, 6], [1, 2, 3, 4, 5]).means("x", EPOCH - HOUR, HOUR, 9)
    assert_allclose(means, [NAN, 1, 2, 3, NAN, NAN, 4, 5, NAN])


def test_finer_steps_repeat_and_coarser_steps_average():
    hourly = series([0, 1, 2, 3], [1, 2, 3, NAN])
    assert_allclose(hourly.resample(HOUR / 2).values["x"], [1, 1, 2, 2, 3, 3, NAN, NAN])
    assert_allclose(hourly.resample(2 * HOUR).values["x"], [1.5, 3])


def test_stamps_at_the_end_describe_the_interval_before():
    assert_allclose(series([1, 2, 3], [1, 2, 3], at_end=True).means("x", EPOCH, HOUR, 4), [1, 2, 3, NAN])


def test_a_change_of_logging_rate_is_no_gap():
    hours = [*range(6), *np.arange(6, 24, 0.25)]
    assert series(hours, np.ones(len(hours))).gaps("x") == []


def test_a_value_logged_on_change_holds_as_long_as_the_user_says():
    log = series([0, 0.1, 0.2, 9, 9.1], [1, 0, 5, 0, 1], max_gap_seconds=86400)
    assert log.means("x", EPOCH + 4 * HOUR, HOUR, 1) == [5]


@pytest.mark.parametrize("seed", range(10))
def test_means_of_uneven_steps_keep_the_energy(seed):
    rng = np.random.default_rng(seed)
    hours, values = np.cumsum(np.append(0, rng.uniform(0.01, 0.5, 300))), rng.uniform(0, 9, 301)
    energy = np.diff(np.minimum(hours, 48)) @ values[:-1]
    assert series(hours, values).means("x", EPOCH, HOUR, 48).sum() == pytest.approx(energy)


def test_samples_interpolate_but_not_across_gaps():
    samples = series([0, 1, 2, 6], [0, 2, 4, 9]).samples("x", 3600 * np.array([-1, 0.5, 2, 3, 6, 7]))
    assert_allclose(samples, [NAN, 1, 4, NAN, 9, NAN])


def test_bridge_fills_only_short_inner_runs():
    values = np.array([NAN, 1, NAN, 3, NAN, NAN, 6, NAN])
    assert_allclose(bridge(values, 1), [NAN, 1, 2, 3, NAN, NAN, 6, NAN])


def test_an_absurd_grid_is_refused():
    with pytest.raises(InputError, match="limit"):
        series([0, 1e6], [1, 2]).resample(timedelta(seconds=1))
