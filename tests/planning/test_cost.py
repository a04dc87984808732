"""What plans know under `objective: cost`: the COP, the horizon and its end, and what heating causes."""

import json

import numpy as np
import pytest

from bench.random_sites import Recipe, random_case
from ehubd.model.expectations import with_expectations
from ehubd.model.snapshot import Snapshot
from ehubd.planning import plan
from ehubd.planning.agents.statements import state_agents
from ehubd.planning.verify import problems
from ehubd.site import Site

STEPS = 16
COST = {"control": {"objective": "cost", "horizon_steps": None}}


def house(prices, *, pump=(), series=(), room=(), demand_kw=0):
    """A hub and a slow room, at the lower edge of their bands, at 0 °C outside."""
    hub = {
        "tank": {"capacity_kwh_per_k": 1, "min_c": 30, "max_c": 50},
        "heat_pump": {"cop": 3, "min_electric_kw": 2, "max_electric_kw": 6} | dict(pump),
    }
    building = {
        "supplied_by": ["hub"],
        "zones": {"room": {"max_heat_kw": 8, "min_c": 21, "max_c": 23}},
        "model": {"step_minutes": 30, "A": [[0.99]], "B": [[0.07]], "E": [[0.01, 0.001]]},
    }
    site = Site.model_validate(
        {"version": 1, "name": "house", "control": {"horizon_steps": STEPS, "objective": "cost"}}
        | {"hubs": {"hub": hub}, "buildings": {"house": building}}
    )
    snapshot = {
        "time": "2025-01-13T04:00Z",
        "ambient_c": [0] * STEPS,
        "irradiance_w_m2": [0] * STEPS,
        "price_per_kwh": prices,
        "hubs": {"hub": {"tank_c": 30.4, "demand_kw": [demand_kw] * STEPS}},
        "buildings": {"house": {"zones_c": {"room": 21}} | dict(room)},
    }
    return site, Snapshot.model_validate(snapshot | dict(series))


def settled(site, snapshot):
    """Plan a few times, each around the last, as successive cycles do."""
    result = None
    for _ in range(4):
        result = plan(site, snapshot, previous=result)
        assert problems(site, snapshot, result) == []
    return result


def test_slightly_cheaper_heat_is_stored_in_the_building_and_not_in_the_tank():
    prices = [0.2] * 8 + [0.215] * 8
    knowing = settled(*house(prices))
    naive = settled(*house(prices, pump={"cop_loss_per_tank_k": 0}))
    assert max(naive.hubs["hub"].tank_c) > 42
    assert max(knowing.hubs["hub"].tank_c) < 36
    room_kw = knowing.buildings["house"].zones_kw["room"]
    assert room_kw[7] > 1.5 * room_kw[8]


@pytest.mark.parametrize(("pump", "cop"), [({}, 3 * 1.192), ({"cop_tank_c": 30.4}, 3)])
def test_a_cool_tank_takes_its_own_cop_and_a_small_load_part_of_each_step(pump, cop):
    hub = settled(*house([0.2] * STEPS, pump=pump)).hubs["hub"]
    assert hub.heat_pump_kw[2:10] == pytest.approx([3 / cop] * 8, rel=0.02)  # the room loses 3 kW


@pytest.mark.parametrize("pump", [{"min_on_minutes": 45}, {"start_cost": 0.01}])
def test_long_run_times_or_a_start_cost_keep_whole_steps_and_so_does_the_check(pump):
    site, snapshot = house([0.2] * STEPS, pump=pump)
    assert all(kw == 0 or kw >= 2 - 1e-6 for kw in settled(site, snapshot).hubs["hub"].heat_pump_kw)
    in_parts = settled(*house([0.2] * STEPS))
    assert "below its minimum" in problems(site, snapshot, in_parts)[0]


def test_cheap_heat_at_the_end_of_the_horizon_is_bought_for_later():
    result = settled(*house([0.3] * 12 + [0.05] * 4, room={"leftover_price_per_kwh": 0.06}))
    assert result.hubs["hub"].tank_c[-1] > 40
    assert result.buildings["house"].zones_c["room"][-1] > 22


def test_at_a_flat_price_nothing_is_bought_to_keep():
    result = settled(*house([0.2] * STEPS))
    assert max(result.hubs["hub"].tank_c) < 30.6
    assert max(result.buildings["house"].zones_c["room"]) < 21.1


def test_a_room_is_not_chilled_ahead_of_the_sun():
    sun = {"irradiance_w_m2": [0] * 6 + [800] * 10}
    room_c = settled(*house([0.2] * STEPS, series=sun)).buildings["house"].zones_c["room"]
    assert max(room_c) > 26
    assert min(room_c) > 20.95


def test_capacity_follows_the_source():
    curve = {"capacity_curve": {"reference_c": 0, "heat_kw": 14, "per_k": 0.3}, "cop_loss_per_tank_k": 0}
    weather = {"ambient_c": [-10] * 8 + [5] * 8}
    hub = plan(*house([0.2] * STEPS, pump=curve, series=weather, demand_kw=20)).hubs["hub"]
    assert hub.heat_pump_kw == pytest.approx([11 / 3] * 8 + [15.5 / 3] * 8)


@pytest.mark.parametrize("seed", range(3))
def test_distributed_and_centralized_solve_the_same_problem(seed):
    site, snapshot = random_case(Recipe(2, 3, (1, 2), "mild", 12, objective="cost", floors=seed > 0), seed)
    snapshot = with_expectations(site, snapshot, plan(site, snapshot))
    assert all(hub.expected_tank_c for hub in snapshot.hubs.values())
    negotiated, central = (plan(site, snapshot, strategy=name) for name in ("distributed", "centralized"))
    assert central.converged
    assert negotiated.cost == pytest.approx(central.bound, rel=0.005, abs=0.01)


def test_the_stores_costs_are_the_same_as_slopes_on_the_inputs():
    site, snapshot = random_case(Recipe(1, 1, (2,), steps=6, objective="cost", floors=True), 1)
    random = np.random.default_rng(0)
    for agent in state_agents(site, snapshot):
        x = random.uniform(0, 3, (len(agent.inputs) + 1, 6))
        ((store, _),), (path,) = agent.stores, agent.simulate(x[:-1], x[-1:])
        slopes, constant = agent.store_costs(1)
        assert (slopes * x).sum() + constant == pytest.approx((store.linear * path).sum() + store.constant)


def test_the_horizon_defaults_to_a_day_unless_set_or_networked(nest):
    site = nest.changed(COST)
    assert site.control.horizon_steps == 48
    assert site.changed({"control": {"objective": "quadratic"}}).control.horizon_steps == 24
    assert site.changed({"control": {"horizon_steps": 10}}).control.horizon_steps == 10
    assert site.changed({"network": {"broker": "nats://127.0.0.1", "owner": "a"}}).control.horizon_steps == 24
    large, _ = random_case(Recipe(1, 1, (59,), steps=4), 0)
    assert large.changed(COST).control.horizon_steps == 48


def test_a_snapshot_of_twelve_hours_still_plans(ehubd, root, tmp_path):
    case = root / "tests/cases/nest"
    text = (case / "site.yaml").read_text()
    (site := tmp_path / "site.yaml").write_text(text.replace("horizon_steps: 24", "strategy: distributed"))
    words = ("plan", site, "--snapshot", case / "snapshot.json", "--objective", "cost")
    status, out, _ = ehubd(*words, "--json")
    assert status == 0
    assert [len(hub["heat_pump_kw"]) for hub in json.loads(out)["hubs"].values()] == [24]
