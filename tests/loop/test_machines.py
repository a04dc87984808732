"""Pauses, trips and dead meters."""

import pytest

from ehubd.loop.plan_in_force import Step

PUMP, TANK, DEMAND = "hub-1/heat_pump", "hub-1/tank", "hub-1/demand"
BLOCKED, FAULT, DEFROSTING = "hub-1/blocked", "hub-1/fault", "hub-1/defrosting"
NODES = {state: f"ns=2;s={state}" for state in ("defrosting", "blocked", "fault")}


@pytest.fixture
def running(bench_for, nest, nest_plan):
    """A heat pump that has run at 9 kW for a while, against a demand that keeps its tank level."""
    bench = bench_for(nest.changed({"hubs": {"hub-1": {"heat_pump": NODES}}}), nest_plan)
    bench.values[DEMAND] = 30
    bench.step(pump=9)
    assert bench.run(1500, PUMP)[-1] == 9
    return bench


def available(bench):
    return bench.loop.view.machines[PUMP].state_at(bench.now, 20)["available"]


def test_pauses_of_up_to_a_quarter_of_an_hour_are_no_fault(running):
    for _ in range(3):
        running.values |= {PUMP: 0, TANK: 34}
        running.tank_k_per_hour = -12
        assert set(running.run(900, PUMP)) == {9}
        running.values[PUMP] = 9
        assert set(running.run(60, PUMP)) == {9}
    assert not running.problem("actuator", PUMP)


def test_a_heat_pump_that_lets_its_tank_fall_is_released_and_planned_as_unavailable(running):
    running.values[PUMP], running.tank_k_per_hour = 0, -12
    assert running.run(1000, PUMP)[-1] is None
    assert "takes no power" in running.problem("actuator", PUMP)
    assert not available(running)
    running.values[PUMP] = 12
    assert running.run(20, PUMP) == [9]


def test_a_tank_that_stays_warm_under_load_shows_that_the_meter_is_dead(running):
    running.values[PUMP] = 0
    assert set(running.run(1200, PUMP)) == {9}
    assert "the tank shows" in running.problem("sensor", PUMP)
    assert not running.problem("actuator", PUMP)
    assert running.loop.view.averages.latest[PUMP] == 9  # the command stands in for the meter
    running.values[PUMP] = 9
    running.run(400, PUMP)
    assert not running.problem("sensor", PUMP)


def test_in_doubt_the_plc_gets_the_heat_pump_and_plans_count_on_it(running):
    running.values |= {PUMP: 0, DEMAND: float("nan")}
    assert running.run(1000, PUMP)[-1] is None
    assert available(running)
    running.tank_k_per_hour = 8
    assert running.run(600, PUMP)[-1] is not None
    assert "the tank shows" in running.problem("sensor", PUMP)


@pytest.mark.parametrize("state", [BLOCKED, DEFROSTING])
def test_a_pause_that_a_node_explains_may_last(running, state):
    running.values |= {PUMP: 0, state: 1}
    running.tank_k_per_hour = -2
    assert set(running.run(7200, PUMP)) == {9}
    assert not running.problem("actuator", PUMP)


def test_a_fault_node_releases_at_once_and_only_while_it_is_set(running):
    running.values[FAULT] = 17
    assert running.run(20, PUMP) == [None]
    assert not available(running)
    running.values[FAULT] = 0
    running.run(20, PUMP)
    assert not running.problem("actuator", PUMP)


def test_a_compressor_that_resumes_after_a_pause_keeps_its_minimum_run_time(running):
    running.values[PUMP] = 0
    running.run(360, PUMP)
    running.values[PUMP] = 9
    running.step(pump=0)
    assert running.run(700, PUMP).index(0) == 600 / 20


def test_a_hubs_limit_from_a_point_caps_the_plan_and_its_failure_releases(bench_for, nest, nest_plan):
    point = {"node": "ns=2;s=Limit", "unit": "W", "min": 0, "max": 20_000}
    bench = bench_for(nest.changed({"hubs": {"hub-1": {"power_limit": {"point": point}}}}), nest_plan)
    bench.step(pump=12)
    for watts, kw in [(20_000, 12), (9_500, 9.5), (4_200, 0), (float("nan"), None)]:
        bench.values["hub-1/power_limit"] = watts
        assert bench.run(700, PUMP)[-1] == kw


def test_no_run_starts_that_a_scheduled_block_would_cut_short(bench_for, nest, nest_plan):
    block = {"power_limit": {"schedule": [{"from": "01:15", "to": "01:30", "max_kw": 0}]}}
    bench = bench_for(nest.changed({"hubs": {"hub-1": {"heat_pump": block}}}), nest_plan)
    bench.step(pump=9)  # at 01:00 local time, with ten minutes of its minimum off time to go
    assert bench.run(2400, PUMP).index(9) == 1800 / 20


@pytest.mark.parametrize(("idle_seconds", "waits"), [(300, True), (1200, False)])
def test_a_takeover_during_what_may_be_a_defrost_counts_the_off_time_anew(bench, idle_seconds, waits):
    bench.step(pump=9)
    in_force, planned = bench.loop.in_force, bench.loop.in_force.step
    in_force.step, bench.values[PUMP] = Step("released", 0), 12
    bench.run(900, PUMP)
    bench.values[PUMP] = 0
    bench.run(idle_seconds, PUMP)
    in_force.step = planned
    del bench.values[PUMP]
    assert (20 * bench.run(900, PUMP).index(9) >= 600) == waits


def hand_over(bench, seconds):
    """Leave an idle heat pump to the PLC for a while, with a plan that wants it off."""
    bench.step(pump=0)
    bench.run(1500, PUMP)
    in_force, planned = bench.loop.in_force, bench.loop.in_force.step
    in_force.step = Step("released", 0)
    bench.run(seconds, PUMP)
    in_force.step = planned


def test_a_heat_pump_that_defrosts_is_not_taken_back_while_the_plc_may_have_started_it_unseen(running):
    running.values[PUMP] = 0
    running.run(360, PUMP)
    del running.values[PUMP]
    hand_over(running, 120)
    assert running.run(240, PUMP) == [None] * 12
    running.values[PUMP] = 12  # the defrost ends, and shows that the PLC has it on
    assert 20 * running.run(900, PUMP).index(0) >= 600


def test_the_plc_keeps_an_idle_heat_pump_for_no_longer_than_a_pause(running):
    running.values[PUMP] = 0
    running.run(360, PUMP)
    del running.values[PUMP]
    hand_over(running, 120)
    assert 20 * running.run(1000, PUMP).index(0) == pytest.approx(900 - 120, abs=40)


def test_a_heat_pump_that_never_paused_is_taken_back_at_once_and_rests_anew(bench):
    hand_over(bench, 120)
    assert bench.run(40, PUMP)[-1] == 0
    bench.step(pump=9)
    assert 20 * bench.run(900, PUMP).index(9) >= 560
