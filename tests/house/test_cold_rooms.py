"""Rooms that stay cold with open valves."""

from datetime import UTC, datetime

import pytest

import ehubd
from ehubd.loop import resume
from ehubd.loop.controllers.heat.cold_rooms import ColdRooms
from ehubd.model.signals import Tick

ROOM = "house/zones/0"


def is_raised(row):
    return any(fault.startswith("actuator hub/tank: is kept above") for fault in row.faults)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"kinds": {"heat_pump": "temperature"}, "valve": "thermostat"},
        {"kinds": {"heat_pump": "enable"}, "valve": "setpoint"},
    ],
)
def test_radiators_that_need_warmer_water_get_it_until_the_weather_turns(house_with, settings):
    house = house_with(**settings)
    house.ambient_c, house.needed_c = -8, 58
    assert is_raised(house.run(4)[-1])
    house.run(8)
    assert min(row.room_c for row in house.run(12)) > 20.8
    house.loss_kw_per_k = 0.05
    last = house.run(26)[-1]
    assert (last.faults, last.tank_c < 42) == ([], True)


def test_a_plan_keeps_the_lower_limit_of_its_snapshot(house_with, house_snapshot):
    site = house_with().site
    assert ehubd.plan(site, house_snapshot()).hubs["hub"].tank_c[5] < 40
    assert ehubd.plan(site, house_snapshot(tank_min_c=48)).hubs["hub"].tank_c[5] > 47.9


def test_a_raised_limit_can_be_restored_but_only_within_the_band(house_with):
    watch = ColdRooms(house_with().site.hubs["hub"].tank)
    watch.restore(70, {ROOM: -0.2}, 0)
    assert (watch.raised_c, ROOM in watch.problems("hub/tank")["hub/tank"]) == (52, True)


def test_a_raised_limit_outlasts_a_restart(house_with):
    before, after = (house_with().loop._phases for _ in range(2))
    before.commands.controllers["Heating hub"].cold_rooms["tank"].restore(48, {ROOM: -0.2}, 0)
    tick = Tick(0, datetime(2026, 1, 1, tzinfo=UTC), 1)
    resume.restore(
        resume.Resume.model_validate_json(resume.save(before, tick).model_dump_json()), after, tick
    )
    assert after.commands.controllers["Heating hub"].cold_rooms["tank"].tank.min_c == 48


def test_a_house_that_warms_up_needs_only_time(house_with):
    house = house_with()
    house.rooms_c[ROOM], house.kwh_per_k = 18.5, 15
    rows = house.run(14)
    assert (rows[60].room_c < 20, any(map(is_raised, rows))) == (True, False)


def test_a_long_airing_raises_no_tank(house_with):
    house = house_with()
    house.run(2)
    house.windows = {ROOM}
    rows = house.run(2.5)
    house.windows = set()
    assert not any(map(is_raised, rows + house.run(6)))


@pytest.mark.parametrize("rooms", [1, 3])
def test_a_jammed_valve_gets_a_warmer_tank_only_on_trial(house_with, rooms):
    house = house_with(rooms)
    house.jammed, house.kwh_per_k, house.tank_loss_kw = {ROOM}, 15, 0.05
    rows = house.run(20)
    assert 0 < sum(map(is_raised, rows)) / 12 < 7
    assert max(row.tank_c for row in rows) < 56
    (fault,) = rows[-1].faults
    assert fault == f"actuator {ROOM}: the room stays cold with an open valve, and a warmer tank did not help"
