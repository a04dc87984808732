import asyncio
import csv
import io
import json
from contextlib import asynccontextmanager

import pytest
from asyncua import ua

from ehubd.clock import Clock
from ehubd.wiring import outputs, sensors
from ehubd_hil.server import Emulator
from ehubd_hil.server.faults import SensorFault

ROOM = "dfab/zones/371"


@pytest.fixture
def browse(ehubd, site):
    return lambda *words: asyncio.to_thread(ehubd, "browse", site.opcua.endpoint, *words)


async def test_every_point_is_listed_within_the_servers_limits_and_nothing_is_written(site, browse):
    emulator = Emulator(site, Clock())
    emulator.faults.max_nodes_per_call = 7
    emulator.faults.sensors[ROOM] = SensorFault("bad_status")
    async with emulator:
        status, out, _ = await browse("--json")
    assert (status, list(emulator.writes)) == (0, [])
    nodes = {node["node"]: node for node in json.loads(out)["nodes"]}
    written = {node for output in outputs(site).values() for node in output.nodes().values()}
    assert nodes.keys() == written | {sensor.point.node for sensor in sensors(site).values()}
    tank, room = (nodes[sensors(site)[key].point.node] for key in ("hub-1/tank", ROOM))
    assert (tank["type"], tank["access"], 28 < tank["value"] < 38) == ("Float", "read", True)
    assert (room["value"], room["problem"]) == (None, "BadSensorFailure")
    request = nodes[outputs(site)[ROOM].nodes()["request"]]
    assert (request["type"], request["access"], request["value"]) == ("Boolean", "read/write", False)


@asynccontextmanager
async def with_odd_nodes(site):
    """Add what real servers hold: text, arrays, members of a structure, and a reference back up."""
    async with Emulator(site, Clock()) as emulator:
        objects = emulator._server.nodes.objects
        folder = await objects.add_folder(ua.NodeId("Odd", 2), "2:Odd")
        await folder.add_variable(ua.NodeId("Odd;Text", 2), "2:=Text", "=1+1\x1b[2J" + "x" * 500)
        await folder.add_variable(ua.NodeId("Odd.Gap", 2), "2:Gap", float("nan"))
        array = await folder.add_variable(ua.NodeId(7001, 2), "2:Array", [1, 2], ua.VariantType.Int16)
        member = await array.add_variable(ua.NodeId("Odd.Array[1]", 2), "2:1", -2, ua.VariantType.Int16)
        await member.add_reference(folder.nodeid, ua.ObjectIds.Organizes)
        yield


async def test_odd_nodes_stay_text_and_filters_narrow_the_list(site, browse):
    async def listed(*words):
        return list(csv.DictReader(io.StringIO((await browse("--csv", *words))[1])))

    async with with_odd_nodes(site):
        rows = await listed("--root", "ns=2;s=Odd")
        assert [(row["node"], row["path"], row["value"][:5], row["type"]) for row in rows] == [
            ("ns=2;s=Odd;Text", "'=Text", "'=1+1", "String"),
            ("ns=2;i=7001", "Array", "[1, 2", "Int16[]"),
            ("ns=2;s=Odd.Array[1]", "Array/1", "-2", "Int16"),
            ("ns=2;s=Odd.Gap", "Gap", "nan", "Double"),
        ]
        assert [row["path"] for row in await listed("--filter", "array[1]")] == ["Odd/Array/1"]
        assert len(await listed("--filter", "STRR2*rvalue1", "--filter", "strRead")) == 3
        status, out, error = await browse("--filter", "odd")
        assert (status, "\x1b" in out, "=1+1?[2J" in out, error) == (0, False, True, "4 nodes.\n")
        assert "Odd.Gap" in (await browse("--json"))[1]


async def test_an_unknown_root_too_many_nodes_and_no_server_are_failures(site, browse, monkeypatch):
    status, _, error = await browse()
    assert (status, "cannot browse opc.tcp://127.0.0.1" in error) == (1, True)
    monkeypatch.setattr("ehubd.field.opcua.browse.MAX_NODES", 20)
    async with Emulator(site, Clock()):
        assert await browse("--root", "ns=2;s=None") == (1, "", "ehubd: the server has no node ns=2;s=None\n")
        status, out, error = await browse()
    assert (status, out, "limit of 20 nodes; browse one part with --root" in error) == (1, "", True)


async def test_a_site_file_needs_only_its_server(site, ehubd, tmp_path):
    (path := tmp_path / "site.yaml").write_text(f"opcua: {{endpoint: '{site.opcua.endpoint}'}}\nhubs: later")
    async with Emulator(site, Clock()):
        status, out, _ = await asyncio.to_thread(ehubd, "browse", path, "--filter", "tank")
    assert (status, len(out.splitlines())) == (0, 2)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["http://127.0.0.1:1"], "expected an address such as"),
        (["opc.tcp://me:secret@127.0.0.1:1"], "must hold no user or password"),
        (["opc.tcp://127.0.0.1:1", "--root", "Plant"], "is not a node id"),
        (["absent.yaml"], "absent.yaml: cannot be read"),
    ],
)
def test_bad_input_is_refused(ehubd, words, cause):
    status, _, error = ehubd("browse", *words)
    assert (status, cause in error, "secret" in error) == (2, True, False)


def test_another_machine_is_not_read_unencrypted_unasked(ehubd, site, monkeypatch):
    monkeypatch.setattr("ehubd.config.opcua.is_loopback", lambda host: False)
    status, _, error = ehubd("browse", site.opcua.endpoint)
    assert (status, "--allow-unencrypted" in error) == (2, True)
    assert ehubd("browse", site.opcua.endpoint, "--allow-unencrypted")[0] == 1  # nothing listens there
