"""A room that dips below its band while its hub cools, and a humidity sensor that sticks."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from ehubd import Loop

DAWN = datetime(2021, 7, 15, 4, tzinfo=UTC)
SOUTH, STORE = "main/zones/south", "main/zones/store"
COOLING = {SOUTH: 25.5, STORE: 24, "plant/changeover": 1}


def run(site, minutes, readings_at, ambient_c=30):
    """Return the commands and the faults of each pass of five minutes."""
    loop, rows = Loop(site), []
    for minute in range(0, minutes, 5):
        tanks_c = {"plant/tank": 36 + minute % 10 / 50, "plant/cold_tank": 14 + minute % 10 / 50}
        readings = COOLING | tanks_c | readings_at(minute)
        commands = loop.step(DAWN + timedelta(minutes=minute), readings, {"ambient_c": [ambient_c] * 16})
        rows.append((commands, loop.faults))
    return rows


@pytest.mark.parametrize(
    ("store_c", "ambient_c", "cools"), [(20.6, 30, True), (19.9, 30, False), (20.6, 20, False)]
)
def test_only_a_slight_dip_that_will_pass_leaves_the_hub_cooling(office, store_c, ambient_c, cools):
    rows = run(office(), 5, lambda _: {STORE: store_c, "main/dew_point": 12}, ambient_c)
    assert rows[0][0]["plant/changeover"] == cools


def test_a_room_that_stays_cold_against_its_model_gets_heat(office):
    rows = run(office(), 400, lambda _: {STORE: 20.4, "main/dew_point": 12})
    assert 2 < [commands.get("plant/changeover") for commands, _ in rows].index(0) / 12 < 5.1


@pytest.mark.parametrize(("key", "value"), [("main/humidity", 45), ("main/dew_point", 12)])
def test_a_noisy_reading_that_sticks_is_found_within_the_hour(office, key, value):
    values = np.random.default_rng(1).normal(value, 0.2, 24).round(1).tolist()
    rows = run(office(), 180, lambda minute: {key: values[min(minute // 5, 23)]})
    assert not rows[23][1]
    assert rows[-1][1] == [f"sensor {key}: is stuck at {values[-1]:g}"]
    assert SOUTH not in rows[-1][0]


def test_a_humidity_that_ignores_its_rooms_is_stuck(office):
    rows = run(office(), 120, lambda minute: {"main/humidity": 45, SOUTH: 24 + minute / 20})
    assert rows[-1][1] == ["sensor main/humidity: is stuck at 45"]


def test_steady_air_is_no_fault_but_the_guard_errs_dry_until_the_reading_moves(office):
    rows = run(
        office(),
        800,
        lambda minute: {"main/dew_point": 12 + (minute > 780) / 10, SOUTH: 25.5 + minute % 10 / 50},
    )
    assert not any(faults for _, faults in rows)
    assert [rows[at][0][SOUTH] for at in (6, 48, -1)] == [1, pytest.approx((25.5 - 23) / 4, abs=0.01), 1]
