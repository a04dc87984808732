"""Open windows."""

from statistics import fmean

import numpy as np
import pytest

from ehubd.loop.plant_view import PlantView

ROOM = "house/zones/0"


def aired(house, hours):
    house.windows = {ROOM}
    rows = house.run(hours)
    house.windows = set()
    return rows


@pytest.mark.parametrize(
    ("valve", "seconds"), [("percent", 5), ("percent", 300), ("thermostat", 60), ("setpoint", 60)]
)
def test_an_open_window_gets_no_extra_heat(house_with, valve, seconds):
    house = house_with(valve=valve, seconds=seconds)
    house.run(0.25 if seconds == 5 else 3.25)
    before = fmean(row.opening for row in house.run(1.5))
    rows = aired(house, 0.5)
    assert fmean(row.opening for row in rows[len(rows) // 6 :]) <= before + 0.05 < 0.8
    assert house.run(2)[-1].room_c > 20.7


@pytest.mark.parametrize("method", ["extrapolation", "kalman"])
def test_the_next_plan_does_not_take_the_dip_for_a_cold_room(house_with, method):
    house = house_with(estimator={"method": method})
    house.run(3.6)
    aired(house, 0.4)
    assert house.loop._cycle.snapshot.buildings["house"].zones_c["0"] > 21


def test_a_window_that_stays_open_gets_full_heat_within_the_hour(house_with):
    house = house_with()
    house.run(3)
    assert {row.opening for row in aired(house, 2.5)[15:]} == {1}


def test_below_its_hard_limit_a_room_is_heated_whatever_its_window(house_with):
    house = house_with(zone={"hard_min_c": 19})
    house.run(3)
    assert {row.opening for row in aired(house, 0.5) if row.room_c < 19} == {1}


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("step_k", [0.5, 1])
def test_a_coarse_sensor_in_a_cooling_room_is_no_window(house_with, seed, step_k):
    random, watch = np.random.default_rng(seed), PlantView(house_with().site).windows[ROOM]
    k_per_hour = random.uniform(0, 0.7)
    for minute in range(300):
        room_c = 22 - k_per_hour * minute / 60 + random.normal(0, 0.05)
        watch.update(step_k * round(room_c / step_k), 0.5, 21, 60 * minute)
        assert not watch.is_open


def test_a_light_room_that_coasts_into_its_setback_is_no_window(house_with):
    watch = PlantView(house_with().site).windows[ROOM]
    for minute in range(120):
        room_c = 19.1 + 2.4 * np.exp(-max(minute - 30, 0) / 10)
        watch.update(round(room_c, 1), float(minute < 30), 21 if minute < 30 else 19, 60 * minute)
        assert not watch.is_open
