"""Three real nats-servers, as `ehubd split` configures them."""

import asyncio
import json
import os
import signal
import ssl
import subprocess
import sys
from pathlib import Path

import pytest

from ehubd.daemon.coordinator_service import load_roster
from ehubd.network import split
from ehubd.network.bus import FAILURES
from ehubd.site import load_site
from ehubd_hil.rig.planners import InlineWorker

TIMING = {"lease_seconds": 3, "wait_seconds": 10, "answer_seconds": 60}


@pytest.fixture
def on_cluster(on_network, district, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)  # not Debian's 2.9
    owners = split.group_owners(district, [["works", "hub-*"], ["flats", "dfab-*", "umar-2"]])
    return lambda work: on_network(work, owners=owners, nodes=3)


async def replicated(coordinator):
    """Wait until the coordinator holds the lease and all three nodes hold the bucket."""
    async with asyncio.timeout(90):
        while True:
            await asyncio.sleep(0.1)
            try:
                info = await coordinator.bus.client.jetstream(timeout=1).stream_info("KV_ehubd")
            except FAILURES:
                continue
            followers = [peer for peer in info.cluster.replicas or () if peer.current and not peer.offline]
            if coordinator.holds_lease and len(followers) == 2:
                return


class Interrupting(InlineWorker):
    """Calls what is in `pending` once, just before it answers the third or fourth request."""

    def __init__(self, pending):
        super().__init__()
        self.pending = pending

    async def call(self, task, seconds):
        if "request" in task.keywords and task.keywords["request"].number >= 3 and self.pending:
            self.pending.pop()()
        return await super().call(task, seconds)


@pytest.mark.slow
def test_each_node_in_turn_dies_in_mid_negotiation_and_no_cycle_is_lost(on_cluster, snapshot, agree, until):
    async def work(network):
        coordinator, pending = await network.add_coordinator(**TIMING), []
        urls = [node.url for node in network.nodes]
        for index, owner in enumerate(network.owners):  # each begins on another node
            await network.add_owner(owner, Interrupting(pending), broker=urls[index:] + urls[:index])
        for steps, broker in enumerate(reversed(network.brokers)):
            await replicated(coordinator)
            pending.append(broker.kill)
            await agree(network, snapshot, steps)
            assert broker.process is None
            await until(lambda: coordinator.holds_lease)
            await broker.start()

    on_cluster(work)


@pytest.mark.slow
def test_a_site_that_names_one_node_outlives_its_silent_death(on_cluster, snapshot, agree, until):
    async def work(network):
        only = {"broker": network.nodes[0].url}
        await replicated(coordinator := await network.add_coordinator(**TIMING | only))
        for owner in network.owners:
            await network.add_owner(owner, **only)
        network.broker.process.send_signal(signal.SIGSTOP)
        await agree(network, snapshot, 0)
        await until(lambda: coordinator.holds_lease)

    on_cluster(work)


@pytest.mark.slow
def test_a_bucket_of_one_replica_is_raised_and_one_node_alone_is_enough(on_cluster, snapshot, agree, until):
    async def work(network):
        await replicated(first := await network.add_coordinator(**TIMING))
        await first.close()
        await first.bus.connect()
        jetstream = first.bus.client.jetstream(timeout=30)
        await jetstream.delete_key_value("ehubd")
        await (await jetstream.create_key_value(bucket="ehubd", replicas=1)).put("note", b"kept")
        await replicated(coordinator := await network.add_coordinator(**TIMING))
        assert (await coordinator.bucket.read("note"))[1] == b"kept"
        for owner in network.owners:
            await network.add_owner(owner)
        for broker in network.brokers[:2]:
            broker.kill()
        await agree(network, snapshot, 0)
        assert not coordinator.holds_lease
        await network.broker.start()
        await until(lambda: coordinator.holds_lease)
        await agree(network, snapshot, 1)

    on_cluster(work)


@pytest.mark.slow
def test_owners_leave_a_node_that_runs_but_is_cut_off_from_the_others(on_cluster, snapshot, agree, until):
    async def work(network):
        network.broker.kill()
        file = network.broker.configuration
        file.write_text(file.read_text().partition("server_name")[0])
        await network.broker.start()
        coordinator = await network.add_coordinator(**TIMING, broker=[n.url for n in network.nodes[1:]])
        await until(lambda: coordinator.leading)
        for owner in network.owners:
            await network.add_owner(owner, wait_seconds=8)
        await agree(network, snapshot, 0)

    on_cluster(work)


def test_only_a_nodes_certificate_opens_the_link_between_nodes(on_cluster):
    async def greeting(network, folder, certificate):
        context = ssl.create_default_context(cafile=network.folder / "broker-1/cluster-authority.pem")
        context.load_cert_chain(folder / certificate, folder / "network-key.pem")
        reader, writer = await asyncio.open_connection("127.0.0.1", network.nodes[0].route_port, ssl=context)
        try:
            return await reader.read(4)
        except OSError:
            return b""
        finally:
            writer.close()

    async def work(network):
        assert await greeting(network, network.folder / "broker-2", "cluster.pem") == b"INFO"
        assert await greeting(network, network.folder / "owners/works", "network.pem") == b""

    on_cluster(work)


def test_split_writes_a_folder_for_each_node_and_names_all_three(ehubd, nats_server, tmp_path):
    words = ("--broker", "a.example, b.example", "--broker", "c.example:4333", "--json")
    result = json.loads(ehubd("split", "nest", tmp_path, *words)[1])
    urls = ("tls://a.example:4222", "tls://b.example:4222", "tls://c.example:4333")
    assert load_site(result["owners"]["dfab"]["file"]).network.brokers == urls
    assert load_roster(tmp_path / split.COORDINATOR_FILE).network.brokers == urls
    assert result["brokers"] == [str(tmp_path / f"broker-{number}/nats.conf") for number in (1, 2, 3)]
    assert '["nats://b.example:6222", "nats://c.example:6333"]' in (tmp_path / result["broker"]).read_text()
    for folder in tmp_path.glob("broker-*"):
        subprocess.run([nats_server, "-t", "-c", "nats.conf"], cwd=folder, check=True)


@pytest.mark.parametrize(
    ("brokers", "cause"),
    [
        (["a,b"], "or three for a cluster"),
        (["a,b,A:4222"], "twice"),
        (["a", "b", "a"], "a port of its own"),
        (["a:4222,a:6222,b"], "a port of its own"),
        (["a,b,c:65000"], "a port of its own"),
        (["a,b,localhost"], "loopback"),
        (["a,,b"], "expected an address"),
    ],
)
def test_a_cluster_that_cannot_work_is_refused(ehubd, tmp_path, brokers, cause):
    status, _, error = ehubd("split", "nest", tmp_path / "out", *(f"--broker={text}" for text in brokers))
    assert (status, cause in error, (tmp_path / "out").exists()) == (2, True, False), error


@pytest.mark.parametrize("value", ["[]", "[4222]", "{a: b}", "[a, b, c, d, e, f, g, h]", "[a, http://b]"])
def test_a_bad_list_of_brokers_is_refused_with_its_line(ehubd, tmp_path, value):
    (file := tmp_path / "coordinator.yaml").write_text(
        f"version: 1\nname: x\nowners: {{a: a}}\nnetwork:\n  broker: {value}\n"
    )
    status, _, error = ehubd("coordinator", file)
    assert (status, f"{file}:5: network.broker: expected" in error) == (2, True), error
