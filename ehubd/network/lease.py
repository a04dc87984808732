"""Which coordinator leads: a lease in NATS's key-value store that needs no common clock.

Every write is a compare-and-set on the key's revision. The leader counts its lease from before it
writes, and a standby counts from after it first reads that revision, each on its own monotonic clock.
So the leader has stopped before a standby may start. The revision of a takeover is the `term`, by
which owners reject a leader whose clock stood still.
"""

import asyncio
import math
import secrets
from contextlib import suppress

from nats.js.errors import KeyNotFoundError, KeyWrongLastSequenceError
from nats.js.kv import KeyValue
from pydantic import Field, TypeAdapter

from ehubd.clock import Clock
from ehubd.network.bus import FAILURES, Bus
from ehubd.network.messages import BadMessage, Record, decode
from ehubd.network.subjects import BUCKET

KEY = "lease"
HELD_SHARE = 0.8
"""The leader uses this much of its lease, which allows for clocks that run at different rates."""


class Claim(Record):
    """The key's value. With no holder the lease is free."""

    holder: str
    seconds: float = Field(ge=0, le=3600)


_CLAIM = TypeAdapter(Claim)


class Lease:
    """Call `renew` about three times in each `seconds`."""

    def __init__(self, bus: Bus, clock: Clock, seconds: float) -> None:
        self._bus, self._clock = bus, clock
        self._claim = Claim(holder=secrets.token_hex(8), seconds=seconds)
        self._turn = asyncio.Lock()
        self._store: KeyValue | None = None
        self._client: object = None
        self._revision, self._seen_at = 0, 0.0
        self._term, self._until = 0, -math.inf
        self.problem = ""

    @property
    def term(self) -> int:
        """The revision at which this process took the lease, or 0 if it does not hold it now."""
        same_link = self._bus.connected and self._bus.client is self._client
        return self._term if same_link and self._clock.monotonic() < self._until else 0

    async def renew(self) -> int:
        """Extend the lease, or take it if it is free or has run out. Return the term."""
        async with self._turn:
            try:
                await self._renew()
                self.problem = ""
            except KeyWrongLastSequenceError:  # another was quicker
                self._until, self.problem = -math.inf, ""
            except FAILURES as error:
                self._until, self._client = -math.inf, None
                self.problem = f"the broker's key-value store failed: {str(error) or 'no answer'}"
        return self.term

    async def release(self) -> None:
        """Let a standby take over at once."""
        async with self._turn:
            held, self._until = self.term, -math.inf
            if held and self._store:
                with suppress(*FAILURES):
                    await self._store.update(KEY, Claim(holder="", seconds=0).encode(), last=self._revision)

    async def store(self) -> KeyValue:
        """Return the bucket, and make it if the broker has none."""
        if self._store is None or self._client is not (client := self._bus.client):
            client, self._until, self._revision = self._bus.client, -math.inf, 0
            self._store = await client.jetstream(timeout=self._bus.seconds).create_key_value(bucket=BUCKET)
            self._client = client
        return self._store

    async def _renew(self) -> None:
        store = await self.store()
        revision, claim = await self._read(store)
        now = self._clock.monotonic()
        if revision != self._revision:
            self._revision, self._seen_at = revision, now
        if claim.holder != self._claim.holder:
            self._until = -math.inf
            if now - self._seen_at < claim.seconds:
                return
        self._revision = await store.update(KEY, self._claim.encode(), last=revision)
        self._term = self.term or self._revision
        self._until = now + HELD_SHARE * self._claim.seconds

    async def _read(self, store: KeyValue) -> tuple[int, Claim]:
        try:
            entry = await store.get(KEY)
        except KeyNotFoundError as error:
            if error.entry is None:
                return 0, Claim(holder="", seconds=0)
            entry = error.entry  # somebody deleted the key, and its holder may not know yet
        try:
            return entry.revision or 0, decode(_CLAIM, entry.value or b"")
        except BadMessage:
            return entry.revision or 0, Claim(holder="unknown", seconds=self._claim.seconds)
