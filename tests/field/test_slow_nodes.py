"""Slow nodes on a server that answers a session's requests in turn, in real time."""

import asyncio
import time

import pytest

from ehubd.clock import Clock
from ehubd.daemon.faults import Faults
from ehubd.daemon.scanner import Scanner
from ehubd.field.image import ProcessImage
from ehubd.model.signals import Tick
from ehubd.wiring import outputs, sensors
from ehubd_hil.server import Emulator
from ehubd_hil.server.faults import SlowDevice

ROOM = "dfab/zones/371"
WEATHER = {"weather/ambient", "weather/irradiance"}
PASS_SECONDS = 0.2


@pytest.fixture
def gateway(site):
    """The weather's nodes have unlike names, and are timed before every other sensor."""
    weather = {"ambient": {"node": "ns=2;s=A"}, "irradiance": {"node": "ns=3;i=7"}}
    return site.changed({"opcua": {"timeout_seconds": 2}, "weather": weather})


@pytest.mark.parametrize("from_the_start", [False, True])
async def test_slow_nodes_cost_neither_the_link_nor_another_reading(gateway, from_the_start):
    clock, image, events = Clock(), ProcessImage(gateway), []
    connection = Scanner(image, clock, Faults(clock, events.append))
    healthy, passes = sensors(gateway).keys() - WEATHER, []

    async def one_pass():
        await connection.scan(tick := Tick(time.monotonic(), None, PASS_SECONDS))
        passes.append(image.samples)
        await connection.write({ROOM: len(passes) % 2}, tick)
        await asyncio.sleep(PASS_SECONDS)

    def blamed(samples):
        return {key for key, sample in (samples or {}).items() if sample.value is None}

    async with Emulator(gateway, clock) as emulator:
        await connection.open()
        if not from_the_start:
            await one_pass()
        emulator.faults.devices = dict.fromkeys(WEATHER, SlowDevice("slow", 1.5))
        for _ in range(100):
            await one_pass()
            if blamed(passes[-1]) == WEATHER and healthy <= passes[-1].keys():
                break
        await image.connection.close()
        assert emulator.plc.channels[ROOM].request
    assert not events
    assert set().union(*map(blamed, passes)) == WEATHER
    assert all(healthy <= samples.keys() for samples in (passes[-1:] if from_the_start else passes))
    assert not any(image.drivers[key].problem for key in outputs(gateway))


async def test_a_server_that_answers_nothing_is_still_a_lost_link(site):
    site = site.changed({"opcua": {"timeout_seconds": 1}})
    clock, image, events = Clock(), ProcessImage(site), []
    connection = Scanner(image, clock, Faults(clock, events.append))
    async with Emulator(site, clock) as emulator:
        await connection.open()
        emulator.faults.answering.clear()
        await connection.scan(Tick(0, None, 1))
        emulator.faults.answering.set()
        await image.connection.close()
    assert image.samples is None
    assert [(event.kind, event.message.endswith("no answer in 1 s")) for event in events] == [("link", True)]
