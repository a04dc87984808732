"""Machines and rooms that take a temperature, a limit, a bit or SG-Ready in place of a power."""

import random
from itertools import groupby

import numpy as np
import pytest
import yaml

from ehubd.devices.buildings.building import BuildingPlan
from ehubd.devices.hub import HubPlan
from ehubd.errors import InputError
from ehubd.loop.sensing.stuck import Expected
from ehubd.loop.write_budget import WriteBudget
from ehubd.model.plan import Plan
from ehubd.site import load_site
from ehubd.wiring import outputs, require_points

ROOM, PUMP, TANK = "dfab/zones/371", "hub-1/heat_pump", "hub-1/tank"
NODE, BLOCK = "ns=2;s=Command", "ns=2;s=Block"
CELSIUS = {"node": NODE, "unit": "degC", "min": 10, "max": 60}
ACTUATORS = {
    "temperature": {"type": "temperature", "setpoint": CELSIUS, "safe_value": 33},
    "limit": {"type": "limit", "setpoint": {"node": NODE, "unit": "W", "min": 0, "max": 20000}},
    "enable": {"type": "enable", "enable": NODE},
    "sg_ready": {"type": "sg_ready", "block": BLOCK, "boost": NODE},
}


def with_pump(nest, kind, **keys):
    document = nest.as_document()
    document["hubs"]["hub-1"]["heat_pump"]["actuator"] = ACTUATORS[kind] | keys
    return type(nest).model_validate(document)


def plan_for(site, pump_kw=0, tank_c=33, room_c=22.5, room_share=0):
    zones = site.buildings["dfab"].zones
    building = BuildingPlan(
        zones_kw={room: (room_share * zone.max_heat_kw,) * 24 for room, zone in zones.items()},
        zones_c=dict.fromkeys(zones, (room_c,) * 24),
        draws_kw={"hub-1": (0,) * 24},
    )
    hub = HubPlan(heat_pump_kw=(pump_kw,) * 24, boiler_kw=(0,) * 24, tank_c=(tank_c,) * 24)
    return Plan(time="2021-01-25T00:00Z", hubs={"hub-1": hub}, buildings={"dfab": building})


@pytest.mark.parametrize(("planned_c", "setpoint_c"), [(33.2, 38), (10, 34.3), (70, 42)])
def test_a_flow_setpoint_follows_the_plan_within_the_band(nest, bench_for, planned_c, setpoint_c):
    site = with_pump(nest, "temperature", above_tank_k=5)
    bench = bench_for(site, plan_for(site, tank_c=planned_c))
    bench.run(600, PUMP)
    assert [value for _, node, value in bench.writes if node == NODE] == [setpoint_c]


def test_a_setpoint_leaves_room_for_the_fall_during_the_minimum_off_time(nest, bench_for):
    site = with_pump(nest, "temperature")
    setpoint_c = bench_for(site, plan_for(site, pump_kw=12, tank_c=28.4)).run(60, PUMP)[-1]
    fall_k = 3.53 * 12 / 6 / 2.56
    assert 28 < setpoint_c + 1 - fall_k < 28.6


def test_a_cold_tank_does_not_leave_a_boiler_leading(nest, bench_for):
    document = nest.as_document()
    document["hubs"]["hub-1"]["boiler"] = {"max_electric_kw": 20, "actuator": ACTUATORS["temperature"]}
    site = type(nest).model_validate(document)
    bench, setpoints_c = bench_for(site, plan_for(site)), set()
    for bench.values[TANK] in (30, 26.5) * 8 + (30,):
        setpoints_c |= set(bench.run(120, "hub-1/boiler"))
    assert setpoints_c == {28}


def test_a_setpoint_is_raised_only_if_the_budget_has_a_write_for_the_way_back(nest):
    budget = WriteBudget(outputs(with_pump(nest, "temperature", writes_per_day=12))[PUMP])
    for now, setpoint_c in enumerate((33, 30)):
        budget.note(setpoint_c, now)
    assert [budget.allow(setpoint_c, 2, urgent=False) for setpoint_c in (36, 28)] == [30, 28]


@pytest.mark.parametrize(
    ("kind", "running", "stopped", "released"),
    [("limit", 9000, 0, 20000), ("enable", 1, 0, 1), ("sg_ready", 1, 0, 0)],
)
def test_a_release_leaves_the_machines_own_thermostat_in_charge(
    nest, bench_for, kind, running, stopped, released
):
    site = with_pump(nest, kind)
    bench = bench_for(site, plan_for(site, pump_kw=9))
    bench.run(1500, PUMP)
    assert bench.nodes[NODE] == running
    bench.step(pump=0)
    bench.run(900, PUMP)
    assert bench.nodes[NODE] == stopped
    bench.values[TANK] = -50
    assert bench.run(200, PUMP)[-1] is None
    assert (bench.nodes[NODE], bench.nodes.get(BLOCK, 0)) == (released, 0)


def test_sg_ready_blocks_for_two_hours_at_most_and_never_forces(nest, bench_for):
    site = with_pump(nest, "sg_ready")
    bench = bench_for(site, plan_for(site))
    modes = bench.run(5 * 3600, PUMP)
    spells = [(mode, 20 * len(list(passes)) / 3600) for mode, passes in groupby(modes)]
    assert [mode for mode, _ in spells] == [1, 2, 1]
    assert 1.95 < spells[0][1] <= 2
    assert spells[1][1] >= spells[0][1] - 0.01
    bench.step(pump=12.8)
    assert bench.run(900, PUMP)[-1] == 3
    (opened, *first), (closed, *second) = [write for write in bench.writes if write[1] in (NODE, BLOCK)][-2:]
    assert (first, second) == ([BLOCK, 0], [NODE, 1])
    assert opened < closed


def test_the_trial_of_a_stuck_tank_outlasts_sg_readys_way_to_a_block(nest, bench_for):
    site = with_pump(nest, "sg_ready")
    bench = bench_for(site, plan_for(site, pump_kw=12.8))
    bench.run(900, PUMP)
    bench.loop.view.stuck[TANK].expected = Expected(change_k=4)
    modes = [mode for mode, _ in groupby(bench.run(2700, PUMP))]
    assert modes == [3, 1, None]
    assert "stuck" in bench.problem("sensor", TANK)


def test_an_enable_bit_keeps_the_minimum_on_time(nest, bench_for):
    site = with_pump(nest, "enable")
    bench = bench_for(site, plan_for(site))
    bench.run(900, PUMP)
    bench.step(pump=12.8)
    bits = bench.run(60, PUMP)
    bench.step(pump=0)
    bits += bench.run(900, PUMP)
    assert 600 <= 20 * sum(bits) <= 660


@pytest.mark.parametrize("per_day", [8, 24, 100])
@pytest.mark.parametrize("kind", ["temperature", "enable"])
def test_no_day_takes_more_writes_than_its_budget(nest, kind, per_day):
    budget, luck = WriteBudget(outputs(with_pump(nest, kind, writes_per_day=per_day))[PUMP]), random.Random(1)
    written = []
    for now in range(0, 5 * 86400, 120):
        wanted = luck.uniform(28, 38) if kind == "temperature" else luck.choice([0.0, 1.0])
        if (command := budget.allow(wanted, now, urgent=False)) != budget.command:
            written.append(now)
        budget.note(command, now)
    in_a_day = np.searchsorted(written, np.add(written, 86400)) - np.arange(len(written))
    assert 0.7 * per_day <= in_a_day.max() <= per_day


def test_a_cold_tank_is_heated_whatever_the_budget(nest, bench_for):
    site = with_pump(nest, "enable", writes_per_day=12)
    bench = bench_for(site, plan_for(site, pump_kw=12.8))
    bench.run(1500, PUMP)
    bench.step(pump=0)
    assert bench.run(900, PUMP)[-1] == 0
    bench.step(pump=12.8)
    assert bench.run(900, PUMP)[-1] == 0
    assert "budget" in bench.loop.commands.decisions[PUMP].reason
    bench.tank_k_per_hour = -12
    assert bench.run(1800, PUMP)[-1] == 1


@pytest.mark.parametrize(("room_c", "share", "setpoint_c"), [(23, 1, 23.5), (22, 0, 22.4), (30, 1, 24)])
def test_a_rooms_setpoint_follows_the_plan_within_the_band(nest, bench_for, room_c, share, setpoint_c):
    document = nest.as_document()
    zone = document["buildings"]["dfab"]["zones"]["371"]
    zone |= {"min_c": 22, "max_c": 24, "valve": {"type": "setpoint", "setpoint": CELSIUS, "safe_value": 22.5}}
    site = type(nest).model_validate(document)
    bench = bench_for(site, plan_for(site, room_c=room_c, room_share=share))
    assert set(bench.run(600, ROOM)) == {setpoint_c}


def test_a_hub_that_is_left_to_the_plc_needs_no_actuator_and_raises_no_fault(nest, bench_for):
    machines = {one.name: {"actuator": None} for one in nest.hubs["hub-1"].machines}
    site = nest.changed({"hubs": {"hub-1": {"left_to_plc": True, **machines}}})
    require_points(site, "site.yaml")
    bench = bench_for(site, plan_for(site, pump_kw=12.8, room_share=1))
    assert bench.run(200, ROOM)[-1] == 28
    assert bench.loop.commands.decisions[PUMP].command is None
    assert not any(bench.loop.problems()["actuator"].values())


@pytest.mark.parametrize(
    ("actuator", "message"),
    [
        (
            ACTUATORS["temperature"] | {"above_tank_k": 25},
            "actuator.setpoint: min and max must span 53 to 63",
        ),
        ({"type": "temperature", "setpoint": CELSIUS}, "actuator.safe_value"),
        (ACTUATORS["limit"] | {"safe_value": 0}, "would keep the machine off"),
        (ACTUATORS["sg_ready"] | {"max_block_minutes": 180}, "actuator.max_block_minutes"),
        (ACTUATORS["enable"] | {"writes_per_day": 2}, "actuator.writes_per_day"),
        ({"type": "sg-ready"}, "actuator.type"),
        ({"setpoint": CELSIUS, "safe_value": 0}, "heat_pump.actuator.setpoint.unit"),
    ],
)
def test_an_actuator_that_cannot_work_is_refused(nest, tmp_path, actuator, message):
    document = nest.as_document()
    document["hubs"]["hub-1"]["heat_pump"]["actuator"] = actuator
    (file := tmp_path / "site.yaml").write_text(yaml.safe_dump(document, sort_keys=False))
    with pytest.raises(InputError, match=message):
        load_site(file)
