"""Plans that cool, and their check."""

import numpy as np
import pytest

from bench.electric_sites import least_cost
from ehubd.devices.buildings.dew_point import dew_point_c
from ehubd.planning import plan
from ehubd.planning.verify import problems

BOREHOLE = {"max_electric_kw": 0.1, "cold_kw_per_k": 1, "borehole_c": 11}
ELECTRICITY = {
    "pv": {"peak_kw": 4},
    "battery": {"capacity_kwh": 4, "max_kw": 2},
    "grid": {"max_import_kw": 5},
}


def planned(site, snapshot, strategy="distributed"):
    result = plan(site, snapshot, strategy=strategy)
    assert problems(site, snapshot, result) == []
    return result.hubs["plant"], result.buildings["main"]


@pytest.mark.parametrize("strategy", ["distributed", "centralized"])
def test_the_chiller_makes_the_cold_that_keeps_a_room_in_its_band(office, hot_day, strategy):
    site = office({"chiller": {"eer_loss_per_tank_k": 0}})
    hub, building = planned(site, hot_day(), strategy)
    assert max(building.zones_c["south"]) < 25.1
    assert building.zones_kw["south"][-4] == pytest.approx(0.03 * (33 - 25) / 0.15, abs=0.15)
    assert max(building.zones_kw["store"]) < 1e-3
    made_kwh = 0.5 * sum(hub.chiller_kw) * 4 * (1 - 3 * 0.025)
    stored_kwh = 2 * (16 - hub.cold_tank_c[-1])
    assert made_kwh == pytest.approx(0.5 * sum(building.draws_kw["plant"]) + stored_kwh, rel=0.01)


def test_the_tank_goes_on_serving_its_demand(office, hot_day):
    hub, _ = planned(office(), hot_day(hub={"tank_c": 31}))
    assert min(hub.tank_c) > 30
    assert 3.5 * sum(hub.heat_pump_kw) > 0.7 * 2 * len(hub.tank_c)


def test_cold_is_stored_in_cheap_hours(office, hot_day):
    hub, building = planned(office(), hot_day([0.1] * 6 + [0.4] * 10))
    assert sum(hub.chiller_kw[6:]) < 0.05 * sum(hub.chiller_kw[:6])
    assert 21.9 < min(building.zones_c["south"]) < 24


def test_free_cooling_comes_before_the_chiller_unless_the_borehole_is_warm(office, hot_day):
    site = office({"free_cooling": BOREHOLE})
    cool, warm = (planned(site, hot_day(hub={"borehole_c": source_c}))[0] for source_c in (11, 18))
    assert max(cool.chiller_kw) < 0.01 < max(cool.free_cooling_kw)
    assert max(warm.free_cooling_kw) < 1e-6 < 0.1 < max(warm.chiller_kw)


def test_a_hub_that_heats_makes_no_cold(office, hot_day):
    snapshot = hot_day(hub={"cooling": False}, cooling=False)
    hub, building = planned(office({"free_cooling": BOREHOLE}), snapshot)
    assert (hub.cold_tank_c, building.cooling) == ((), False)
    assert not any(hub.chiller_kw + hub.free_cooling_kw)


@pytest.mark.parametrize(("dew_c", "first_kw", "later_kw"), [(21.8, 1, 1.2), (24, 0, 0), (None, 0, 0)])
def test_the_dew_point_limits_a_radiant_zone(office, hot_day, dew_c, first_kw, later_kw):
    cold_kw = planned(office(), hot_day(dew_point_c=dew_c))[1].zones_kw["south"]
    assert cold_kw[:3] == pytest.approx([first_kw, later_kw, later_kw], abs=0.01)


def test_a_fan_coil_needs_no_dew_point(office, hot_day):
    site = office(building={"zones": {"south": {"radiant": False}}})
    assert max(planned(site, hot_day(dew_point_c=None))[1].zones_c["south"]) < 25.1


@pytest.mark.parametrize(("air_c", "percent", "dew_c"), [(20, 50, 9.3), (25, 60, 16.7), (30, 80, 26.2)])
def test_dew_points_agree_with_psychrometric_tables(air_c, percent, dew_c):
    assert dew_point_c(air_c, percent) == pytest.approx(dew_c, abs=0.06)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"dew_point_c": 22.5}, "main zone south: takes more cold than the dew point allows"),
        ({"hub": {"chiller_available": False}}, "plant chiller: runs although it is not available"),
        ({"hub": {"cooling": False}, "cooling": False}, "main is cooled although it is to be heated"),
    ],
)
def test_the_check_refuses_a_plan_that_does_not_fit_the_present(office, hot_day, changes, cause):
    assert cause in problems(office(), hot_day(**changes), plan(office(), hot_day()))


@pytest.mark.parametrize("seed", range(8))
def test_distributed_is_within_half_a_percent_of_the_proved_optimum(office, hot_day, seed):
    random = np.random.default_rng(seed)
    devices = {"free_cooling": BOREHOLE | {"borehole_c": random.uniform(10, 16)}} if seed & 1 else {}
    devices |= ELECTRICITY if seed & 2 else {}
    devices |= {"heat_pump": {"min_electric_kw": 2, "min_on_minutes": 60}} if seed & 4 else {}
    now = {"cold_tank_c": random.uniform(10, 17), "tank_c": random.uniform(31, 36)}
    now |= {"pv_kw": random.uniform(0, 1, 16).tolist(), "charge_percent": 30} if seed & 2 else {}
    site, snapshot = office(devices), hot_day(random.uniform(0.05, 0.4, 16).tolist(), now)
    result, bound = plan(site, snapshot), least_cost(site, snapshot)
    assert problems(site, snapshot, result) == []
    assert bound - 0.01 <= result.cost <= bound + 0.005 * abs(bound)
