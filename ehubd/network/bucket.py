"""The broker's key-value bucket, kept usable through upgrades, full disks and the growth to a cluster."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import structlog
from nats.js import JetStreamContext
from nats.js.errors import APIError, BucketNotFoundError, KeyNotFoundError, KeyWrongLastSequenceError
from nats.js.kv import KeyValue

from ehubd.config.network import BrokerAccess
from ehubd.network.bus import FAILURES, Bus
from ehubd.network.subjects import BUCKET

CLUSTER_REPLICAS = 3
FAILED_WRITES_ALLOWED = 1
"""A cluster fails one write while it elects a leader. More in a row mean that the bucket is broken."""

log = structlog.get_logger()


class Bucket:
    """Any call can raise one of FAILURES. The next call then opens the bucket anew.

    It has a connection of its own: nats-server 2.9 with a full disk hangs any that uses the store.
    """

    def __init__(self, settings: BrokerAccess) -> None:
        self._bus = Bus(settings, (), lambda subject, data: None)
        self._bucket: KeyValue | None = None
        self._failed_writes = 0
        self._replicas = 0

    async def read(self, key: str) -> tuple[int, bytes]:
        """Return a key's revision and value. The revision of a key that was never written is 0."""
        with self._forgetting_on_failure():
            try:
                entry = await (await self._open()).get(key)
            except KeyNotFoundError as error:
                entry = error.entry  # a deleted key leaves a marker, and a deleted bucket nothing
            return (entry.revision or 0, entry.value or b"") if entry else (0, b"")

    async def write(self, key: str, value: bytes) -> None:
        """Set a key, whatever it holds."""
        with self._forgetting_on_failure():
            await (await self._open()).put(key, value)

    async def replace(self, key: str, value: bytes, revision: int) -> int | None:
        """Set a key that has just been read. Return its new revision, or None if another was quicker."""
        with self._forgetting_on_failure():
            bucket = await self._open()
            try:
                new = await bucket.update(key, value, last=revision)
            except KeyWrongLastSequenceError:
                new = None
            except FAILURES:
                await self._note_failed_write()
                raise
        self._failed_writes = 0
        return new

    async def raise_replicas(self) -> None:
        """Give a bucket in a cluster three copies. This has to wait while a node is down."""
        if self._bus.clustered and self._replicas < CLUSTER_REPLICAS:
            with suppress(*FAILURES):
                config = (await self._jetstream.stream_info(f"KV_{BUCKET}")).config
                if (config.num_replicas or 1) < CLUSTER_REPLICAS:
                    await self._jetstream.update_stream(config, num_replicas=CLUSTER_REPLICAS)
                    log.info("raised the bucket's replicas", replicas=CLUSTER_REPLICAS)
                self._replicas = CLUSTER_REPLICAS

    async def close(self) -> None:
        await self._bus.close()

    @property
    def _jetstream(self) -> JetStreamContext:
        return self._bus.client.jetstream(timeout=self._bus.seconds)

    @contextmanager
    def _forgetting_on_failure(self) -> Iterator[None]:
        try:
            yield
        except FAILURES:
            self._bucket = None
            raise

    async def _open(self) -> KeyValue:
        """Take the bucket as it is: asking for it to be made is refused if another version made it."""
        if self._bucket is None or not self._bus.connected:
            self._bucket, self._replicas = None, 0
            if not await self._bus.connect(probe=True):
                raise ConnectionError(self._bus.problem)
            try:
                self._bucket = await self._jetstream.key_value(BUCKET)
            except BucketNotFoundError:
                self._bucket = await self._create()
        return self._bucket

    async def _create(self) -> KeyValue:
        if self._bus.clustered:
            with suppress(APIError):  # too few nodes are up
                return await self._jetstream.create_key_value(bucket=BUCKET, replicas=CLUSTER_REPLICAS)
        return await self._jetstream.create_key_value(bucket=BUCKET)

    async def _note_failed_write(self) -> None:
        """Once its disk has been full, nats-server 2.15 reads a bucket but never writes to it again."""
        self._failed_writes += 1
        if self._failed_writes > FAILED_WRITES_ALLOWED:
            await self._jetstream.delete_key_value(BUCKET)
            self._failed_writes = 0
            log.warning("deleted a bucket that takes no writes, to make it anew")
