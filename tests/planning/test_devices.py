"""What real plants need, in every strategy."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bench.random_sites import SEASONS, Recipe, random_case
from ehubd.model.snapshot import Snapshot
from ehubd.planning import plan
from ehubd.planning.verify import problems

STEPS = 8
QUICK = {"paper": {"min_iterations": 10, "max_relaxed_iterations": 20, "max_iterations": 60}}
every_strategy = pytest.mark.parametrize("strategy", ["distributed", "paper", "centralized", "decentralized"])


def planned(strategy="distributed", *, season="mild", control=(), now=(), series=(), room=(), **parts):
    """Plan one hub and one room, with some keys of the site or the snapshot replaced."""
    site, snapshot = random_case(Recipe(1, 1, zones=(1,), season=season, steps=STEPS), seed=1)
    zone = {"building-1": {"zones": {"room-1": parts.pop("zone", {})}}}
    site = site.changed({"control": QUICK | dict(control), "hubs": {"hub-1": parts}, "buildings": zone})
    document = snapshot.model_dump() | {"time": "2021-01-25T06:00Z"} | dict(series)
    document["hubs"]["hub-1"] |= {"tank_c": 30} | dict(now)
    document["buildings"]["building-1"] |= {"zones_c": {"room-1": 23.1}} | dict(room)
    snapshot = Snapshot.model_validate(document)
    result = plan(site, snapshot, strategy=strategy)
    assert problems(site, snapshot, result) == []
    return result.hubs["hub-1"], result.buildings["building-1"]


def running(hub):
    return "".join("#" if kw else "." for kw in hub.heat_pump_kw)


@every_strategy
def test_run_times_carry_over_from_the_last_cycle(strategy):
    pump = {"min_on_minutes": 100, "min_off_minutes": 70}
    on = {"heat_pump_on": True, "heat_pump_minutes": 20, "tank_c": 38}
    assert running(planned(strategy, season="spring", heat_pump=pump, now=on)[0]).startswith("###.")
    off = {"heat_pump_on": False, "heat_pump_minutes": 10, "tank_c": 26}
    assert running(planned(strategy, season="cold", heat_pump=pump, now=off)[0]).startswith("..#")


@every_strategy
def test_a_cost_a_start_saves_starts(strategy):
    small = {"capacity_kwh_per_k": 1.2}
    free, dear = (planned(strategy, tank=small, heat_pump={"start_cost": cost})[0] for cost in (0, 1e5))
    assert ("." + running(dear)).count(".#") < ("." + running(free)).count(".#")


@every_strategy
def test_the_pump_favours_a_warm_source(strategy):
    pump = {"cop_curve": {"reference_c": 0, "per_k": 0.1}, "min_electric_kw": 0}
    flat = {"price_per_kwh": [0.2] * STEPS}
    hub, _ = planned(strategy, heat_pump=pump, now={"source_c": [-10, 10] * 4}, series=flat)
    assert hub.heat_pump_kw[1] > 1.5 * hub.heat_pump_kw[0]


@every_strategy
def test_a_comfort_schedule_is_heated_for_in_time(strategy):
    monday_morning = {"days": ["mon"], "from": "09:00", "to": "12:00", "min_c": 23.8}
    _, building = planned(strategy, zone={"min_c": 20, "schedule": [monday_morning]})
    assert min(building.zones_c["room-1"][5:]) > 23.75
    _, building = planned(strategy, zone={"min_c": 20, "schedule": [monday_morning | {"days": ["tue"]}]})
    assert max(building.zones_kw["room-1"]) < 1e-6


@every_strategy
def test_a_margin_keeps_the_tank_off_its_limit(strategy):
    assert min(planned(strategy, season="cold")[0].tank_c) < 28.1
    assert min(planned(strategy, season="cold", tank={"margin_k": 1.5})[0].tank_c) > 29.3


@every_strategy
def test_a_zone_takes_nothing_or_its_minimum(strategy):
    zone = {"min_c": 23.1, "max_heat_kw": 2, "min_heat_kw": 1}
    heat = planned(strategy, zone=zone)[1].zones_kw["room-1"]
    assert min(heat) == 0
    assert min(kw for kw in heat if kw) >= 1


@every_strategy
def test_a_tripped_pump_is_off_and_a_released_room_still_draws(strategy):
    room = {"uncontrolled_kw": {"room-1": 0.7}, "zones_c": {"room-1": 30}}
    hub, building = planned(strategy, now={"heat_pump_available": False}, room=room)
    assert max(hub.heat_pump_kw) == 0 < min(hub.boiler_kw)
    assert building.draws_kw["hub-1"] == pytest.approx([0.7] * STEPS, abs=1e-4)


def test_an_idle_tank_cools_exponentially():
    idle = {"tank_c": 37, "demand_kw": [0] * STEPS}
    hub, _ = planned("decentralized", tank={"loss_kw_per_k": 0.2}, now=idle)
    assert hub.tank_c[-1] == pytest.approx(20 + 17 * math.exp(-0.2 * 4 / 2.56), abs=1e-6)


@pytest.mark.parametrize(
    "margin",
    [
        {"control": {"objective": "cost", "cost": {"comfort_margin_k": 0.4}}},
        {"room": {"margin_k": {"room-1": 0.4}}},
    ],
)
def test_comfort_margins_narrow_the_band(margin):
    assert planned(**margin)[1].zones_c["room-1"][-1] == pytest.approx(23.4, abs=0.03)


def test_under_cost_the_boiler_runs_only_when_needed_or_paid():
    cost = {"objective": "cost"}
    assert planned(season="cold")[0].boiler_kw[0] > 0.5
    assert max(planned(season="cold", control=cost)[0].boiler_kw) == 0
    assert max(planned(season="overload", control=cost)[0].boiler_kw) > 5
    hub, _ = planned(season="cold", control=cost, series={"price_per_kwh": [0.2] * 3 + [-0.1] + [0.2] * 4})
    assert [kw > 0 for kw in hub.boiler_kw] == [step == 3 for step in range(STEPS)]
    assert max(hub.tank_c) < 38.1


def test_under_cost_the_currency_does_not_matter():
    prices = np.array([0.1, 0.3, 0.2, 0.35, 0.15, 0.3, 0.1, 0.25])
    francs, cents = (
        planned(control={"objective": "cost"}, series={"price_per_kwh": list(unit * prices)})[0]
        for unit in (1, 100)
    )
    assert cents.heat_pump_kw == pytest.approx(francs.heat_pump_kw, abs=0.05)


RECIPES = st.builds(
    Recipe,
    hubs=st.integers(1, 3),
    buildings=st.integers(0, 4),
    zones=st.just((1, 2, 3)),
    season=st.sampled_from(list(SEASONS)),
    steps=st.integers(1, 12),
    step_minutes=st.sampled_from([5, 30, 120]),
    objective=st.sampled_from(["quadratic", "cost"]),
    hub_scale=st.sampled_from([0, 0.1, 1, 30]),
    tank_scale=st.sampled_from([0.1, 1, 100]),
    outside_k=st.sampled_from([0, 8]),
    run_times=st.booleans(),
    min_heat=st.booleans(),
    floors=st.booleans(),
)


@settings(max_examples=40)
@given(
    RECIPES,
    st.integers(0, 999),
    st.sampled_from([1, 0, -1, 500]),
    st.sampled_from(["distributed", "paper", "decentralized"]),
)
def test_any_site_at_any_price_gets_a_valid_plan(recipe, seed, price_factor, strategy):
    site, snapshot = random_case(recipe, seed)
    snapshot = snapshot.model_copy(
        update={"price_per_kwh": tuple(price_factor * p for p in snapshot.price_per_kwh)}
    )
    assert problems(site, snapshot, plan(site.changed({"control": QUICK}), snapshot, strategy=strategy)) == []
