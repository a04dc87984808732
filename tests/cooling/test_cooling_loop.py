"""Cooling between plans: the changeover, the dew point and the machines."""

import itertools
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from ehubd import Loop
from ehubd.devices.cold.changeover import Changeover
from ehubd.forecast import Forecaster
from ehubd.loop import resume
from ehubd.loop.controllers.cold import changeover
from ehubd.loop.phases import Phases
from ehubd.loop.sensing.seasons import Season
from ehubd.model.signals import Sample, Tick

NOON = datetime(2021, 7, 15, 12, tzinfo=UTC)
SOUTH, STORE, DEW = "main/zones/south", "main/zones/store", "main/dew_point"
HOT = {SOUTH: 26.5, STORE: 26, DEW: 14, "plant/tank": 35, "plant/cold_tank": 16.5}
FOLLOWS_PLC = {"changeover": {"state": "i=1"}}


def stepper(site, usual=()):
    """Return a function that runs a loop for some more minutes, and returns the last commands."""
    loop, minutes = Loop(site), itertools.count()

    def step(changes=(), passes=1):
        for _ in range(passes):
            minute = next(minutes)
            readings = HOT | {"weather/ambient": 33 + minute % 2 / 10} | dict(usual) | dict(changes)
            commands = loop.step(NOON + timedelta(minutes=minute), readings)
        return commands

    step.loop = loop
    return step


def test_cooling_waits_for_its_minimum_time_and_valves_for_the_changeover(office):
    step = stepper(office({"changeover": {"min_hours": 1}}), {"plant/changeover": 0})
    assert step(passes=59)["plant/changeover"] == 0
    commands = step(passes=3)
    assert (commands["plant/changeover"], commands[SOUTH]) == (1, 0)
    commands = step({"plant/changeover": 1})
    assert (commands[SOUTH], commands[STORE]) == (1, 0)


def test_a_plant_that_does_not_report_its_changeover_is_taken_to_obey(office):
    assert stepper(office())(passes=2)[SOUTH] == 1


def test_a_changeover_by_the_plc_frees_the_valves_until_the_next_plan(office):
    step = stepper(office(FOLLOWS_PLC))
    assert step({"plant/changeover": 1})[SOUTH] == 1
    assert SOUTH not in step({"plant/changeover": 0})
    assert step({"plant/changeover": 0}, passes=31)[SOUTH] == 0


def test_a_rising_dew_point_throttles_a_valve_within_the_step(office):
    step = stepper(office(FOLLOWS_PLC), {"plant/changeover": 1})
    assert [step({DEW: dew_c}, passes=4)[SOUTH] for dew_c in (20, 22.5, 23.5, 24.5)] == [1, 0.5, 0.25, 0]


def test_humidity_counts_for_the_warmest_room(office):
    step = stepper(office(FOLLOWS_PLC), {"plant/changeover": 1, DEW: None})
    assert step({"main/humidity": 78.5})[SOUTH] == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("broken", [{DEW: None}, {DEW: None, "main/humidity": 0}])
def test_with_no_dew_point_the_plc_gets_the_radiant_zones(office, broken):
    step = stepper(office(FOLLOWS_PLC), {"plant/changeover": 1})
    assert SOUTH in step()
    commands = step(broken, passes=4)
    assert (SOUTH in commands, STORE in commands, "plant/chiller" in commands) == (False, True, True)


def test_no_cold_goes_to_a_room_near_its_lower_limit(office):
    step = stepper(office(FOLLOWS_PLC), {"plant/changeover": 1})
    openings = [step({SOUTH: room_c})[SOUTH] for room_c in np.arange(26.5, 21, -0.25)]
    assert (openings[0], openings[-1]) == (1, 0)


def test_a_reversible_heat_pump_is_not_told_to_heat_while_it_cools(office):
    step = stepper(office(FOLLOWS_PLC | {"chiller": {"reversible": True}}), {"plant/cold_tank": 17})
    commands = step({"plant/changeover": 1}, passes=12)
    assert ("plant/heat_pump" in commands, commands["plant/chiller"] > 0) == (False, True)


def test_a_chiller_can_take_a_temperature(office, handshake):
    setpoint = {"node": "i=2", "unit": "degC", "min": 5, "max": 25}
    actuator = {"type": "temperature", "setpoint": setpoint, "handshake": handshake, "safe_value": 14}
    site = office(FOLLOWS_PLC | {"chiller": {"actuator": actuator}})
    assert 10 < stepper(site)({"plant/changeover": 1})["plant/chiller"] < 17
    assert "plant/chiller" not in stepper(site)({"plant/changeover": 0})


@pytest.mark.parametrize("seed", range(20))
def test_no_weather_and_no_room_makes_the_changeover_chatter(seed):
    random, rule, season = np.random.default_rng(seed), Changeover(min_hours=6), Season("", True)
    cooling, changes = False, [0]
    for now in range(0, 10 * 86400, 1800):
        season.update(cooling, None, now)
        above_min_k = random.uniform(-0.1, 4, 2)
        wanted = changeover.wants_cooling(rule, season, random.uniform(10, 26), above_min_k.min(), now)
        assert not (wanted and above_min_k.min() < 0)
        if wanted != cooling:
            assert now - changes[-1] >= 6 * 3600 or (cooling and above_min_k.min() < 0)
            cooling, changes = wanted, [*changes, now]
    assert len(changes) > 10


@pytest.mark.parametrize(("minutes_off", "may_cool"), [(10, True), (90, False)])
def test_a_short_restart_keeps_the_time_since_the_last_changeover(office, minutes_off, may_cool):
    site = office()
    before, after = Phases(site, Forecaster(site)), Phases(site, Forecaster(site))
    for hours in (0, 13):
        tick = Tick(3600 * hours, NOON + timedelta(hours=hours), 60)
        before.observe({"plant/changeover": Sample(0)}, {}, tick)
    saved = resume.Resume.model_validate_json(resume.save(before, tick).model_dump_json())
    resume.restore(saved, after, later := Tick(5, tick.time + timedelta(minutes=minutes_off), 60))
    after.observe({"plant/changeover": Sample(0)}, {}, later)
    assert changeover.may_cool(Changeover(), after.view.seasons.of_hubs["plant"], later.now) == may_cool
