from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from ehubd.config.planning import Control
from ehubd.errors import InputError
from ehubd_hil.simulation.weather import ForecastErrors, read_weather, weather_between

START = datetime(2021, 1, 1, tzinfo=UTC)


def weather(tmp_path, cells, first_hour=0, hours=12):
    rows = (f"{START + timedelta(hours=hour):%FT%TZ},{cell}\n" for hour, cell in enumerate(cells))
    (path := tmp_path / "weather.csv").write_text("time,ambient_c\n" + "".join(rows))
    start = START + timedelta(hours=first_hour)
    return weather_between(read_weather(path), start, start + timedelta(hours=hours), path)


def test_means_stand_in_the_middle_of_their_hour_and_short_gaps_are_bridged(tmp_path):
    found = weather(tmp_path, [0, 1, "", "", *range(4, 12)])
    assert found.seconds[0] == START.timestamp() + 1800
    assert np.interp(START.timestamp() + 3 * 3600, found.seconds, found.ambient_c) == pytest.approx(2.5)
    assert not found.irradiance_w_m2.any()


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ([1] * 5, "covers 2021-01-01 00:00 to 2021-01-01 05:00 UTC, but the run needs"),
        ([1] * 4 + [""] * 4 + [1] * 16, "has no ambient_c from 2021-01-01 04:00 to 2021-01-01 08:00"),
        ([1] * 4 + [99] * 3 + [1] * 17, "ambient_c is 99 °C at 2021-01-01 04:00"),
    ],
)
def test_faults_are_refused_only_within_the_period(tmp_path, cells, cause):
    with pytest.raises(InputError, match=cause):
        weather(tmp_path, cells)
    assert set(weather(tmp_path, cells, hours=3).ambient_c) == {1}


def test_forecast_errors_are_unbiased_and_grow_with_the_lead():
    errors = ForecastErrors(Control(), np.random.default_rng(0))
    ambient_k, sun = np.array([errors.forecast([0] * 24, [100] * 24) for _ in range(4000)]).transpose(1, 0, 2)
    assert ambient_k.std(axis=0)[[0, -1]] == pytest.approx([0.59, 1.49], rel=0.12)
    assert sun[:, -1].std() == pytest.approx(35, rel=0.15)
    assert abs(ambient_k.mean()) < 0.25
    assert sun.min() >= 0
