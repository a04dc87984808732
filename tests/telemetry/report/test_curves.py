import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ehubd.telemetry.report import Chart, Line
from ehubd.telemetry.report.curves import arrange, thin


@given(st.integers(1, 5000), st.integers(1, 50), st.integers(0, 99))
def test_thinning_keeps_ends_extremes_and_gaps(count, buckets, seed):
    random = np.random.default_rng(seed)
    y = random.normal(size=count + 1)
    y[random.integers(len(y))] = np.nan
    keep = thin([y], buckets)
    assert len(keep) <= 4 * buckets + 1
    assert (keep[0], keep[-1]) == (0, count)
    assert (np.nanmin(y[keep]), np.nanmax(y[keep])) == (np.nanmin(y), np.nanmax(y))
    assert np.isnan(y[keep]).any()


def rooms(buildings, each):
    lines = [Line(f"{b}/{r}", [0, 1], [r, b], group=str(b)) for b in range(buildings) for r in range(each)]
    return arrange(Chart("", "", lines))


def test_a_few_rooms_get_a_colour_each_and_many_one_a_building():
    assert len({curve.color for curve in rooms(1, 7)[0]}) == 7
    curves, keys = rooms(5, 7)
    assert len(curves) == 35
    assert [key.label for key in keys] == list("01234")
    assert len({curve.color for curve in curves}) == 5


def test_a_crowd_becomes_its_mean_and_range():
    (curve,), (key,) = rooms(21, 3)
    assert key.label == "all 63: mean and range"
    assert curve.y.tolist() == [1, 10]
    assert [side.tolist() for side in curve.spread] == [[0, 0], [2, 20]]


def test_values_must_fit_their_positions():
    with pytest.raises(ValueError, match="3 positions"):
        arrange(Chart("", "", [Line("a", [0, 1, 2], [1, 2])]))
