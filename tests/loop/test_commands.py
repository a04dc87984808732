"""The fast loop's decisions."""

import math
from itertools import groupby

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ehubd.loop.commands import unsafe
from ehubd.loop.cycle import Cycle
from ehubd.loop.sensing.valves import pulse_seconds
from ehubd.wiring import outputs

ROOM, PUMP, TANK = "dfab/zones/371", "hub-1/heat_pump", "hub-1/tank"
PASS = 20
BARE_PUMP = {"hubs": {"hub-1": {"heat_pump": {"actuator": {"handshake": None, "safe_value": 0}}}}}


def runs(values):
    return [(value, PASS * len(list(group))) for value, group in groupby(values)]


@given(st.floats(0, 1), st.floats(0, 1200))
def test_a_pulse_keeps_its_minimum_and_is_the_nearest_that_does(share, least):
    seconds = min(pulse_seconds(share, 1800, least), 1800)
    assert seconds in (0, 1800) or least <= seconds <= 1800 - least
    assert abs(seconds - share * 1800) <= (least / 2 if 2 * least <= 1800 else 900) + 1e-9


def test_part_power_is_a_pulse_through_the_thermostat(bench):
    bench.step(room=0.83 / 3)
    assert runs(bench.run(1800, ROOM)) == [(28, 600), (10, 1200)]


def test_a_step_that_comes_early_cannot_cut_a_pulse_short(bench):
    bench.step(room=0.83)
    setpoints = bench.run(60, ROOM)
    bench.step(room=0)
    (_, opened), (closed, _) = runs(setpoints + bench.run(600, ROOM))
    assert (closed, 180 <= opened <= 180 + PASS) == (10, True)


@given(st.lists(st.tuples(st.sampled_from([0, 8.2, 12.8]), st.integers(1, 40)), min_size=2, max_size=6))
def test_no_sequence_of_commands_short_cycles_the_heat_pump(bench_for, nest, nest_plan, commands):
    bench, setpoints = bench_for(nest, nest_plan), []
    for kw, passes in commands:
        bench.step(pump=kw)
        setpoints += bench.run(passes * PASS, PUMP)
    assert all(seconds >= 600 for _, seconds in runs(kw > 0 for kw in setpoints)[:-1])


@pytest.mark.parametrize("kw", [math.nan, math.inf, -1, 4, 13])
def test_the_last_check_refuses_what_no_plan_may_ask(nest, kw):
    assert unsafe(outputs(nest)[PUMP], kw)
    assert not unsafe(outputs(nest)[PUMP], 8.2)


def test_an_unsafe_command_releases_only_its_actuator(bench):
    bench.step(pump=0)
    bench.run(700, PUMP)
    bench.step(pump=4)
    assert bench.run(PASS, PUMP) == [None]
    assert "command refused" in bench.problem("actuator", PUMP)
    assert bench.loop.commands.decisions[ROOM].command is not None


def test_a_room_outside_its_hard_limits_goes_to_the_plc_and_comes_back(bench):
    bench.values[ROOM] = 16.5
    assert set(bench.run(600, ROOM)) == {None}
    bench.values[ROOM] = 17.5
    assert runs(setpoint is None for setpoint in bench.run(600, ROOM))[0] == (True, 300 - PASS)


def test_with_no_plc_behind_it_a_cold_room_is_heated_in_full(bench_for, nest, nest_plan):
    plain = {"371": {"valve": {"handshake": None, "safe_value": 10}}}
    bench = bench_for(nest.changed({"buildings": {"dfab": {"zones": plain}}}), nest_plan)
    bench.values[ROOM] = 16
    assert bench.run(1800, ROOM)[-1] == 28


def test_with_no_plc_behind_it_a_heat_pump_is_released_only_after_its_minimum_time(
    bench_for, nest, nest_plan
):
    bench = bench_for(nest.changed(BARE_PUMP), nest_plan)
    bench.step(pump=9)
    setpoints = bench.run(700, PUMP)
    bench.values[TANK] = math.nan
    (_, _), (running, seconds), _ = runs(bool(kw) for kw in setpoints + bench.run(900, PUMP))
    assert (running, seconds >= 600, bench.image.drivers[PUMP].released) == (True, True, True)


def test_a_tank_that_leaves_its_band_corrects_the_plan(bench):
    bench.step(pump=8.2)
    bench.run(1400, PUMP)
    for tank_c, kw in [(27.6, 8.2), (27.4, 12.8), (28.5, 12.8), (29.1, 8.2), (35, 8.2), (38.6, 0)]:
        bench.values[TANK] = tank_c
        assert bench.run(PASS, PUMP) == [kw]


def test_with_no_plan_and_no_plc_a_cold_tank_is_heated_and_run_times_hold(bench_for, nest):
    bench = bench_for(nest.changed(BARE_PUMP))
    bench.values[TANK] = 27
    assert runs(bench.run(700, PUMP)) == [(None, 600), (12.8, 100)]
    bench.values[TANK] = 30
    assert runs(bench.run(700, PUMP)) == [(8.2, 520), (None, 180)]


def test_at_a_first_start_a_running_heat_pump_with_no_plc_is_not_stopped(bench_for, nest):
    bench = bench_for(nest.changed(BARE_PUMP))
    nodes = bench.image.drivers[PUMP].output.nodes()
    bench.nodes |= {nodes["setpoint"]: 12.8, nodes["enable"]: 1}
    bench.values[TANK] = 22
    assert set(bench.run(1800, PUMP)) == {12.8}


@given(st.lists(st.sampled_from([26.0, 27.4, 29.4, 33.0]), min_size=60, max_size=120))
def test_with_no_run_times_set_no_guard_makes_a_compressor_chatter(bench_for, nest, nest_plan, tanks_c):
    unset = {"heat_pump": {"min_on_minutes": 0, "min_off_minutes": 0}}
    bench, setpoints = bench_for(nest.changed({"hubs": {"hub-1": unset}}), nest_plan), []
    bench.step(pump=0)
    for bench.values[TANK] in tanks_c:
        setpoints += bench.run(PASS, PUMP)
    assert all(seconds >= 300 for _, seconds in runs(kw > 0 for kw in setpoints)[:-1])


def test_a_room_that_falls_out_of_its_band_is_heated_whatever_the_plan(bench):
    bench.step(room=0)
    for room_c, setpoint_c in [(22, 10), (21.5, 28), (21.9, 28), (22, 10)]:
        bench.values[ROOM] = room_c
        assert bench.run(400, ROOM)[-1] == setpoint_c


@pytest.mark.parametrize(("expected_c", "setpoint_c"), [(21.9, 10), (21.5, 28)])
def test_a_room_that_the_plan_starves_is_held_as_by_a_thermostat(bench, nest_plan, expected_c, setpoint_c):
    planned = nest_plan.buildings["dfab"]
    cold = {"zones_kw": {**planned.zones_kw, "371": (0,) * 24}, "zones_c": {"371": (22, *[expected_c] * 23)}}
    starving = nest_plan.model_copy(update={"buildings": {"dfab": planned.model_copy(update=cold)}})
    bench.loop.in_force.apply(starving, frozenset(), 0)
    bench.values[ROOM] = 22
    assert bench.run(400, ROOM)[-1] == setpoint_c
    bench.values[ROOM] = 22.5
    assert bench.run(400, ROOM)[-1] == 10


def test_a_thermostat_with_no_plc_is_not_shut_on_the_word_of_one_hot_reading(bench_for, nest, nest_plan):
    plain = {"371": {"valve": {"handshake": None, "safe_value": 22.5}}}
    bench = bench_for(nest.changed({"buildings": {"dfab": {"zones": plain}}}), nest_plan)
    bench.values[ROOM] = 31
    assert set(bench.run(600, ROOM)) == {None}


def test_a_valve_that_does_not_follow_is_a_fault_until_it_moves(bench):
    bench.step(room=0.83)
    bench.run(600, ROOM)
    assert "stays at 0%" in bench.problem("actuator", ROOM)
    bench.step(room=0)
    bench.run(600, ROOM)
    assert bench.problem("actuator", ROOM)
    bench.step(room=0.83)
    bench.nodes |= dict.fromkeys(bench.image.drivers[ROOM].output.actuator.feedback, 1)
    bench.run(100, ROOM)
    assert not bench.problem("actuator", ROOM)


@pytest.mark.parametrize(("planned_c", "stuck"), [(22.5, False), (22.2, True)])
def test_a_constant_reading_is_stuck_only_against_the_plan(bench, nest_snapshot, nest_plan, planned_c, stuck):
    building = nest_plan.buildings["dfab"].model_copy(update={"zones_c": {"371": (planned_c,)}})
    plan = nest_plan.model_copy(update={"buildings": {"dfab": building}})
    for _ in range(14):
        bench.loop.begin_step(Cycle(plan.time, bench.now, {}, None, frozenset(), nest_snapshot, plan=plan), 0)
        bench.run(1800, ROOM)
    assert ("stuck" in bench.problem("sensor", ROOM)) == stuck


@pytest.mark.parametrize("rises", [True, False])
def test_a_still_room_that_should_be_cold_is_heated_before_its_sensor_is_blamed(
    bench, nest_snapshot, nest_plan, rises
):
    building = nest_plan.buildings["dfab"]
    unheated = {"zones_c": {"371": (22.35,)}, "zones_kw": {**building.zones_kw, "371": (0,) * 24}}
    plan = nest_plan.model_copy(update={"buildings": {"dfab": building.model_copy(update=unheated)}})

    def run(steps):
        for _ in range(steps):
            cycle = Cycle(plan.time, bench.now, {}, None, frozenset(), nest_snapshot, plan=plan)
            bench.loop.begin_step(cycle, bench.now)
            setpoints_c = bench.run(1800, ROOM)
        return setpoints_c[-1]

    assert run(8) == 10
    assert (run(4), bench.problem("sensor", ROOM)) == (28, "")
    bench.values[ROOM] += 0.5 * rises
    assert run(5) == (10 if rises else None)
    assert ("stuck" in bench.problem("sensor", ROOM)) != rises


def test_a_plan_is_held_for_a_bounded_number_of_steps(bench):
    in_force, sources = bench.loop.in_force, []
    for number in range(1, 7):
        in_force.move_on(number * 1800 + 1)
        sources.append(in_force.step.source)
    assert sources == ["held"] * 4 + ["released"] * 2
