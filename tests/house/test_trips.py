"""Boilers that trip, and boilers that only pause."""

import pytest

import ehubd
from ehubd.planning.verify import problems

GAS = {"fuel": "gas", "max_heat_kw": 15, "price_per_kwh": 0.03}
SMALL = {"cop": 3, "max_electric_kw": 0.6}
ROD = {"max_electric_kw": 3}


def faults(rows):
    return {fault for row in rows for fault in row.faults}


@pytest.mark.parametrize(("kind", "seconds"), [("power", 20), ("power", 300), ("enable", 60)])
def test_the_heat_pump_takes_over_from_a_locked_out_burner(house_with, kind, seconds):
    house = house_with(hub={"fuel_boiler": GAS}, kinds={"fuel_boiler": kind}, seconds=seconds)
    assert max(row.kw["fuel_boiler"] for row in house.run(2)) > 0
    house.dead = {"fuel_boiler"}
    assert faults(house.run(3)) == {
        "actuator hub/fuel_boiler: the fuel boiler gives no heat although it is on"
    }
    rows = house.run(4)
    assert (len(faults(rows)), min(row.tank_c for row in rows) > 34.2) == (1, True)
    house.dead = set()
    assert not house.run(4)[-1].faults


def test_a_burner_on_its_own_thermostat_is_watched_too(house_with):
    house = house_with(hub={"fuel_boiler": GAS, "heat_pump": SMALL}, kinds={"fuel_boiler": "temperature"})
    assert not faults(house.run(4))
    house.dead = {"fuel_boiler"}
    assert [fault.split(":")[0] for fault in faults(house.run(4))] == ["actuator hub/fuel_boiler"]


def test_an_electric_boiler_that_takes_no_power_is_reported(house_with):
    house = house_with(hub={"heat_pump": SMALL, "boiler": ROD})
    assert not faults(house.run(3))
    house.dead = {"boiler"}
    assert faults(house.run(1.5)) == {"actuator hub/boiler: the boiler takes no power although it is on"}


@pytest.mark.parametrize(("fuel", "off_minutes"), [("gas", 25), ("pellets", 45)])
def test_a_burner_that_cycles_at_low_load_or_lights_slowly_has_not_tripped(house_with, fuel, off_minutes):
    house = house_with(hub={"fuel_boiler": GAS | {"fuel": fuel, "max_heat_kw": 30}}, seconds=60)
    rows = []
    for _ in range(5):
        house.dead = {"fuel_boiler"}
        rows += house.run(off_minutes / 60)
        house.dead = set()
        rows += house.run(0.5)
    assert (faults(rows), max(row.kw["fuel_boiler"] for row in rows) > 0) == (set(), True)


def test_the_tank_shows_that_only_a_burners_meter_is_dead(house_with):
    house = house_with(hub={"fuel_boiler": GAS | {"max_heat_kw": 5}}, seconds=60)
    house.tamper = lambda readings: readings.update({"hub/fuel_boiler": 0})
    assert [fault.split(":")[0] for fault in faults(house.run(5))] == ["sensor hub/fuel_boiler"]


@pytest.mark.parametrize("role", ["fuel_boiler", "boiler"])
def test_plans_do_without_a_boiler_that_is_not_available(house_with, house_snapshot, role):
    hub = {"heat_pump": {"cop": 3, "max_electric_kw": 0.3}, role: GAS if role == "fuel_boiler" else ROD}
    site, tripped = house_with(hub=hub).site, house_snapshot(**{f"{role}_available": False})
    usual = ehubd.plan(site, house_snapshot())
    assert max(getattr(ehubd.plan(site, tripped).hubs["hub"], f"{role}_kw")) == 0
    assert problems(site, tripped, usual) == [
        f"hub {role.replace('_', ' ')}: runs although it is not available"
    ]
