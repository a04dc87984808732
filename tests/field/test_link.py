from contextlib import asynccontextmanager

import pytest

from ehubd.clock import Clock
from ehubd.field.connection import ConnectionLost
from ehubd.field.image import connection_for
from ehubd.field.opcua.session import OpcUaSession
from ehubd.field.opcua.survey import survey
from ehubd.wiring import outputs, sensors
from ehubd_hil.server import Emulator
from ehubd_hil.server.faults import SensorFault

ROOM = "dfab/zones/371"


@asynccontextmanager
async def connected(site, **faults):
    emulator = Emulator(site, Clock())
    vars(emulator.faults).update(faults)
    link = connection_for(site).session
    async with emulator:
        await link.connect()
        try:
            yield emulator, link
        finally:
            await link.close()


async def test_a_bad_status_yields_no_value(site):
    async with connected(site, sensors={ROOM: SensorFault("bad_status")}) as (_, link):
        samples = await link.read()
    assert samples[sensors(site)[ROOM].point.node].problem == "BadSensorFailure"
    assert samples[sensors(site)[ROOM].point.node].value is None
    assert 25 < samples[sensors(site)["hub-1/tank"].point.node].value < 40


async def test_writes_suit_a_strict_server_with_low_limits(site):
    values = {output.nodes()["setpoint"]: 11.5 for output in outputs(site).values()}
    values[outputs(site)[ROOM].nodes()["watchdog"]] = 1
    async with connected(site, refuse_timestamps=True, max_nodes_per_call=3) as (_, link):
        assert await link.write(values) == {}
        samples = await link.read()
    assert {node: samples[node].value for node in values} == values


async def test_a_limit_that_the_server_does_not_state_is_found(site):
    async with connected(site) as (emulator, link):
        emulator.faults.max_nodes_per_call = 5
        assert all(sample.value is not None for sample in (await link.read()).values())


async def test_each_result_of_a_write_is_checked(site):
    nodes = outputs(site)[ROOM].nodes()
    async with connected(site, refused={(ROOM, "setpoint")}) as (_, link):
        assert list(await link.write({nodes["setpoint"]: 28, nodes["request"]: 1})) == [nodes["setpoint"]]


async def test_a_moved_namespace_is_followed(site):
    async with connected(site) as (emulator, link):
        await emulator.close()
        with pytest.raises(ConnectionLost):
            await link.read()
        emulator.namespace_shift = 3
        await emulator.listen()
        await link.connect()
        assert all(sample.value is not None for sample in (await link.read()).values())


async def test_a_node_may_name_its_namespace_by_uri(site):
    async with Emulator(site, Clock()) as emulator:
        node = sensors(site)[ROOM].point.node
        known, unknown = (
            node.replace("ns=2", f"nsu={uri}") for uri in (emulator.namespace_uris[2], "urn:none")
        )
        link = OpcUaSession(site.opcua, [known, unknown])
        await link.connect()
        samples = await link.read()
        await link.close()
    assert 15 < samples[known].value < 30
    assert samples[unknown].problem == "BadNodeIdUnknown"


async def test_the_survey_finds_wrong_points_and_writes_nothing(site):
    nodes, other = outputs(site)[ROOM].nodes(), sensors(site)["dfab/zones/472"].point.node
    room = {
        "sensor": {"node": "ns=2;s=Mistyped"},
        "valve": {"setpoint": {"node": other}, "handshake": {"watchdog": nodes["setpoint"]}},
    }
    wrong = site.changed(
        {"buildings": {"dfab": {"zones": {"371": room}}}, "weather": {"ambient": {"min": 44}}}
    )
    async with Emulator(site, Clock()) as emulator:
        assert not any(finding.problem for finding in (await survey(site)).findings)
        found = {(f.key, f.purpose): f.problem for f in (await survey(wrong)).findings if f.problem}
        assert not emulator.writes
    assert "outside 44 to 45" in found.pop(("weather/ambient", "sensor"))
    assert found == {
        (ROOM, "sensor"): "BadNodeIdUnknown",
        (ROOM, "setpoint"): "is not writable by this user",
        (ROOM, "watchdog"): "is Float, but should be Boolean",
    }
