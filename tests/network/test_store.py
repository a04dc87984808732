"""Whatever happens to one real broker's store, the owners go on agreeing."""

import asyncio
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from ehubd.network.lease import KEY
from ehubd.network.split import COORDINATOR_FILE
from ehubd_hil.rig.broker_store import leave_old_bucket
from ehubd_hil.rig.planners import InlineWorker

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="limits the files of another process")
QUICK = {"wait_seconds": 1, "answer_seconds": 60}
"""The coordinator then waits one second for a store that does not answer."""


@pytest.fixture(scope="session")
def old_nats_server(program, root):
    """Debian 12's, which .ci/run unpacks."""
    return program(str(root / ".ci/old-nats/usr/sbin/nats-server"))


@pytest.fixture
def in_small_disk(program, tmp_path):
    """Wrap a broker so that it alone sees a disk of 1 MiB as its store."""
    unshare = [program("unshare"), "--map-root-user", "--mount"]
    if subprocess.run([*unshare, "true"], capture_output=True).returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs leave to make a mount namespace")

    def wrap(broker):
        inside = 'mount -t tmpfs -o size=1m none store && exec "$0" "$@"'
        (script := tmp_path / "broker").write_text(
            f'#!/bin/sh\nexec {shlex.join([*unshare, "sh", "-c", inside, broker])} "$@"\n'
        )
        script.chmod(0o755)
        return str(script)

    return wrap


async def add_owners(network):
    for owner in network.owners:
        await network.add_owner(owner)


async def tend(*coordinators, times=1):
    for _ in range(times):
        for coordinator in coordinators:
            await coordinator.tend()


def test_the_bucket_and_its_agreement_outlive_an_upgrade_and_a_rollback(
    on_network, old_nats_server, set_clock, snapshot, agree
):
    async def work(network):
        programs, stored = (old_nats_server, network.broker.program, old_nats_server), b""
        await add_owners(network)
        for steps, program in enumerate(programs):
            network.broker.kill()
            network.broker.program = program
            await network.broker.start()
            coordinator = await network.add_coordinator(set_clock())
            assert (coordinator.problem, coordinator.holds_lease) == ("", True)
            revision, found = await coordinator.bucket.read("ledger")
            assert found == stored
            await agree(network, snapshot, steps)
            while (latest := await coordinator.bucket.read("ledger"))[0] == revision:
                await asyncio.sleep(0.01)
            stored = latest[1]
            await coordinator.close()

    on_network(work)


def test_the_rigs_old_bucket_is_refused_as_one_of_2_9_is(on_network, set_clock):
    async def work(network):
        await leave_old_bucket(network.folder / COORDINATOR_FILE)
        coordinator = await network.add_coordinator(set_clock())
        assert coordinator.holds_lease
        with pytest.raises(Exception, match="10058"):
            await coordinator.bus.client.jetstream().create_key_value(bucket="ehubd")

    on_network(work)


@linux_only
def test_a_full_disk_stops_no_negotiation_and_the_lease_returns(on_network, set_clock, snapshot, agree):
    async def work(network):
        leader, standby = [await network.add_coordinator(set_clock(), **QUICK) for _ in range(2)]
        await add_owners(network)
        network.broker.set_disk_full(True)
        await agree(network, snapshot, 0)
        await tend(leader, standby, times=2)
        assert "store failed" in leader.problem
        await agree(network, snapshot, 1)
        network.broker.set_disk_full(False)
        await tend(standby, leader, standby, times=2)
        assert (leader.holds_lease, standby.leading, leader.problem, standby.problem) == (True, False, "", "")
        await agree(network, snapshot, 2)
        assert leader.counts == {"agreed": 3, "abandoned": 0, "rejected": 0}

    on_network(work)


@linux_only
def test_a_disk_that_was_full_for_one_write_needs_no_restart(on_network, set_clock):
    async def work(network):
        leader = await network.add_coordinator(set_clock(), **QUICK)
        network.broker.set_disk_full(True)
        await leader.tend()
        network.broker.set_disk_full(False)
        assert not leader.holds_lease
        await tend(leader, times=2)
        assert (leader.holds_lease, leader.problem) == (True, "")

    on_network(work)


def test_a_really_full_disk_under_the_old_broker_stops_no_negotiation(
    on_network, old_nats_server, in_small_disk, set_clock, snapshot, agree
):
    """nats-server 2.9.10 then hangs every connection that uses the store."""

    async def work(network):
        network.broker.kill()
        network.broker.program = in_small_disk(old_nats_server)
        await network.broker.start()
        coordinator = await network.add_coordinator(set_clock(), **QUICK)
        await add_owners(network)
        filler = Path(f"/proc/{network.broker.process.pid}/cwd/store/filler")
        with pytest.raises(OSError, match="No space left"):
            filler.write_bytes(bytes(2**21))
        for steps in range(3):
            await agree(network, snapshot, steps)
            await coordinator.tend()
        assert "store failed" in coordinator.problem

    on_network(work)


def test_with_no_store_at_all_the_owners_obey_one_of_two_coordinators(on_network, set_clock, snapshot, agree):
    async def work(network):
        clock = set_clock()
        both = [await network.add_coordinator(clock, wait_seconds=1, answer_seconds=2) for _ in range(2)]
        network.broker.kill()
        file = network.broker.configuration
        file.write_text(file.read_text().replace("jetstream {", "# jetstream {"))
        await network.broker.start()
        await tend(*both)
        assert [coordinator.leading for coordinator in both] == [True, False]
        clock.seconds = 30
        await tend(*both)
        assert [(c.leading, c.holds_lease) for c in both] == [(True, False)] * 2
        higher, lower = both
        await add_owners(network)
        await agree(network, snapshot, 0)
        assert (lower.counts["agreed"], higher.counts["agreed"]) == (0, 1)
        await higher.close()
        await agree(network, snapshot, 1)
        assert lower.counts == {"agreed": 1, "abandoned": 0, "rejected": 0}
        assert (await network.add_coordinator(clock, wait_seconds=1)).leading

    on_network(work)


def test_a_deleted_bucket_is_made_anew_by_the_leader_and_not_by_a_rival(on_network, set_clock):
    async def work(network):
        leader, standby = [await network.add_coordinator(set_clock(), **QUICK) for _ in range(2)]
        term = leader.lease.term
        await leader.bus.client.jetstream().delete_key_value("ehubd")
        for _ in range(3):
            await tend(standby, leader)
            assert (leader.lease.term, standby.leading) == (term, False)
        assert leader.holds_lease

    on_network(work)


def test_the_lease_of_the_first_release_is_waited_out_and_outranked(on_network, set_clock):
    async def work(network):
        first = await network.add_coordinator(set_clock())
        await first.bucket.write(KEY, b'{"version":1,"holder":"0123456789abcdef","seconds":30.0}')
        revision, _ = await first.bucket.read(KEY)
        standby = await network.add_coordinator(clock := set_clock())
        assert not standby.leading
        clock.seconds = 30
        await standby.tend()
        assert standby.lease.term > revision

    on_network(work)


@pytest.mark.parametrize(("request_number", "store_lost"), [(1, False), (6, True)])
def test_a_restart_in_mid_negotiation_costs_no_cycle(on_network, snapshot, agree, request_number, store_lost):
    restarts = []

    async def work(network):
        class Restarting(InlineWorker):
            async def call(self, task, seconds):
                request = task.keywords.get("request")
                if request and request.number >= request_number and not restarts:
                    restarts.append(request)
                    network.broker.kill()
                    if store_lost:
                        shutil.rmtree(network.broker.configuration.with_name("store"))
                    await network.broker.start()
                return await super().call(task, seconds)

        for _ in range(3):  # a new store counts its revisions from 1 again
            await (await network.add_coordinator(lease_seconds=600)).close()
        coordinator = await network.add_coordinator(lease_seconds=3, answer_seconds=60)
        for owner in network.owners:
            await network.add_owner(owner, Restarting(), wait_seconds=20)
        await agree(network, snapshot, 0)
        assert (len(restarts), coordinator.outcome.owners) == (1, set(network.owners))

    on_network(work)


def test_an_older_agreement_in_the_store_does_not_replace_a_newer_one(on_network, set_clock, snapshot, agree):
    async def work(network):
        coordinator = await network.add_coordinator(set_clock())
        await add_owners(network)
        await agree(network, snapshot, 0)
        agreements, links = coordinator._last_agreements, coordinator._topology.links
        older = agreements.encode(links)
        await agree(network, snapshot, 1)
        newer = agreements.encode(links)
        agreements.restore(older)
        assert agreements.encode(links) == newer != older

    on_network(work)
