"""Plans for hubs of other shapes than one tank and one heat pump."""

import numpy as np
import pytest

from ehubd import plan
from ehubd.planning.verify import problems

TANK = {"type": "tank", "capacity_kwh_per_k": 1, "min_c": 35, "max_c": 45}
PUMP = {"type": "heat_pump", "cop": 4, "max_electric_kw": 2, "cop_loss_per_tank_k": 0}
GAS = {"type": "fuel_boiler", "fuel": "gas", "max_heat_kw": 40, "price_per_kwh": 0.09, "efficiency": 0.9}
LOW = {"tank_c": 35.4}


def planned(site, snapshot):
    result = plan(site, snapshot)
    assert problems(site, snapshot, result) == []
    assert result.cost == pytest.approx(plan(site, snapshot, strategy="centralized").cost, rel=5e-3, abs=0.01)
    return result


def mean_heat_kw(result):
    return {name: np.mean(one.heat_kw) for name, one in result.hubs["plant"].devices.items() if one.heat_kw}


@pytest.mark.parametrize(("demand_kw", "heat_kw"), [(5, (5, 0, 0)), (11, (8, 3, 0)), (20, (8, 6, 6))])
def test_machines_are_staged_by_cost_in_whatever_order_they_are_written(
    plant_room, snapshot_of, demand_kw, heat_kw
):
    site = plant_room({"gas": GAS, "old": PUMP | {"cop": 3}, "new": PUMP, "buffer": TANK}, buildings={})
    found = mean_heat_kw(planned(site, snapshot_of(site, {"buffer": LOW}, demand_kw)))
    assert (found["new"], found["old"], found["gas"]) == pytest.approx(heat_kw, abs=0.2)


@pytest.mark.parametrize("rested", ["one", "other"])
def test_of_equal_switched_pumps_the_one_with_fewer_hours_runs(plant_room, snapshot_of, rested):
    pump = PUMP | {"min_electric_kw": 1, "start_cost": 0.2}
    site = plant_room({"buffer": TANK, "one": pump, "other": pump}, buildings={})
    hours = {name: {"running_hours": 100 if name == rested else 200} for name in ("one", "other")}
    found = mean_heat_kw(planned(site, snapshot_of(site, {"buffer": LOW} | hours, 5)))
    assert (found[rested], sum(found.values())) == pytest.approx((5, 5), abs=0.2)


def test_each_tank_gets_its_own_consumers_and_machines(plant_room, snapshot_of):
    devices = {
        "floors": TANK,
        "radiators": TANK | {"supplies": "main"},
        "pump": PUMP,
        "gas": GAS | {"serves": ["floors", "radiators"]},
    }
    site = plant_room(devices)
    result = planned(site, snapshot_of(site, {"floors": LOW, "radiators": LOW}, 11))
    for_floors_kw, for_radiators_kw = np.mean(result.hubs["plant"].devices["gas"].parts_kw, axis=1)
    drawn_kw = np.mean(result.buildings["main"].draws_kw["plant"])
    assert drawn_kw > 1
    assert (for_floors_kw, for_radiators_kw) == pytest.approx((11 - 8, drawn_kw), abs=0.2)


def test_a_machine_for_two_tanks_has_its_power_only_once(plant_room, snapshot_of):
    others = {"type": "demand", "draws_on": "b"}
    devices = {"a": TANK, "b": TANK, "pump": PUMP | {"serves": ["a", "b"]}, "gas": GAS, "others": others}
    site = plant_room(devices | {"demand": {"type": "demand"}}, buildings={})
    states = {"a": LOW, "b": LOW, "others": {"demand_kw": [6] * 24}}
    found = mean_heat_kw(planned(site, snapshot_of(site, states, 6)))
    assert (found["pump"], found["gas"]) == pytest.approx((8, 4), abs=0.2)


@pytest.mark.parametrize(
    "machine", [GAS, PUMP | {"max_electric_kw": 8}, {"type": "boiler", "max_electric_kw": 30}]
)
def test_a_machine_alone_gives_in_each_step_what_is_taken(plant_room, snapshot_of, machine):
    site = plant_room({"only": machine})
    result = planned(site, snapshot_of(site, {}, 5, price=[0.1] * 8 + [0.3] * 16))
    drawn_kw = np.array(result.buildings["main"].draws_kw["plant"])
    assert result.hubs["plant"].devices["only"].heat_kw == pytest.approx(drawn_kw + 5, abs=0.01)
    assert min(result.buildings["main"].zones_c["hall"]) > 19.8


def test_two_batteries_store_what_two_arrays_give(plant_room, snapshot_of):
    battery = {"type": "battery", "capacity_kwh": 4, "max_kw": 2}
    array = {"type": "pv", "peak_kw": 5}
    site = plant_room(
        {"buffer": TANK, "pump": PUMP, "a": battery, "b": battery, "east": array, "west": array}
    )
    sun = {"pv_kw": [3] * 8 + [0] * 16}
    states = {
        "buffer": LOW,
        "a": {"charge_percent": 0},
        "b": {"charge_percent": 50},
        "east": sun,
        "west": sun,
    }
    devices = planned(site, snapshot_of(site, states, 4)).hubs["plant"].devices
    assert (devices["a"].charge_percent[7], devices["b"].charge_percent[7]) == pytest.approx(
        (100, 100), abs=1
    )
    assert max(devices["grid"].electric_kw[:8]) < 0.01
