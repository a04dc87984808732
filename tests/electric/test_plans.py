"""An electricity balance in plans, and in their check."""

import json
import math

import numpy as np
import pytest

from bench.electric_sites import heat_is_scarce, least_cost, random_electric_case
from bench.planning_cases import programme_of
from ehubd import InputError, load_site, load_snapshot
from ehubd.model.snapshot import Snapshot
from ehubd.planning import plan
from ehubd.planning.solvers.piqp import solve_interior
from ehubd.planning.solvers.scip import solve_exactly
from ehubd.planning.solvers.sparse import Status
from ehubd.planning.verify import problems

STEPS = 24


def snapshot_of(prices, time="2021-01-11T00:00Z", **now):
    hub = {"load_kw": [1] * STEPS, "pv_kw": [0] * STEPS, "charge_percent": 0} | now
    weather = {"ambient_c": [0] * STEPS, "irradiance_w_m2": [0] * STEPS}
    return Snapshot(time=time, price_per_kwh=np.resize(prices, STEPS).tolist(), hubs={"home": hub}, **weather)


def planned(site, snapshot, strategy="distributed"):
    result = plan(site, snapshot, strategy=strategy)
    assert problems(site, snapshot, result) == []
    return result.hubs["home"]


@pytest.mark.parametrize("strategy", ["distributed", "centralized", "decentralized"])
def test_cheap_hours_fill_the_battery_within_the_import_limit(home, strategy):
    hub = planned(home(), snapshot_of([0.1] * 4 + [0.3] * 20), strategy)
    assert hub.grid_kw[:4] == pytest.approx([3] * 4, abs=0.01)
    assert hub.charge_percent[3] == pytest.approx(100 * 2 * 2 * 0.9 / 8, abs=0.2)
    assert -0.5 * sum(hub.battery_kw[4:]) == pytest.approx(4 * 0.81, abs=0.02)


@pytest.mark.parametrize("battery", [{"wear_cost_per_kwh": 0.2}, {"round_trip_efficiency": 0.3}])
def test_wear_or_losses_that_exceed_the_spread_leave_it_idle(home, battery):
    assert max(planned(home(battery=battery), snapshot_of([0.1] * 4 + [0.3] * 20)).battery_kw) < 1e-3


def test_the_reserve_is_kept(home):
    hub = planned(home(battery={"reserve_percent": 25}), snapshot_of([0.2], charge_percent=60))
    assert min(hub.charge_percent) == pytest.approx(25, abs=0.1)


@pytest.mark.parametrize("prices", [[-1], [0.2, 0.2, -3], [-0.01, -2]])
@pytest.mark.parametrize("strategy", ["distributed", "centralized"])
def test_a_full_battery_wastes_no_energy_at_negative_prices(home, prices, strategy):
    hub = planned(home(grid={"max_export_kw": 0}), snapshot_of(prices, charge_percent=100), strategy)
    kw = np.array(hub.battery_kw)
    gained_kwh = 0.5 * np.where(kw > 0, 0.9 * kw, kw / 0.9).cumsum()
    assert hub.charge_percent == pytest.approx(100 + gained_kwh / 0.08, abs=0.05)


def test_only_an_actuator_curtails_for_a_price(home, curtailable):
    snapshot = snapshot_of([-0.1], pv_kw=[3] * STEPS)
    assert planned(home(battery=None), snapshot).grid_kw == pytest.approx([-2] * STEPS, abs=0.01)
    assert planned(home(battery=None, pv=curtailable), snapshot).grid_kw == pytest.approx(
        [1] * STEPS, abs=0.01
    )
    limited = home(battery=None, grid={"max_export_kw": 0.5})
    assert planned(limited, snapshot).pv_kw == pytest.approx([1.5] * STEPS, abs=0.01)


def test_a_load_beyond_the_limit_still_has_a_plan_and_the_battery_is_kept_for_it(home):
    hub = planned(home(), snapshot_of([0.3, 0.1], load_kw=[3] * 20 + [5] * 4, charge_percent=25))
    assert max(map(abs, hub.battery_kw[:20])) < 0.01
    assert 0.5 * sum(hub.grid_kw[20:]) == pytest.approx(10 - 2 * 0.9, abs=0.02)


def test_a_peak_is_shaved_down_to_the_months_own(home):
    site, load_kw = home(grid={"peak_price_per_kw": 10, "max_import_kw": None}), [1] * 20 + [4] * 4
    assert max(
        planned(site, snapshot_of([0.2], load_kw=load_kw, month_peak_kw=2.5)).grid_kw
    ) == pytest.approx(2.5, abs=0.01)
    assert max(planned(site, snapshot_of([0.2], load_kw=load_kw, month_peak_kw=5)).grid_kw) == pytest.approx(
        4, abs=0.01
    )


def test_a_higher_peak_is_bought_only_while_enough_of_the_month_is_left(home):
    site, prices = home(grid={"peak_price_per_kw": 5}), [0.1] * 4 + [0.3] * 20
    early, late = (
        planned(site, snapshot_of(prices, f"2021-01-{day}T00:00Z", month_peak_kw=1)) for day in ("02", "31")
    )
    assert (max(early.grid_kw), max(late.grid_kw)) == pytest.approx((3, 1), abs=0.01)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"battery_kw": 4.5}, "battery: passes its maximum of 4 kW"),
        ({"battery_kw": math.nan}, "battery: is not finite"),
        ({"battery_kw": -1, "grid_kw": 0}, "battery: would be at -7 % after step 0"),
        ({"battery_kw": 1, "grid_kw": 2}, "battery: its charge does not follow from its power in step 0"),
        ({"grid_kw": 2}, "grid: does not balance the hub's electricity in step 0"),
        ({"grid_kw": 3.5}, "grid: passes its import limit in step 0"),
        ({"pv_kw": 1, "grid_kw": 0}, "photovoltaics: give more than their forecast"),
    ],
)
def test_the_check_refuses_what_cannot_be_done(home, changes, cause):
    result = plan(site := home(), snapshot := snapshot_of([0.2]))
    hub = result.hubs["home"].model_copy(update={key: (value,) * STEPS for key, value in changes.items()})
    assert f"home {cause}" in problems(site, snapshot, result.model_copy(update={"hubs": {"home": hub}}))


@pytest.mark.parametrize("seed", [*range(9), *(pytest.param(n, marks=pytest.mark.slow) for n in (9, 10, 11))])
def test_distributed_is_within_half_a_percent_of_the_proved_optimum(seed):
    site, snapshot = random_electric_case(seed, switched := seed >= 9)
    programme = programme_of(site, snapshot)
    outcome = solve_exactly(programme, math.inf, 1e-4) if switched else solve_interior(programme)
    result = plan(site, snapshot)
    assert outcome.status is Status.OPTIMAL
    assert problems(site, snapshot, result) == []
    assert outcome.bound - 0.01 <= result.cost <= outcome.bound + 0.005 * abs(outcome.bound)


def test_rooms_come_before_the_tank_when_the_import_limit_makes_heat_scarce():
    site, _ = case = random_electric_case(144)
    result = plan(*case)
    assert heat_is_scarce(*case, result)
    assert result.hubs["hub-1"].grid_kw[:4] == pytest.approx([site.hubs["hub-1"].grid.max_import_kw] * 4)
    free = plan(*case, strategy="decentralized").buildings["building-1"].zones_kw["room-1"]
    assert result.buildings["building-1"].zones_kw["room-1"][:4] == pytest.approx(free[:4], abs=0.01)
    assert result.cost > 1.05 * least_cost(*case)
    assert result.cost < 1.005 * plan(*case, strategy="centralized").bound


@pytest.mark.parametrize(
    ("hub", "cause"),
    [
        ({"pv": {"peak_kw": 4}, "demand": {"typical_kw": 3}}, "demand: needs a machine that heats"),
        ({"battery": {"capacity_kwh": 8, "max_kw": 4, "round_trip_efficiency": 90}}, "round_trip_efficiency"),
        ({"grid": {"max_export_kw": -1}}, "grid.max_export_kw"),
    ],
)
def test_bad_keys_are_named(tmp_path, hub, cause):
    document = {"version": 1, "name": "x", "control": {"objective": "cost"}, "hubs": {"home": hub}}
    (file := tmp_path / "site.yaml").write_text(json.dumps(document))
    with pytest.raises(InputError, match=f"site.yaml.*hubs.home.*{cause}"):
        load_site(file)


def test_a_snapshot_needs_what_the_devices_need(home, tmp_path):
    (file := tmp_path / "now.json").write_text(snapshot_of([0.2], charge_percent=None).model_dump_json())
    with pytest.raises(InputError, match=r"hubs\.home\.charge_percent: is required"):
        load_snapshot(file, home())
