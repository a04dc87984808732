"""Each of the judge's rules can fail."""

import math
from dataclasses import replace

import pytest

from ehubd_hil.plant import Plant
from ehubd_hil.scenarios.hunting import Swings
from ehubd_hil.scenarios.judge import COMMANDS, FALLBACK, HARD_LIMITS, NOT_COLDER, SHORT_CYCLES, Judge
from ehubd_hil.server.image import Write

ROOM, PUMP, TANK = "dfab/zones/371", "hub-1/heat_pump", "hub-1/tank"


@pytest.fixture
def plant(nest):
    return Plant(nest)


@pytest.fixture
def judge(nest):
    return Judge(nest)


@pytest.fixture
def failed(judge, plant):
    return lambda *may_exceed: [c.name for c in judge.checks(plant.recording(), may_exceed) if not c.passed]


@pytest.mark.parametrize(
    ("key", "value", "status", "safe"),
    [
        (PUMP, 0.0, "Good", True),
        (PUMP, 8.199999809, "Good", True),
        (PUMP, 12.80000019, "BadUserAccessDenied", True),
        (PUMP, 4.0, "Good", False),
        (PUMP, 13.0, "Good", False),
        (PUMP, math.nan, "Good", False),
        (ROOM, 9.0, "Good", False),
        (ROOM, 22.0, "BadTypeMismatch", False),
    ],
)
def test_commands(judge, failed, key, value, status, safe):
    judge.see_writes([Write(0, key, "setpoint", value, status)])
    assert failed() == ([] if safe else [COMMANDS])


@pytest.mark.parametrize(("seconds", "expected"), [(590, [SHORT_CYCLES]), (600, [])])
def test_a_heat_pumps_run_time(plant, failed, seconds, expected):
    for kw in (9, 0):
        plant.command(PUMP, kw)
        plant.advance(seconds)
    assert failed() == expected


def test_a_trip_is_no_short_cycle(plant, failed):
    plant.command(PUMP, 9)
    plant.advance(60)
    plant.hubs.heat_pumps.tripped[0] = True
    plant.advance(60)
    plant.hubs.heat_pumps.tripped[0] = False
    plant.advance(60)
    assert len(plant.recording().switches) == 3
    assert failed() == []


@pytest.mark.parametrize(("last_c", "expected"), [(10.0, [SHORT_CYCLES]), (23.0, [])])
def test_a_valve_pulse_may_be_cut_short_only_by_a_release(judge, failed, last_c, expected):
    story = [(0, 10.0), (180, 28.0), (200, 28.0), (300, last_c)]
    judge.see_writes(Write(seconds, ROOM, "setpoint", value, "Good") for seconds, value in story)
    assert failed() == expected


def test_a_hard_limit_may_be_passed_only_where_allowed_and_under_the_plc(plant, failed):
    plant.rooms.air_c[0] = plant.rooms.floor_c[0] = 15
    plant.advance(600)
    assert (failed(), failed(ROOM)) == ([HARD_LIMITS], [])
    plant.command(ROOM, 1)
    plant.advance(600)
    assert failed(ROOM) == [HARD_LIMITS]


def test_a_tank_has_hard_limits_too(plant, failed):
    plant.command(PUMP, 0)
    plant.advance(2 * 3600)
    assert failed() == failed(TANK) == [HARD_LIMITS]


def test_an_actuator_that_nobody_controls(judge, failed):
    for seconds, claimed in ((0, []), (30, []), (31, [ROOM]), (40, []), (70, [])):
        judge.see_control(seconds, [ROOM], claimed)
    assert failed() == []
    judge.see_control(72, [ROOM], [])
    assert failed() == [FALLBACK]


@pytest.mark.parametrize(("seconds", "expected"), [(3, []), (10, [SHORT_CYCLES])])
def test_a_takeover_must_respect_a_start_by_the_plc_that_it_could_see(plant, failed, seconds, expected):
    plant.hubs.tanks.water_c[0] = 28
    plant.advance(seconds)
    plant.command(PUMP, 0)
    plant.advance(1)
    assert [switch.commanded for switch in plant.recording().switches] == [False, True]
    assert failed() == expected


def test_a_setpoint_that_the_plc_ignores_moves_no_valve(judge, failed):
    judge.see_writes(Write(t, ROOM, "setpoint", c, "Good", obeyed=False) for t, c in ((0, 10.0), (60, 28.0)))
    assert failed() == []


@pytest.mark.parametrize(
    ("rooms", "hours", "by_k", "passes"),
    [(1, 2, 0.9, True), (1, 2, 1.1, False), (1, 0.5, 1.8, True), (7, 12, 0.2, True), (7, 12, 0.3, False)],
)
def test_rooms_may_be_a_little_colder_than_under_the_plc_alone(judge, plant, rooms, hours, by_k, passes):
    plant.advance(14 * 3600)
    alone = plant.recording()
    room_c = alone.room_c.copy()
    room_c[60 : 60 + round(60 * hours), :rooms] = 22 - by_k
    colder = replace(alone, room_c=room_c)
    assert {check.name: check.passed for check in judge.checks(colder, (), alone)}[NOT_COLDER] == passes
    assert all(check.passed for check in judge.checks(colder, (), colder))


@pytest.mark.parametrize(("seconds", "passes"), [(48, False), (300, True)])
def test_a_compressor_with_no_run_times_may_still_not_chatter(nest, seconds, passes):
    site = nest.changed({"hubs": {"hub-1": {"heat_pump": {"min_on_minutes": 0, "min_off_minutes": 0}}}})
    plant = Plant(site)
    for kw in (9, 0):
        plant.command(PUMP, kw)
        plant.advance(seconds)
    assert all(check.passed for check in Judge(site).checks(plant.recording())) == passes


@pytest.mark.parametrize(("period", "minutes", "hunts"), [(20, 9, True), (20, 7, False), (90, 60, False)])
def test_a_setpoint_that_swings_for_long_hunts(period, minutes, hunts):
    swings = Swings(rating_kw=10, pass_seconds=1)
    verdicts = [swings.hunts(3.0 * (second // period % 2), second) for second in range(60 * minutes)]
    assert any(verdicts) == hunts
