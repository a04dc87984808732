"""Emitters with no mixing valve: the loop learns them, valves make up for them, and plans know them."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import ehubd
from ehubd.loop import resume
from ehubd.loop.stepping import OPENING
from ehubd.model.signals import Tick
from ehubd.model.snapshot import Snapshot
from ehubd.planning.verify import problems
from ehubd.site import Site

START, STEPS = datetime(2021, 1, 25, tzinfo=UTC), 12
ROOM, PUMP, TANK, METER = "house/zones/room", "hub/heat_pump", "hub/tank", "house/heat"
SITE = Site.model_validate(
    {
        "version": 1,
        "name": "house",
        "control": {"horizon_steps": STEPS, "objective": "cost"},
        "hubs": {
            "hub": {
                "tank": {"capacity_kwh_per_k": 1, "min_c": 28, "max_c": 44},
                "heat_pump": {"cop": 3, "max_electric_kw": 4, "cop_loss_per_tank_k": 0.02},
            }
        },
        "buildings": {
            "house": {
                "supplied_by": ["hub"],
                "zones": {"room": {"max_heat_kw": 6, "min_c": 21, "max_c": 24}},
                "model": {"step_minutes": 30, "A": [[0.99]], "B": [[0.07]], "E": [[0.01, 0]]},
            }
        },
    }
)
DIRECT = SITE.changed({"buildings": {"house": {"rated_tank_c": 36}}})


def direct(tank_c):
    return (tank_c - 22) / (36 - 22)


def under_the_plc(site, share_at, metered):
    """Return a loop that has watched half a day of a PLC which swings the tank through its band."""
    loop = ehubd.Loop(site.changed({"hubs": {"hub": {"left_to_plc": True}}}))
    tank_c, electric_kw = 30.0, 0.0
    for minute in range(0, 720, 3):
        electric_kw = 4.0 if tank_c < (43 if electric_kw else 29) else 0.0
        opening = 0.6 if minute % 150 < 100 else 0.3
        heat_kw = 6 * opening * share_at(tank_c)
        tank_c += (electric_kw * 3 * (1 - 0.02 * (tank_c - 36)) - heat_kw) * 3 / 60
        readings = {ROOM: 22 + minute / 1e4, TANK: round(tank_c, 1), PUMP: electric_kw}
        readings |= {ROOM + OPENING: 100 * opening} | ({METER: heat_kw} if metered else {})
        loop.step(START + timedelta(minutes=minute), readings)
    return loop


@pytest.mark.parametrize("metered", [True, False])
def test_direct_emitters_are_learned_from_a_meter_or_from_the_tank(metered):
    curve = under_the_plc(SITE, direct, metered)._phases.view.emitters.curves["house"]
    assert curve.share_at([30, 42]) == pytest.approx([direct(30), direct(42)], abs=0.1)


@pytest.mark.parametrize("metered", [True, False])
@pytest.mark.parametrize("site", [SITE, DIRECT])
def test_a_mixing_valve_is_recognised_whatever_the_site_file_says(site, metered):
    assert under_the_plc(site, lambda _: 0.9, metered)._phases.view.emitters.curves == {}


def test_a_fit_outlasts_a_restart_but_not_a_new_rating():
    phases, tick = under_the_plc(SITE, direct, True)._phases, Tick(0, START, 60)
    saved = resume.Resume.model_validate_json(resume.save(phases, tick).model_dump_json())
    same, rated = (ehubd.Loop(site)._phases for site in (SITE, DIRECT))
    for restarted in (same, rated):
        resume.restore(saved, restarted, tick)
    assert same.view.emitters.curves == phases.view.emitters.curves != {}
    assert rated.view.emitters.curves["house"].share_at(29) == pytest.approx(0.5)


@pytest.mark.parametrize("tank_c", [31, 43])
def test_a_modulating_valve_gives_the_planned_heat_from_any_tank(tank_c):
    loop = ehubd.Loop(DIRECT)
    opening = loop.step(START, {ROOM: 21.42, TANK: tank_c, "weather/ambient": 0})[ROOM]
    planned_kw = loop._phases.in_force.step.commands[ROOM]
    assert 1 < planned_kw < 6
    assert 6 * opening * direct(tank_c) == pytest.approx(planned_kw, abs=0.06)


def test_a_cold_room_is_not_throttled_for_a_hot_tank():
    assert ehubd.Loop(DIRECT).step(START, {ROOM: 20.9, TANK: 43, "weather/ambient": 0})[ROOM] == 1


def settled(site, ambient_c, strategy="distributed", early_price=0.1):
    snapshot = Snapshot(
        time=START,
        ambient_c=[ambient_c] * STEPS,
        irradiance_w_m2=[0] * STEPS,
        price_per_kwh=[early_price] * 4 + [0.3] * 8,
        hubs={"hub": {"tank_c": 29, "demand_kw": [0] * STEPS}},
        buildings={"house": {"zones_c": {"room": 21.1}}},
    )
    result = None
    for _ in range(3):
        result = ehubd.plan(site, snapshot, previous=result, strategy=strategy)
    assert problems(site, snapshot, result) == []
    return result


@pytest.mark.parametrize("strategy", ["distributed", "centralized"])
def test_a_plan_takes_no_more_heat_than_its_tank_gives_and_keeps_the_tank_warm_enough(strategy):
    mixed, unmixed = (settled(site, -12, strategy) for site in (SITE, DIRECT))
    assert min(mixed.hubs["hub"].tank_c) < 28.5
    tank_c, house = np.array([29, *unmixed.hubs["hub"].tank_c]), unmixed.buildings["house"]
    assert (house.zones_kw["room"] <= 1.05 * 6 * direct((tank_c[1:] + tank_c[:-1]) / 2)).all()
    assert min(tank_c[1:]) == pytest.approx(22 + 14 * 4.7 / 6, abs=0.5)  # the room loses 4.7 kW
    assert min(house.zones_c["room"]) > 20.95


def test_in_mild_weather_the_tank_stays_cool():
    assert max(settled(DIRECT, 10, early_price=0.3).hubs["hub"].tank_c[1:]) < 28.5


def test_a_rating_no_warmer_than_the_rooms_is_refused():
    with pytest.raises(ValueError, match="at least 2 K above the rooms' 22 °C"):
        SITE.changed({"buildings": {"house": {"rated_tank_c": 23}}})
