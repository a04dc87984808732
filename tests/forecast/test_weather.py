import os
import time
from datetime import timedelta

import numpy as np
import pytest

from ehubd.errors import InputError
from ehubd.forecast import Forecaster
from ehubd.model.state import Observation

HOUR, STEP = timedelta(hours=1), timedelta(minutes=30)


def write(path, start, ambient, irradiance=200):
    rows = (f"{(start + k * HOUR).isoformat()},{value},{irradiance}\n" for k, value in enumerate(ambient))
    path.write_text("time,ambient_c,irradiance_w_m2\n" + "".join(rows))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "weather.csv"


@pytest.fixture
def from_file(nest, path, now):
    def make(**keys):
        weather = {"type": "file", "path": str(path), **keys}
        forecaster = Forecaster(nest.changed({"forecast": {"weather": weather}}))
        forecaster.refresh(now)
        return forecaster

    return make


def test_with_no_readings_the_status_says_that_the_weather_is_assumed(nest, now):
    forecast = Forecaster(nest).forecast(now)
    assert forecast.ambient_c == forecast.irradiance_w_m2 == (0,) * 24
    assert (forecast.status["weather"].source, forecast.status["weather"].stale) == ("assumed", False)


def test_a_first_reading_holds_but_its_sunshine_does_not_last_into_the_night(nest, now):
    forecaster = Forecaster(nest)
    forecaster.observe(Observation(time=now - timedelta(minutes=3), ambient_c=4.5, irradiance_w_m2=400))
    forecast = forecaster.forecast(now)
    assert forecast.ambient_c == (4.5,) * 24
    assert forecast.irradiance_w_m2[0] > 300
    assert forecast.irradiance_w_m2[-1] < 5


def test_persistence_follows_the_daily_course(nest, now):
    forecaster = Forecaster(nest)
    wave = np.cos(2 * np.pi * np.arange(-144, 24) / 48)
    ambient, sun = 2 + 4 * wave, 500 * wave.clip(0)
    for k in range(144):
        time = now + (k - 143) * STEP - timedelta(minutes=3)
        forecaster.observe(Observation(time=time, ambient_c=ambient[k], irradiance_w_m2=sun[k]))
    forecast = forecaster.forecast(now)
    assert forecast.ambient_c == pytest.approx(ambient[144:])
    assert forecast.irradiance_w_m2 == pytest.approx(sun[144:])
    assert forecast.status["weather"].source == "persistence"


def test_hourly_rows_become_smooth_half_hours(from_file, path, now):
    write(path, now - HOUR, range(20))
    forecast = from_file().forecast(now)
    assert forecast.ambient_c == pytest.approx(0.75 + np.arange(24) / 2)
    assert forecast.irradiance_w_m2 == (200,) * 24
    status = forecast.status["weather"]
    assert (status.source, status.stale, status.problem) == ("file", False, "")


def test_the_sensors_correct_the_first_hours_only(from_file, path, now):
    write(path, now - HOUR, [5] * 20)
    forecaster = from_file()
    forecaster.observe(Observation(time=now, ambient_c=2, irradiance_w_m2=20))
    forecast = forecaster.forecast(now)
    assert forecast.ambient_c[0] == pytest.approx(2, abs=0.4)
    assert forecast.ambient_c[-1] == pytest.approx(5, abs=0.2)
    assert forecast.irradiance_w_m2[0] < 90
    assert forecast.irradiance_w_m2[-1] == pytest.approx(200, abs=2)


def test_a_file_that_runs_out_gives_way_to_persistence_until_it_is_renewed(from_file, path, now):
    write(path, now, [5] * 10)
    forecaster = from_file()
    short = forecaster.forecast(now)
    assert short.ambient_c == (5,) * 24
    assert not short.status["weather"].stale
    assert "no ambient_c for 4 of the next 24 steps" in short.status["weather"].problem

    later = now + 30 * HOUR
    forecaster.observe(Observation(time=later, ambient_c=-3))
    stale = forecaster.forecast(later)
    assert stale.ambient_c == (-3,) * 24
    assert (stale.status["weather"].source, stale.status["weather"].stale) == ("persistence", True)

    write(path, later, [-4] * 14)
    forecaster.refresh(later)
    assert forecaster.forecast(later).ambient_c == (-4,) * 24
    assert not forecaster.forecast(later).status["weather"].stale


def test_a_stale_forecast_does_not_become_no_sun_at_a_site_without_sensors(from_file, path, now):
    write(path, now - 48 * HOUR, [5] * 48)
    forecast = from_file().forecast(now)
    assert forecast.status["weather"].stale
    assert forecast.irradiance_w_m2 == pytest.approx([200] * 24)


@pytest.mark.parametrize("spoil", [lambda path: path.unlink(), lambda path: path.write_text("")])
def test_a_lost_file_is_named_at_once_and_dropped_after_an_hour(from_file, path, now, spoil):
    write(path, now, [5] * 48)
    forecaster = from_file()
    spoil(path)
    for steps, stale in ((1, False), (3, True)):
        forecaster.refresh(now + steps * STEP)
        status = forecaster.forecast(now + steps * STEP).status["weather"]
        assert (status.stale, str(path) in status.problem) == (stale, True)
    with pytest.raises(InputError, match=r"weather\.csv"):
        forecaster.check()


def test_a_file_that_is_no_longer_renewed_expires(from_file, path, now):
    write(path, now, [5] * 48)
    os.utime(path, (time.time() - 5 * 3600,) * 2)
    forecaster = from_file(max_age_hours=6)
    assert not forecaster.forecast(now).status["weather"].stale
    status = forecaster.forecast(now + 2 * HOUR).status["weather"]
    assert (status.stale, status.problem) == (True, "the forecast is older than 6 h")
    assert status.age_seconds == pytest.approx(7 * 3600, abs=600)


def test_a_pipe_is_refused_and_not_waited_for(from_file, path, now):
    os.mkfifo(path)
    assert "not a regular file" in from_file().forecast(now).status["weather"].problem


def test_an_export_in_local_time_needs_its_zone_and_no_irradiance(from_file, path, now):
    rows = "".join(f"{13 + h // 24}.01.2026 {h % 24:02}:00;-1,5\r\n" for h in range(13, 25))
    path.write_text("Zeit;Außen [°C]\r\n" + rows, encoding="cp1252")
    with pytest.raises(InputError, match="timezone"):
        from_file(ambient_column="Außen").check()
    forecast = from_file(ambient_column="Außen", timezone="Europe/Zurich").forecast(now)
    assert forecast.ambient_c == (-1.5,) * 24
    assert forecast.status["weather"].problem == ""
