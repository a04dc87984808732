"""A steady plant is healthy. One that has really stopped or stuck is still found."""

from datetime import UTC, datetime, timedelta
from itertools import pairwise

import numpy as np
import pytest

from ehubd import Loop
from ehubd.loop.plant_view import PlantView
from ehubd.model.signals import Sample, Tick
from ehubd.site import Site

ROOM, TANK, LIFE = "house/zones/0", "hub/tank", "plc/life_counter"


def freeze(house, *keys):
    """Keep some readings, or all, at their next values."""
    kept = {}
    house.tamper = lambda now: now.update({key: kept.setdefault(key, now[key]) for key in keys or now})


def first_fault(rows):
    row = next(row for row in rows if row.faults)
    return row.hour - rows[0].hour, row.faults


@pytest.mark.parametrize(("ambient_c", "loss_kw_per_k"), [(-8, 0.15), (0, 0.11), (12, 0.2)])
def test_a_heavy_steady_house_raises_no_fault_and_keeps_control(house_with, ambient_c, loss_kw_per_k):
    house = house_with()
    house.ambient_c, house.loss_kw_per_k, house.kwh_per_k = ambient_c, loss_kw_per_k, 30
    rows = house.run(48)
    assert {fault for row in rows for fault in row.faults} == set()
    assert {len(row.commands) for row in rows} == {2}
    assert min(row.room_c for row in rows) > 20.9


def test_a_large_battery_that_serves_a_constant_load_is_no_stop():
    hub = {"load": {"typical_kw": 0.6}, "battery": {"capacity_kwh": 60, "max_kw": 5}, "grid": {}}
    document = {"version": 1, "name": "shed", "tariff": {"price_per_kwh": 0.3}, "hubs": {"hub": hub}}
    loop = Loop(Site.model_validate(document | {"control": {"step_minutes": 60, "horizon_steps": 4}}))
    for minute in range(0, 180, 5):
        readings = {
            "hub/load": 0.6,
            "hub/battery": -0.6,
            "hub/grid": 0,
            "hub/charge": round(80 - minute / 60),
        }
        loop.step(datetime(2021, 1, 11, tzinfo=UTC) + timedelta(minutes=minute), readings)
        assert not [fault for fault in loop.faults if fault.startswith("plc")]


@pytest.mark.parametrize("seconds", [30, 300])
def test_a_stop_is_found_without_any_noise_by_a_command_that_goes_unanswered(house_with, seconds):
    house = house_with(seconds=seconds)
    house.run(3)
    freeze(house)
    hours, (fault,) = first_fault(house.run(2))
    assert (hours <= 0.6, "STOP" in fault) == (True, True)


@pytest.mark.parametrize(("key", "within_hours"), [(TANK, 9), (ROOM, 30)])
def test_a_stuck_thermometer_is_found_before_it_does_harm(house_with, key, within_hours):
    house = house_with()
    house.run(3)
    house.ambient_c = -5
    freeze(house, key)
    rows = house.run(within_hours)
    assert first_fault(rows)[1][0].startswith(f"sensor {key}: is stuck")
    assert all(30 < row.tank_c < 60 and 20 < row.room_c < 26 for row in rows)


def test_a_meter_that_lags_does_not_end_the_trial_of_a_stuck_tank(house_with):
    house = house_with(hub={"boiler": {"max_electric_kw": 3}}, seconds=30)
    boiler_kw, tank_c = [0] * 3, 42
    house.tank_c = tank_c

    def tamper(readings):
        boiler_kw.append(readings["hub/boiler"])
        readings.update({TANK: tank_c, "hub/boiler": boiler_kw[-3], ROOM: 21.4 + len(boiler_kw) % 2 / 10})

    house.tamper = tamper
    assert first_fault(house.run(3))[1] == [f"sensor {TANK}: is stuck at {tank_c:g}"]
    assert sum(before == 0 < after for before, after in pairwise(boiler_kw)) == 1


def life_problems(site, period, life_at, seconds, noise_k, stop_at=np.inf):
    """Return the times at which the PLC is taken to have stopped."""
    view, random, found, samples = PlantView(site), np.random.default_rng(0), [], {}
    for now in np.arange(0, seconds, period).tolist():
        if now < stop_at:
            values = {LIFE: life_at(now), ROOM: 21.5, TANK: round(40 + random.normal(0, noise_k), 2)}
            samples = {key: Sample(value) for key, value in (values | {"hub/heat_pump": 0.0}).items()}
        view.update(samples, {}, Tick(now, datetime(2021, 1, 11, tzinfo=UTC), period), ())
        found += [now] if view.plc.problem else []
    return found


@pytest.mark.parametrize("noise_k", [0, 0.03])
@pytest.mark.parametrize(
    ("period", "clock"), [(1, 1), (1.0065, 1), (1.001, 0.5), (2, 1), (60, 2), (5.02, 0.1)]
)
def test_a_clock_bit_in_step_with_the_passes_is_no_stop(house_with, period, clock, noise_k):
    def bit(now):
        return float((now + 0.01) % clock < clock / 2)

    assert life_problems(house_with().site, period, bit, 600 * period, noise_k) == []


def test_a_counter_that_wraps_in_step_with_the_passes_is_no_stop(house_with):
    assert life_problems(house_with().site, 60.2, lambda now: now // 1 % 60, 7200, 0) == []


@pytest.mark.parametrize(
    ("life_at", "noise_k"),
    [(lambda now: float(now % 1 < 0.5), 0.03), (lambda now: now // 1 % 2, 0), (float, 0)],
)
def test_a_real_stop_is_found_within_the_life_seconds(house_with, life_at, noise_k):
    assert 140 < life_problems(house_with().site, 1, life_at, 200, noise_k, stop_at=120)[0] <= 150
