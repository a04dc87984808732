"""The field layer against a server that rounds, lags, copies, counts tenths or waits on a device."""

import asyncio
import random
import time
from contextlib import asynccontextmanager

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ehubd.clock import Clock
from ehubd.errors import RunError
from ehubd.field.connection import ConnectionLost
from ehubd.field.image import ProcessImage
from ehubd.field.opcua.slow_nodes import SlowNodes
from ehubd.field.opcua.survey import survey
from ehubd.field.setpoints import node_value
from ehubd.model.signals import Tick
from ehubd.wiring import outputs
from ehubd_hil.server import Emulator
from ehubd_hil.server.faults import SlowDevice

ROOM, OTHER, PUMP, TANK = "dfab/zones/371", "dfab/zones/472", "hub-1/heat_pump", "hub-1/tank"
WEATHER = ("weather/ambient", "weather/irradiance")
BARE_PUMP = {"hubs": {"hub-1": {"heat_pump": {"actuator": {"handshake": None, "safe_value": 0}}}}}


def room(**keys):
    return {"buildings": {"dfab": {"zones": {"371": keys}}}}


class Bench(Clock):
    """An emulator and a process image, on a clock that moves a second a pass."""

    seconds = 0.0

    def monotonic(self):
        return self.seconds

    async def passes(self, commands, count):
        for _ in range(count):
            self.seconds += 1
            await self.image.scan(tick := Tick(self.seconds, None, 1))
            await self.image.write(commands, tick)

    def written(self, key, purpose="setpoint"):
        return [write.value for write in self.emulator.writes if (write.key, write.purpose) == (key, purpose)]


@asynccontextmanager
async def running(site, **emulator):
    bench, site = Bench(), site.changed({"emulator": emulator})
    bench.image = ProcessImage(site)
    async with Emulator(site, bench) as bench.emulator:
        await bench.image.connection.connect()
        try:
            yield bench
        finally:
            await bench.image.connection.close()


@pytest.mark.parametrize(
    "habit",
    [
        {"plc_setpoint_step": 0.1},
        {"plc_setpoint_step": 1},
        {"plc_lag_seconds": 5},
        {"plc_lag_seconds": 9, "plc_setpoint_step": 0.5},
        {"plc_copies_setpoints": True},
        {"plc_copies_setpoints": True, "plc_lag_seconds": 5},
    ],
    ids=str,
)
async def test_control_holds_and_nothing_is_written_after_the_release(site, habit):
    async with running(site.changed(room(valve={"neutral_c": 21.7})), **habit) as bench:
        for kw in (9.397, 11.04):
            await bench.passes({ROOM: 1, PUMP: kw}, 45)
            assert bench.emulator.plc.channels[PUMP].command == pytest.approx(kw, abs=0.5)
        assert [(h.key, h.cause) for h in bench.emulator.plc.handovers] == [
            (PUMP, "request"),
            (ROOM, "request"),
        ]
        assert len(bench.written(PUMP)) <= 3
        await bench.passes({ROOM: None, PUMP: None}, 40)
        assert [
            (driver.released, driver.problem) for driver in map(bench.image.drivers.get, (ROOM, PUMP))
        ] == [(True, "")] * 2
        bench.emulator.writes.clear()
        await bench.passes({ROOM: None, PUMP: None}, 40)
        assert not bench.emulator.writes


async def test_a_stale_value_does_not_confirm_a_release(site):
    async with running(site.changed(BARE_PUMP), plc_lag_seconds=5) as bench:
        await bench.passes({PUMP: 9}, 1)
        while not bench.image.drivers[PUMP].released:
            await bench.passes({PUMP: None}, 1)
        for _ in range(10):
            await bench.passes({PUMP: None}, 1)
            assert bench.emulator.plc.channels[PUMP].command == 0


async def test_a_setpoint_that_never_reads_back_is_not_taken_over_twice(site):
    async with running(site, plc_setpoint_step=100) as bench:  # it stores every setpoint as 0
        await bench.passes({PUMP: 9}, 25)
        assert "does not keep" in bench.image.drivers[PUMP].problem
        await bench.passes({PUMP: None}, 5)
        bench.emulator.writes.clear()
        await bench.passes({PUMP: 9}, 25)
        assert True not in bench.written(PUMP, "request")


async def test_whole_tenths_work_for_sensors_and_setpoints(site):
    tenths = room(sensor={"scale": 0.1}, valve={"setpoint": {"scale": 0.1, "offset": 5}, "neutral_c": 21.7})
    async with running(site.changed(tenths)) as bench:
        await bench.passes({ROOM: 1}, 6)
        assert 21 < bench.image.samples[ROOM].value < 24
        await bench.passes({ROOM: None}, 3)
        assert bench.written(ROOM) == [230, 167]
        assert bench.image.drivers[ROOM].released


async def test_the_check_refuses_a_held_setpoint_outside_its_range(site):
    tenths = site.changed(room(valve={"setpoint": {"scale": 0.1}}))
    async with Emulator(tenths, Clock()):
        assert not any(finding.problem for finding in (await survey(tenths)).findings)
        [finding] = [finding for finding in (await survey(site)).findings if finding.problem]
    assert finding.problem == "reads 230, outside 10 to 28 degC; if it counts tenths, add `scale: 0.1`"


@given(st.floats(0, 1), st.sampled_from([0.1, 0.25, 0.5, -0.1]))
def test_rounding_to_whole_numbers_never_leaves_a_machines_range(nest, share, scale):
    pump = {"min_electric_kw": 8.24, "max_electric_kw": 12.76, "actuator": {"setpoint": {"scale": scale}}}
    output = outputs(nest.changed({"hubs": {"hub-1": {"heat_pump": pump}}}))[PUMP]
    value = node_value(output, kw := 8.24 + share * (12.76 - 8.24), whole=True)
    assert value == round(value)
    assert 8.24 <= output.actuator.setpoint.from_server(value) <= 12.76
    assert output.actuator.setpoint.from_server(value) == pytest.approx(kw, abs=abs(scale))


def test_a_neutral_setpoint_is_no_open_valve_however_it_is_rounded(nest):
    output = outputs(nest.changed(room(valve={"neutral_c": 21.7})))[ROOM]
    assert [output.actuator.held_by(c, 1) for c in (21.70000076, 22, 27.9999, 10)] == [None, None, 1, 0]


async def test_a_dead_device_costs_only_its_points_and_no_release(site):
    async with running(site.changed({"opcua": {"timeout_seconds": 2}})) as bench:
        await bench.passes({ROOM: 0, OTHER: 0}, 6)
        bench.emulator.faults.devices = dict.fromkeys(WEATHER, device := SlowDevice("dead", 1.5))
        with pytest.raises(ConnectionLost):
            await bench.passes({}, 1)
        await bench.image.connection.connect(thorough=True)
        await bench.passes({ROOM: 0, OTHER: 0}, 3)
        assert {key for key, sample in bench.image.samples.items() if sample.value is None} == set(WEATHER)
        assert bench.emulator.controlled() == {ROOM, OTHER}
        await bench.image.release([ROOM], Tick(bench.seconds, None, 1))
        assert bench.emulator.controlled() == {OTHER}
        bench.emulator.faults.devices = {}
        device.mended.set()
        deadline = time.monotonic() + 60
        while any(sample.value is None for sample in bench.image.samples.values()):
            assert time.monotonic() < deadline
            await bench.passes({OTHER: 0}, 10)
            await asyncio.sleep(0.05)


async def test_a_release_reads_no_node_but_its_own(site):
    async with running(site) as bench:
        await bench.passes({ROOM: 0, PUMP: 9}, 6)
        bench.emulator.faults.devices = dict.fromkeys((*WEATHER, TANK), SlowDevice("dead", 60))
        await bench.image.release([ROOM, PUMP], Tick(bench.seconds, None, 1))
        assert not bench.emulator.faults.bites
        assert all(channel.at_rest for channel in bench.emulator.plc.channels.values())


async def test_a_dead_actuator_does_not_keep_the_others_from_their_release(site):
    async with running(site.changed({"opcua": {"timeout_seconds": 2}})) as bench:
        await bench.passes({ROOM: 0, OTHER: 0, PUMP: 9}, 6)
        bench.emulator.faults.devices = {ROOM: SlowDevice("dead", 1.1)}
        with pytest.raises(RunError, match=rf"^cannot release {ROOM} \([^()]*\)$"):
            await bench.image.release([ROOM, OTHER, PUMP], Tick(bench.seconds, None, 1))
        assert bench.emulator.controlled() == {ROOM}


def test_a_late_write_may_be_withdrawn_while_its_session_opens(nest):
    async def run():
        async with running(nest) as bench:
            node = outputs(nest)[ROOM].nodes()["setpoint"]
            slow = SlowNodes(bench.image.connection.session)
            slow.write_later(node, 30)
            await asyncio.sleep(0)
            slow.written_directly([node])
            await slow._task
            await slow.close()
            assert bench.written(ROOM) == []

    asyncio.run(run())


BARE_ROOM = room(valve={"type": "thermostat", "handshake": None, "safe_value": 21.7})


@pytest.mark.parametrize(
    "habit",
    [
        {"plc_setpoint_step": 1},
        {"plc_setpoint_step": 100},
        {"plc_lag_seconds": 9, "plc_setpoint_step": 0.5},
        {"plc_copies_setpoints": True},
    ],
    ids=str,
)
async def test_no_habit_of_a_plc_is_taken_for_a_person(site, habit):
    luck = random.Random(1)
    async with running(site.changed(BARE_PUMP).changed(BARE_ROOM), **habit) as bench:
        for _ in range(20):
            kw, opening = luck.choice([None, 0, 9.2, 9.397, 11.04]), luck.choice([None, 0, 1])
            await bench.passes({PUMP: kw, ROOM: opening, OTHER: opening}, luck.choice([1, 3, 20]))
            assert not any(driver.overridden for driver in bench.image.drivers.values())


async def test_a_write_that_is_first_read_long_after_is_no_person(site):
    async with running(site.changed(BARE_PUMP), plc_setpoint_step=0.5) as bench:
        await bench.passes({PUMP: 9.397}, 1)
        bench.seconds += 60
        await bench.image.release([PUMP], Tick(bench.seconds, None, 1))
        assert bench.emulator.plc.channels[PUMP].at_rest


async def test_a_second_writer_is_not_fought_even_by_a_release(site):
    async with running(site.changed(BARE_PUMP)) as bench:
        await bench.passes({PUMP: 9}, 2)
        bench.emulator.writes.clear()
        for _ in range(15):
            bench.emulator.plc.write(PUMP, "setpoint", 12)
            await bench.passes({PUMP: 9}, 3)
        await bench.image.release([PUMP], Tick(bench.seconds, None, 1))
        assert not bench.emulator.writes
        assert "somebody else" in bench.image.feedback(bench.seconds)[PUMP].problem
