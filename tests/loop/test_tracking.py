"""Under `cost`, the fast loop holds the tank near its plan and doses heat through on/off valves."""

from itertools import groupby

import numpy as np
import pytest

from ehubd.devices.buildings.building import BuildingPlan
from ehubd.devices.hub import HubPlan
from ehubd.loop.controllers.heat.staging import Duty
from ehubd.loop.controllers.heat.tracking import TankTracker
from ehubd.model.plan import Plan

ROOM, PUMP, TANK = "dfab/zones/371", "hub-1/heat_pump", "hub-1/tank"
PASS = 20


@pytest.fixture(scope="module")
def site(nest):
    changes = {"tank": {"margin_k": None}}
    return nest.changed({"control": {"objective": "cost"}, "hubs": {"hub-1": changes}})


def hub_plan(pump_kw, tank_c=28.4, boiler_kw=0):
    return HubPlan(heat_pump_kw=(pump_kw,) * 24, boiler_kw=(boiler_kw,) * 24, tank_c=(tank_c,) * 24)


def bench_with(bench_for, site, pump_kw, room_share=0):
    zones = site.buildings["dfab"].zones
    zones_kw = {room: (room_share * zone.max_heat_kw,) * 24 for room, zone in zones.items()}
    building = BuildingPlan(zones_kw=zones_kw, draws_kw={"hub-1": (0,) * 24})
    plan = Plan(time="2021-01-25T00:00Z", hubs={"hub-1": hub_plan(pump_kw)}, buildings={"dfab": building})
    bench = bench_for(site, plan)
    bench.values[TANK] = 28.4
    return bench


def serve(bench, demand_kw, hours):
    """Run a tank with a true demand. Return the pump's setpoint and the tank's temperature in each pass."""
    course, kw = [], 0
    for _ in range(hours * 3600 // PASS):
        bench.tank_k_per_hour = (3.53 * kw - demand_kw) / 2.56
        kw = bench.run(PASS, PUMP)[0] or 0
        course.append((kw, bench.values[TANK]))
    return np.array(course).T


@pytest.mark.parametrize("demand_kw", [31, 35, 38])
def test_a_wrong_demand_forecast_hardly_moves_the_tank(bench_for, site, demand_kw):
    bench = bench_with(bench_for, site, pump_kw=34 / 3.53)
    _, tank_c = serve(bench, demand_kw, hours=2)
    assert np.abs(tank_c[-180:] - 28.4).max() < 0.7  # left alone it would drift by up to 3 K


@pytest.mark.parametrize("demand_kw", [4, 12, 22])
def test_a_small_mean_is_run_in_few_whole_runs_inside_the_band(bench_for, site, demand_kw):
    kw, tank_c = serve(bench_with(bench_for, site, pump_kw=demand_kw / 3.53), demand_kw, hours=6)
    assert all(value == 0 or 8.2 <= value <= 12.8 for value in kw)
    seconds = [PASS * len(list(run)) for _, run in groupby(kw > 0)]
    assert 4 <= len(seconds) <= 12
    assert min(seconds[1:-1]) >= 600
    assert 27.9 < tank_c[90:].min() < tank_c[90:].max() < 32.5


def test_a_trickle_that_the_plan_ignores_does_not_make_a_fully_modulating_pump_chatter(bench_for, site):
    pump = {"min_electric_kw": 0, "min_on_minutes": 0, "min_off_minutes": 0}
    bench = bench_with(bench_for, site.changed({"hubs": {"hub-1": {"heat_pump": pump}}}), pump_kw=0)
    kw, tank_c = serve(bench, 0.6, hours=6)
    assert 1 <= sum(on for on, _ in groupby(kw > 0)) <= 2
    assert tank_c.min() > 28


def test_a_stuck_tank_sensor_is_found_although_it_keeps_the_pump_from_starting(bench_for, site):
    bench = bench_with(bench_for, site, pump_kw=4)
    bench.values[TANK] = 28.5
    assert not any(bench.run(600, PUMP))
    bench.run(2400, PUMP)
    assert "stuck" in bench.problem("sensor", TANK)


def test_a_surplus_spares_the_boiler_first_and_a_shortfall_calls_it_only_at_the_edge(district):
    site = district.changed({"control": {"objective": "cost"}})

    def powers_kw(plan, tank_c):
        hub = site.hubs["hub-1"]
        tracker = TankTracker(hub.tank, site.control)
        duties = [Duty(one, plan.of(one).electric_kw, one.most_kw, running=True) for one in hub.machines]
        tracker.update(duties, plan.tank_c[0], 0, 1800, tank_c)
        return tracker.powers_kw

    assert powers_kw(hub_plan(12.8, 30, 10), 30.5) == pytest.approx({"heat_pump": 12.8, "boiler": 4.88})
    assert powers_kw(hub_plan(0, 28.4, 10), 27.9)["boiler"] == pytest.approx(15.12)  # the pump is blocked
    assert powers_kw(hub_plan(12.8, 30), 28.5) == {"heat_pump": 12.8, "boiler": 0}
    assert powers_kw(hub_plan(12.8, 30), 27.9) == pytest.approx({"heat_pump": 12.8, "boiler": 5.12})


@pytest.mark.parametrize(("share", "strength"), [(0, 1), (0.05, 1), (0.3, 0.8), (0.6, 1.9), (1, 1)])
def test_an_on_off_valve_gives_the_planned_heat_in_few_openings(bench_for, site, share, strength):
    """An open valve gives `strength` times its rated heat, which only the building's meter shows."""
    zones = site.buildings["dfab"].zones
    no_feedback = {room: {"valve": {"feedback": None}} for room in zones}
    bench = bench_with(bench_for, site.changed({"buildings": {"dfab": {"zones": no_feedback}}}), 0, share)
    drivers, is_open = bench.image.drivers, []
    for _ in range(6 * 3600 // PASS):
        rated_kw = sum(
            z.max_heat_kw for room, z in zones.items() if drivers[f"dfab/zones/{room}"].setpoint == 28
        )
        bench.values["dfab/heat"] = strength * rated_kw + bench.now % 7 / 1000
        is_open.append(bench.run(PASS, ROOM) == [28])
    assert strength * np.mean(is_open) == pytest.approx(share, abs=0.05)
    assert sum(state for state, _ in groupby(is_open)) <= 6  # a pulse a step would be 12
