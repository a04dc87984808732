import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from ehubd.forecast.backtest import score
from ehubd.forecast.neural_net import NeuralNet

MONDAY = datetime(2026, 1, 5, tzinfo=UTC)
COLUMNS = ("--demand", "heat", "--ambient", "outside")


@pytest.fixture
def history(consumers, tmp_path):
    def write(days=24, per_day=24, demand=lambda k, kw: f"{kw:.2f}"):
        rows = (
            f"{MONDAY + timedelta(k / per_day)},{demand(k, demand_kw)},{ambient_c:.2f}\n"
            for k, (ambient_c, demand_kw) in enumerate(zip(*consumers(days, per_day), strict=True))
        )
        (path := tmp_path / "history.csv").write_text("time,heat [kW],outside\n" + "".join(rows))
        return path

    return write


def test_the_score_is_the_rmse_over_all_leads_and_known_steps():
    demand_kw = np.array([8, 8, 10, 10, np.nan, 10])
    result = score(iter([(np.array([2, 3, 4]), np.array([[11, 12], [9, 99], [99, 8]]))]), demand_kw, 2)
    assert result.cv_rmse_percent == pytest.approx(10 * np.sqrt(10 / 4))
    assert result.by_lead_percent == pytest.approx((10, 20))
    assert result.persistence_cv_rmse_percent == pytest.approx(10 * np.sqrt(12 / 4))


def test_the_neural_net_learns_what_no_line_can():
    inputs = np.column_stack([np.ones(500), np.random.default_rng(0).uniform(-1, 1, (500, 2))])
    targets = inputs[:, 1] * inputs[:, 2]
    neural_net = NeuralNet.blank(3).trained(inputs, targets, np.ones(500), decay=0, rounds=1500)
    assert np.std(neural_net(inputs) - targets) < 0.15 * np.std(targets)


@pytest.mark.parametrize(("per_day", "minutes"), [(8, 180), (24, 60), (288, 15)])
def test_the_model_beats_yesterdays_profile_at_any_step(ehubd, history, per_day, minutes):
    path = history(per_day=per_day)
    status, out, _ = ehubd("backtest", path, *COLUMNS, "--test-from", "2026-01-24", "--json")
    result = json.loads(out)
    assert (status, result["step_minutes"], result["leads"][-1]["hours"]) == (0, minutes, 12)
    assert result["forecasts"] == 4.5 * 24 * 60 / minutes + 1
    assert result["cv_rmse_percent"] < 0.4 * result["persistence_cv_rmse_percent"]


def test_gaps_are_reported_and_not_scored(ehubd, history):
    path = history(demand=lambda k, kw: "" if 500 <= k < 530 else kw)
    status, out, err = ehubd("backtest", path, *COLUMNS, "--test-from", "2026-01-24")
    assert (status, "1 gap(s), 30 h" in err) == (0, True)
    assert float(next(line for line in out.splitlines() if "all leads" in line).split()[-1]) < 10


def test_a_model_no_better_than_persistence_gets_a_warning(ehubd, history):
    path = history(days=4, demand=lambda k, kw: k % 24)
    assert "does not beat yesterday's" in ehubd("backtest", path, *COLUMNS, "--test-from", "2026-01-08")[2]


@pytest.mark.parametrize(
    ("file", "words", "cause"),
    [
        ({}, ["--test-from", "2026-01-05"], "no demand before --test-from"),
        ({}, ["--test-from", "0001-01-01"], "no demand before --test-from"),
        ({}, ["--test-from", "2027-01-01"], "the data run from 2026-01-05 00:00 to 2026-01-09 00:00"),
        ({}, ["--test-from", "1/2/26"], "expected a date"),
        ({}, ["--demand", "load"], "has no column 'load'"),
        ({}, ["--demand", "outside"], "the same column"),
        ({}, ["--step-minutes", "30"], "between 60 and 240"),
        ({"per_day": 1}, [], "a step of 4 h or less"),
        ({"demand": lambda k, kw: 0}, [], "must be above zero"),
        ({"demand": lambda k, kw: kw if k < 72 else ""}, [], "no demand to compare with"),
    ],
)
def test_bad_input_is_explained(ehubd, history, file, words, cause):
    status, out, err = ehubd(
        "backtest", history(days=4, **file), *COLUMNS, "--test-from", "2026-01-08", *words
    )
    assert (status, out) == (2, "")
    assert cause in err


def test_a_year_of_district_heating(ehubd, shared):
    path = shared / "data/heat-demand-2014-2015.csv"
    words = ("--demand", "load", "--ambient", "temp", "--test-from", "2015-01-01", "--json")
    result = json.loads(ehubd("backtest", path, *words)[1])
    assert result["cv_rmse_percent"] < 7.2
    assert result["persistence_cv_rmse_percent"] == pytest.approx(12.2, abs=0.05)
