"""Prepare and watch the store of the rig's broker, with a coordinator's certificate."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from nats.js import JetStreamContext
from nats.js.api import DiscardPolicy, StorageType
from nats.js.errors import NotFoundError

from ehubd.daemon.coordinator_service import load_roster
from ehubd.errors import RunError
from ehubd.network.broker_files import CLUSTER_NODES
from ehubd.network.bus import FAILURES, Bus
from ehubd.network.subjects import BUCKET
from ehubd_hil.rig.broker import START_SECONDS

STREAM = f"KV_{BUCKET}"


@asynccontextmanager
async def _jetstream(coordinator_file: Path, seconds: float) -> AsyncIterator[JetStreamContext]:
    bus = Bus(load_roster(coordinator_file).network, (), lambda subject, data: None)
    try:
        if not await bus.connect():
            raise RunError(bus.problem)
        yield bus.client.jetstream(timeout=seconds)
    finally:
        await bus.close()


async def leave_old_bucket(coordinator_file: Path) -> None:
    """Make the bucket as nats-server 2.9 stored it: without the settings that later versions have added."""
    async with _jetstream(coordinator_file, START_SECONDS) as jetstream:
        await jetstream.add_stream(
            name=STREAM,
            subjects=[f"$KV.{BUCKET}.>"],
            max_msgs_per_subject=1,
            discard=DiscardPolicy.NEW,
            deny_delete=True,
            allow_rollup_hdrs=True,
        )


async def until_cluster_is_whole(coordinator_file: Path) -> None:
    """Wait until every node can take a replica and has caught up, which no accelerated clock would."""
    deadline = time.monotonic() + START_SECONDS
    async with _jetstream(coordinator_file, 1) as jetstream:
        while time.monotonic() < deadline:
            with suppress(*FAILURES):
                await jetstream.add_stream(
                    name="probe", storage=StorageType.MEMORY, num_replicas=CLUSTER_NODES
                )
                await jetstream.delete_stream("probe")
                if await _has_caught_up(jetstream):
                    return
            await asyncio.sleep(0.1)
    raise RunError(f"the nodes did not form a cluster within {START_SECONDS} s")


async def _has_caught_up(jetstream: JetStreamContext) -> bool:
    try:
        cluster = (await jetstream.stream_info(STREAM)).cluster
    except NotFoundError:
        return True
    return bool(cluster and cluster.leader and all(peer.current for peer in cluster.replicas or ()))
