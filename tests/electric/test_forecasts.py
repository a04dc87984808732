"""The forecasts of load and generation."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from ehubd.forecast import Forecaster
from ehubd.model.state import Observation

MONDAY, STEP = datetime(2021, 6, 28, tzinfo=UTC), timedelta(minutes=30)
SUN = 800 * np.maximum(np.sin(2 * np.pi * (np.arange(48) - 12) / 48), 0)
SHADE = np.where(np.arange(48) < 20, 0.3, 1.0)


def taught(site, fields, days=21):
    """Return a forecaster that has seen `fields(time, step of the day)` until Monday."""
    forecaster = Forecaster(site)
    for number in range(48 * days):
        time = MONDAY - timedelta(days=days) + number * STEP
        forecaster.observe(Observation(time=time + STEP, minutes=30, **fields(time, number % 48)))
    return forecaster


def test_without_readings_the_site_file_and_the_irradiance_stand_in(home):
    forecast = Forecaster(home()).forecast(MONDAY, (np.zeros(48), SUN))
    assert forecast.series["load_kw"]["home"] == (1,) * 48
    assert forecast.series["pv_kw"]["home"] == pytest.approx(4 * 0.85 * SUN / 1000)


def test_workdays_are_told_from_weekends_and_a_meters_code_is_left_out(home):
    def load(time, step):
        kw = 3 if time.weekday() < 5 and 16 <= step < 34 else 1
        return {"load_kw": {"home": 65535 if time == MONDAY - STEP else kw}}

    load_kw = taught(home(), load).forecast(MONDAY).series["load_kw"]["home"]
    assert (load_kw[0], load_kw[24]) == pytest.approx((1, 3), abs=0.15)


def test_shade_is_learned_and_follows_the_forecast_irradiance(home):
    def seen(time, step):
        sun = SUN[step] * (0.4 + 0.2 * (time.day % 4))
        return {"irradiance_w_m2": sun, "pv_kw": {"home": 0.004 * sun * SHADE[step]}}

    pv_kw = taught(home(), seen).forecast(MONDAY, (np.zeros(48), SUN / 2)).series["pv_kw"]["home"]
    assert pv_kw == pytest.approx(0.002 * SUN * SHADE, abs=0.04)


def test_curtailed_steps_teach_nothing(home):
    def seen(time, step):
        held_back = time.day % 2
        return {"pv_kw": {"home": 0.004 * SUN[step] * (1 - held_back)}, "curtailed": {"home": held_back}}

    assert taught(home(), seen).forecast(MONDAY).series["pv_kw"]["home"] == pytest.approx(
        0.004 * SUN, abs=0.01
    )


@pytest.mark.slow
@pytest.mark.parametrize("subject", ["--load=Overall_Consumption_Calc_kW", "--pv=Generation_kW"])
def test_both_beat_yesterdays_profile_in_aargau(ehubd, shared, subject):
    file, options = (
        shared / "data/pv-and-load-aargau-2019.csv",
        ["--timezone=Europe/Zurich", "--stamps=end", "--step-minutes=60"],
    )
    status, out, _ = ehubd("backtest", file, subject, "--test-from=2019-09-01", *options, "--json")
    result = json.loads(out)
    assert status == 0
    assert result["cv_rmse_percent"] < 0.92 * result["persistence_cv_rmse_percent"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [(["--demand=a"], "--demand needs --ambient"), (["--load=a", "--irradiance=b"], "goes only with --pv")],
)
def test_backtest_refuses_options_that_do_not_go_together(ehubd, words, cause):
    status, _, err = ehubd("backtest", "file.csv", "--test-from=2019-09-01", *words)
    assert (status, cause in err) == (2, True)
