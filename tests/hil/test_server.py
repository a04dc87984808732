import asyncio
import math
from contextlib import asynccontextmanager
from datetime import UTC, datetime

import pytest
from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256

from ehubd.errors import InputError, RunError
from ehubd.wiring import outputs, sensors
from ehubd_hil.server import Emulator, ServerSecurity, make_identity
from ehubd_hil.server.faults import SensorFault
from ehubd_hil.server.namespaces import place
from ehubd_hil.server.security import APPLICATION_URI

ROOM, PUMP, TANK = "dfab/zones/371", "hub-1/heat_pump", "hub-1/tank"


class Bench:
    """An emulator with a plain asyncua client on it."""

    def __init__(self, emulator, client):
        self.emulator, self.client, self.site = emulator, client, emulator.plant.site

    def node(self, key, purpose="sensor"):
        if purpose == "sensor":
            return self.client.get_node(sensors(self.site)[key].point.node)
        return self.client.get_node(outputs(self.site)[key].nodes()[purpose])

    async def read(self, key, purpose="sensor"):
        return await self.node(key, purpose).read_value()

    async def write(self, key, **values):
        for purpose, value in values.items():
            kind = ua.VariantType.Boolean if isinstance(value, bool) else ua.VariantType.Float
            await self.node(key, purpose).write_attribute(
                ua.AttributeIds.Value, ua.DataValue(ua.Variant(value, kind))
            )


@pytest.fixture
def bench(nest, clock, on_free_port):
    """Run a coroutine function against a served site."""

    def run(steps, site=nest, prepare=lambda emulator: None):
        async def main():
            emulator = Emulator(on_free_port(site), clock)
            prepare(emulator)
            async with emulator, Client(emulator.endpoint, timeout=30, watchdog_intervall=60) as client:
                await steps(Bench(emulator, client))

        asyncio.run(main())

    return run


def test_every_point_is_served_with_its_type_and_access(bench, district):
    async def steps(b):
        for key, sensor in sensors(b.site).items():
            assert sensor.point.min <= await b.read(key) <= sensor.point.max
            assert await b.node(key).read_data_type_as_variant_type() == ua.VariantType.Float
            assert ua.AccessLevel.CurrentWrite not in await b.node(key).get_user_access_level()
        for key in outputs(b.site):
            assert await b.node(key, "request").read_data_type_as_variant_type() == ua.VariantType.Boolean
            assert ua.AccessLevel.CurrentWrite in await b.node(key, "setpoint").get_user_access_level()
        assert not b.emulator.writes

    bench(steps, district)


def test_the_override_counts_only_between_acknowledgement_and_timeout(bench, clock):
    async def steps(b):
        began = b.emulator.plant.seconds
        await b.write(PUMP, setpoint=9.0, enable=True, request=True, watchdog=True)
        clock.seconds = 2.9
        assert not await b.read(PUMP, "acknowledge")
        assert await b.read(PUMP) == 0
        clock.seconds = 20
        assert await b.read(PUMP, "acknowledge")
        assert await b.read(PUMP) == pytest.approx(9, rel=0.05)
        await b.write(PUMP, watchdog=False)
        clock.seconds = 40
        await b.write(PUMP, watchdog=False, request=True)  # no toggle, so no sign of life
        clock.seconds = 300
        assert not await b.read(PUMP, "acknowledge")
        assert await b.read(PUMP) == pytest.approx(12.8, rel=0.05)
        await b.write(PUMP, watchdog=True)
        clock.seconds = 310
        await b.write(PUMP, request=False)
        story = [(h.seconds - began, h.cause) for h in b.emulator.plc.handovers]
        assert story == [(3, "request"), (50, "timeout"), (303, "request"), (310, "release")]

    bench(steps)


def test_a_request_without_a_heartbeat_or_under_local_control_is_not_answered(bench, clock):
    async def steps(b):
        await b.write(ROOM, request=True)
        await b.write(PUMP, request=True, watchdog=True)
        clock.seconds = 10
        assert b.emulator.controlled() == {PUMP}
        b.emulator.plc.set_manual(PUMP, True)
        await b.write(PUMP, watchdog=False)
        clock.seconds = 20
        assert b.emulator.controlled() == set()
        b.emulator.plc.set_manual(PUMP, False)
        clock.seconds = 30
        assert b.emulator.controlled() == {PUMP}

    bench(steps)


def test_a_thermostat_override_moves_the_valve_after_a_delay(bench, clock, nest):
    async def steps(b):
        await b.write(ROOM, setpoint=10.0, request=True, watchdog=True)
        clock.seconds = 100
        await b.write(ROOM, setpoint=28.0)
        clock.seconds = 110
        assert not await b.read(ROOM, "feedback 1")
        clock.seconds = 130.1
        assert await b.read(ROOM, "feedback 1")

    bench(steps, nest.changed({"emulator": {"plc_timeout_seconds": 600}}))


def test_an_actuator_with_no_handshake_follows_its_setpoint_in_its_own_unit(bench, clock, nest):
    actuator = {"handshake": None, "enable": None, "safe_value": 0, "setpoint": {"unit": "W", "max": 12800}}

    async def steps(b):
        await b.write(PUMP, setpoint=10_000.0)
        clock.seconds = 500
        assert await b.read(PUMP) == pytest.approx(10, rel=0.05)

    bench(steps, nest.changed({"hubs": {"hub-1": {"heat_pump": {"actuator": actuator}}}}))


def test_wrong_writes_are_refused_and_logged(bench):
    async def steps(b):
        with pytest.raises(ua.uaerrors.BadTypeMismatch):
            await b.node(ROOM, "setpoint").write_value(28.0)
        with pytest.raises(ua.uaerrors.BadNotWritable):
            await b.write(ROOM, sensor=20.0)
        with pytest.raises(ua.uaerrors.BadNotWritable):
            await b.write(ROOM, acknowledge=True)
        await b.node(ROOM, "request").write_value(True)
        b.emulator.faults.refuse_timestamps = True
        with pytest.raises(ua.uaerrors.BadWriteNotSupported):
            await b.node(ROOM, "request").write_value(False)
        b.emulator.faults.refused.add((ROOM, "setpoint"))
        with pytest.raises(ua.uaerrors.BadUserAccessDenied):
            await b.write(ROOM, watchdog=True, setpoint=28.0)
        assert await b.read(ROOM, "setpoint") == 23
        assert [w.status == "Good" for w in b.emulator.writes] == [0, 0, 0, 1, 0, 1, 0]

    bench(steps)


def test_operation_limits_are_advertised_and_enforced(bench):
    async def steps(b):
        limit = b.client.get_node(ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead)
        assert await limit.read_value() == 3
        assert len(await b.client.read_attributes([b.node(ROOM)] * 3)) == 3
        with pytest.raises(ua.uaerrors.BadTooManyOperations):
            await b.client.read_attributes([b.node(ROOM)] * 4)
        with pytest.raises(ua.uaerrors.BadTooManyOperations):
            await b.client.write_values([b.node(ROOM, "request")] * 4, [True] * 4)

    bench(steps, prepare=lambda emulator: setattr(emulator.faults, "max_nodes_per_call", 3))


def test_sensor_faults_show_as_they_do_in_the_field(bench, clock):
    async def steps(b):
        async def shown(kind):
            b.emulator.faults.sensors[TANK] = SensorFault(kind)
            return await b.node(TANK).read_data_value(raise_on_bad_status=False)

        assert (await shown("bad_status")).StatusCode.name == "BadSensorFailure"
        assert (await shown("missing")).StatusCode.name == "BadNodeIdUnknown"
        assert math.isnan((await shown("nan")).Value.Value)
        assert (await shown("zero")).Value.Value == 0
        assert (await shown("spike")).Value.Value == pytest.approx(42, abs=0.2)
        frozen = await shown("stuck")
        clock.seconds = 600
        assert await b.node(TANK).read_data_value() == frozen
        del b.emulator.faults.sensors[TANK]
        assert await b.read(TANK) < frozen.Value.Value - 1

    bench(steps)


def test_an_unanswered_write_is_still_applied(nest, clock, on_free_port):
    async def main():
        async with Emulator(on_free_port(nest), clock) as emulator:
            emulator.faults.unanswered_writes = 1
            client = Client(emulator.endpoint, timeout=30)
            await client.connect()
            writing = asyncio.create_task(Bench(emulator, client).write(ROOM, setpoint=28.0))
            while not emulator.writes:
                await asyncio.sleep(0.01)
            await asyncio.sleep(0.1)
            assert not writing.done()
            assert emulator.plc.channels[ROOM].setpoint == 28
            writing.cancel()
            client.disconnect_socket()

    asyncio.run(main())


def test_a_restart_moves_the_namespace_and_keeps_the_plant(nest, clock, on_free_port):
    async def main():
        node = sensors(nest)[ROOM].point.node
        async with Emulator(on_free_port(nest, namespaces={"2": "urn:plc"}), clock) as emulator:
            await emulator.close()
            emulator.namespace_shift = 3
            await emulator.listen()
            async with Client(emulator.endpoint, timeout=30) as client:
                assert await client.get_namespace_index("urn:plc") == 5
                assert 22 <= await client.get_node(node.replace("ns=2", "ns=5")).read_value() <= 24
                with pytest.raises(ua.uaerrors.BadNodeIdUnknown):
                    await client.get_node(node).read_value()

    asyncio.run(main())


def test_every_kind_of_node_id_gets_a_place():
    nodes = ["ns=3;i=7", "nsu=urn:x;s=a;b=c", "s=plain", "ns=3;g=09087e75-8e5e-499b-954f-f2a9603db28a"]
    array, ids = place(nodes, {}, "urn:server", 1)
    assert [ids[node].NamespaceIndex for node in nodes] == [4, array.index("urn:x"), 0, 4]
    assert ids[nodes[1]].Identifier == "a;b=c"
    with pytest.raises(InputError, match="beyond"):
        place(["ns=70000;i=1"], {}, "urn:server", 0)


def test_subscribers_see_changes(bench, clock):
    async def steps(b):
        seen = asyncio.Queue()

        class Handler:
            def datachange_notification(self, node, value, data):
                seen.put_nowait(value)

        await (await b.client.create_subscription(10, Handler())).subscribe_data_change(b.node(TANK))
        first = await seen.get()
        clock.seconds = 600
        await b.emulator.publish()
        assert await seen.get() < first - 1

    bench(steps)


def test_a_busy_port_is_reported(bench, clock):
    async def steps(b):
        with pytest.raises(RunError, match="cannot listen"):
            await Emulator(b.site, clock).listen()

    bench(steps)


def test_the_endpoint_of_a_real_plc_is_refused_before_any_socket_is_opened(nest, clock):
    site = nest.changed({"opcua": {"endpoint": "opc.tcp://plc.invalid:4840", "allow_unencrypted": True}})
    with pytest.raises(InputError, match="not on loopback"):
        Emulator(site, clock)


def test_steps_of_the_wall_clock_do_not_move_the_plant(nest, clock):
    emulator = Emulator(nest, clock)
    clock.now = lambda: datetime(2030, 1, 1, tzinfo=UTC)
    clock.seconds = 90
    assert emulator.recording().hours.sum() == pytest.approx(90 / 3600)


def test_a_secure_server_admits_only_its_client_and_its_login(nest, clock, on_free_port):
    server, own, stranger = (make_identity("127.0.0.1") for _ in range(3))
    site = on_free_port(nest)

    @asynccontextmanager
    async def connected(identity, password):
        client = Client(site.opcua.endpoint, timeout=30)
        client.application_uri = APPLICATION_URI
        if identity:
            mode = ua.MessageSecurityMode.SignAndEncrypt
            policy = SecurityPolicyBasic256Sha256(
                server.certificate, identity.certificate, identity.key, mode
            )
            client.security_policy = policy
            client.uaclient.set_security(policy)
        if password:
            client.set_user("ehubd")
            client.set_password(password)
        async with client:
            yield client

    async def main():
        security = ServerSecurity(server, own.certificate, "ehubd", "secret")
        async with Emulator(site, clock, security=security) as emulator:
            async with connected(own, "secret") as client:
                await Bench(emulator, client).write(ROOM, request=True)
            for identity, password in ((own, "wrong"), (own, ""), (stranger, "secret"), (None, "secret")):
                with pytest.raises(ua.UaError):
                    async with connected(identity, password):
                        pass
            assert len(emulator.writes) == 1

    asyncio.run(main())
