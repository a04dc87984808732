import asyncio
from collections import Counter
from contextlib import asynccontextmanager

import pytest

from ehubd.clock import Clock
from ehubd.errors import RunError
from ehubd.field.image import ProcessImage
from ehubd.model.signals import Tick
from ehubd_hil.server import Emulator

ROOM, PUMP = "dfab/zones/371", "hub-1/heat_pump"


@asynccontextmanager
async def running(site):
    site = site.changed({"emulator": {"plc_acknowledge_seconds": 0, "plc_timeout_seconds": 600}})
    image = ProcessImage(site)
    async with Emulator(site, Clock()) as emulator:
        await image.connection.connect()
        try:
            yield emulator, image
        finally:
            await image.connection.close()


def at(now):
    return Tick(now, None, 1)


async def passes(image, commands, seconds):
    for now in seconds:
        await image.scan(at(now))
        await image.write(commands, at(now))
        await asyncio.sleep(0.01)


async def test_a_setpoint_is_written_once_and_the_watchdog_within_five_seconds(site):
    async with running(site) as (emulator, image):
        await passes(image, {ROOM: 1, PUMP: 8.2}, range(21))
        assert emulator.controlled() == {ROOM, PUMP}
    room = [write.purpose for write in emulator.writes if write.key == ROOM]
    assert room[:2] == ["setpoint", "request"]
    assert Counter(room) == {"setpoint": 1, "request": 1, "watchdog": 6}
    assert Counter(write.purpose for write in emulator.writes if write.key == PUMP)["setpoint"] == 1


async def test_control_is_not_requested_over_a_refused_setpoint(site):
    async with running(site) as (emulator, image):
        emulator.faults.refused.add((ROOM, "setpoint"))
        await passes(image, {ROOM: 1, PUMP: 9}, [0])
        assert not emulator.plc.channels[ROOM].request
        assert emulator.plc.channels[PUMP].request
        assert "refused" in image.drivers[ROOM].problem


async def test_a_release_drops_the_request_first_and_leaves_no_cold_setpoint(site):
    async with running(site) as (emulator, image):
        await passes(image, {ROOM: 0}, range(3))
        emulator.writes.clear()
        await image.release([ROOM], at(3))
        await passes(image, {ROOM: None}, range(3, 9))
    assert [(write.purpose, write.value) for write in emulator.writes] == [("request", 0), ("setpoint", 23)]


async def test_a_running_machine_is_not_zeroed_while_the_plc_still_obeys(site):
    async with running(site) as (emulator, image):
        await passes(image, {PUMP: 9}, range(3))
        emulator.faults.refused.add((PUMP, "request"))
        await passes(image, {PUMP: None}, range(3, 6))
        assert emulator.plc.channels[PUMP].setpoint == 9
        emulator.faults.refused.clear()
        await image.release([PUMP], at(6))
        assert emulator.plc.channels[PUMP].setpoint == 0


async def test_an_actuator_with_no_handshake_gets_its_safe_value(site):
    plain = {"heat_pump": {"actuator": {"handshake": None, "safe_value": 9}}}
    async with running(site.changed({"hubs": {"hub-1": plain}})) as (emulator, image):
        await passes(image, {PUMP: 0}, range(2))
        await image.release([PUMP], at(2))
    assert {write.purpose: write.value for write in emulator.writes} == {"setpoint": 9, "enable": 1}


async def test_a_release_that_cannot_be_confirmed_is_an_error(site):
    async with running(site) as (emulator, image):
        await passes(image, {ROOM: 0}, range(2))
        emulator.faults.refused.add((ROOM, "setpoint"))
        with pytest.raises(RunError, match=f"cannot release {ROOM}"):
            await image.release([ROOM], at(2))
        assert not emulator.plc.channels[ROOM].request


async def test_shadow_mode_writes_nothing_even_when_asked(site):
    async with running(site.changed({"mode": "shadow"})) as (emulator, image):
        await passes(image, {ROOM: 1, PUMP: 9}, range(3))
        await image.release([ROOM], at(3))
    assert not emulator.writes
