"""The fast loop's decisions, against a PLC that acknowledges at once and keeps what is written."""

import math
from itertools import groupby

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ehubd.config.channels import outputs
from ehubd.daemon.rungs import Step
from ehubd.daemon.stuck import StuckWatch
from ehubd.daemon.supervisor import Supervisor, unsafe
from ehubd.daemon.valves import pulse_seconds
from ehubd.field.image import ProcessImage
from ehubd.field.link import Sample

ROOM, PUMP, TANK = "dfab/zones/371", "hub-1/heat_pump", "hub-1/tank"
PASS = 20


class Bench:
    def __init__(self, site, plan):
        self.site = site.changed({"mode": "active", "safety": {"fast_loop_seconds": PASS}})
        self.image = ProcessImage(self.site)
        self.supervisor = Supervisor(self.site, self.image)
        self.supervisor.rungs.apply(plan, frozenset(), 0)
        self.now = 0
        self.nodes = dict.fromkeys(self.image.link.nodes, 0.0)
        self.values = {key: 22.5 for key, sensor in self.image.sensors.items() if sensor.role == "zone"}
        self.values[TANK] = 33

    def step(self, **commands):
        rungs = self.supervisor.rungs
        keys = {"room": ROOM, "pump": PUMP}
        rungs.step = Step(
            "plan", self.now, {**rungs.step.commands, **{keys[k]: v for k, v in commands.items()}}
        )

    def run(self, seconds, key):
        """Return the actuator's setpoint in every pass."""
        setpoints = []
        for _ in range(seconds // PASS):
            meter = {PUMP: self.image.drivers[PUMP].command or 0}
            self.nodes |= {
                self.image.sensors[k].point.node: value for k, value in (meter | self.values).items()
            }
            self.image.take({node: Sample(value) for node, value in self.nodes.items()}, self.now)
            self.supervisor.watch(self.now)
            for name, setpoint in self.supervisor.decide(self.now, "").items():
                driver = self.image.drivers[name]
                writes = driver.release() if setpoint is None else driver.hold(setpoint, self.now)
                self.nodes |= writes.first | writes.second
                if handshake := driver.output.actuator.handshake:
                    self.nodes[handshake.acknowledge] = self.nodes[handshake.request]
            setpoints.append(self.supervisor.decisions[key].setpoint)
            self.now += PASS
        return setpoints


def runs(values):
    return [(value, PASS * len(list(group))) for value, group in groupby(values)]


@pytest.fixture
def bench(nest, nest_plan):
    return Bench(nest, nest_plan)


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
def test_no_sequence_of_commands_short_cycles_the_heat_pump(nest, nest_plan, commands):
    bench, setpoints = Bench(nest, nest_plan), []
    for kw, passes in commands:
        bench.step(pump=kw)
        setpoints += bench.run(passes * PASS, PUMP)
    assert all(seconds >= 600 for _, seconds in runs(kw > 0 for kw in setpoints)[:-1])


@pytest.mark.parametrize("kw", [math.nan, math.inf, -1, 4, 13])
def test_the_last_check_refuses_what_no_plan_may_ask(nest, kw):
    assert unsafe(nest, outputs(nest)[PUMP], kw)
    assert not unsafe(nest, outputs(nest)[PUMP], 8.2)


def test_an_unsafe_command_releases_only_its_actuator(bench):
    bench.step(pump=0)
    bench.run(700, PUMP)
    bench.step(pump=4)
    assert bench.run(PASS, PUMP) == [None]
    assert "command refused" in bench.supervisor.actuator_problems()[PUMP]
    assert bench.supervisor.decisions[ROOM].setpoint is not None


def test_a_room_outside_its_hard_limits_goes_to_the_plc_and_comes_back(bench):
    bench.values[ROOM] = 16.5
    assert set(bench.run(600, ROOM)) == {None}
    bench.values[ROOM] = 17.5
    assert runs(setpoint is None for setpoint in bench.run(600, ROOM))[0] == (True, 300 - PASS)


def test_with_no_plc_behind_it_a_cold_room_is_heated_in_full(nest, nest_plan):
    plain = {"371": {"valve": {"handshake": None, "safe_value": 10}}}
    bench = Bench(nest.changed({"buildings": {"dfab": {"zones": plain}}}), nest_plan)
    bench.values[ROOM] = 16
    assert bench.run(1800, ROOM)[-1] == 28


def test_with_no_plc_behind_it_a_heat_pump_is_released_only_after_its_minimum_time(nest, nest_plan):
    plain = {"heat_pump": {"actuator": {"handshake": None, "safe_value": 0}}}
    bench = Bench(nest.changed({"hubs": {"hub-1": plain}}), nest_plan)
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


def test_a_tripped_heat_pump_is_released_and_planned_as_unavailable(bench):
    bench.step(pump=9)
    bench.values[PUMP] = 0
    assert bench.run(1200, PUMP)[-1] is None
    assert not bench.supervisor.pumps["hub-1"].state_at(bench.now).heat_pump_available
    bench.values[PUMP] = 12
    assert bench.run(PASS, PUMP) == [9]


def test_a_heat_pump_that_stops_by_itself_is_not_left_on(bench):
    bench.step(pump=9)
    assert bench.run(900, PUMP)[-1] == 9
    bench.values[PUMP] = 0
    assert bench.run(3 * PASS, PUMP) == [9, None, None]


def test_a_valve_that_does_not_follow_is_a_fault_until_it_moves(bench):
    bench.step(room=0.83)
    bench.run(600, ROOM)
    assert "stays at 0%" in bench.supervisor.actuator_problems()[ROOM]
    bench.step(room=0)
    bench.run(600, ROOM)
    assert bench.supervisor.actuator_problems()[ROOM]
    bench.step(room=0.83)
    bench.nodes |= dict.fromkeys(bench.image.drivers[ROOM].output.actuator.feedback, 1)
    bench.run(100, ROOM)
    assert not bench.supervisor.actuator_problems()[ROOM]


@pytest.mark.parametrize(("planned_c", "stuck"), [(22.5, False), (22.2, True)])
def test_a_constant_reading_is_stuck_only_against_the_plan(bench, nest_snapshot, nest_plan, planned_c, stuck):
    building = nest_plan.buildings["dfab"].model_copy(update={"zones_c": {"371": (planned_c,)}})
    plan = nest_plan.model_copy(update={"buildings": {"dfab": building}})
    watch = StuckWatch(bench.site, bench.image)
    for _ in range(10):
        bench.run(1800, ROOM)
        watch.check(bench.now)
        watch.expect(nest_snapshot, plan)
    assert ("stuck" in bench.image.health[ROOM].problem) == stuck


def test_a_plan_is_held_for_a_bounded_number_of_steps(bench):
    rungs, sources = bench.supervisor.rungs, []
    for number in range(1, 7):
        rungs.move_on(number * 1800 + 1)
        sources.append(rungs.step.source)
    assert sources == ["held"] * 4 + ["released"] * 2
