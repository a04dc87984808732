"""Which coordinator leads: a lease in NATS's key-value store that needs no common clock.

Every write is a compare-and-set on the key's revision. The leader counts its lease from before it
writes, and a standby counts from after it first reads that revision, each on its own monotonic clock.
So the leader has stopped before a standby may start. Each takeover begins a higher `term`, by which
owners reject a leader whose clock stood still.

A store that fails must not end negotiation. A coordinator then leads without the lease: at once, or after
one lease if it knows of another holder. No two have the same term, so all owners obey the same one.
"""

import asyncio
import math
import secrets
from contextlib import suppress
from typing import Annotated

from pydantic import Field, TypeAdapter

from ehubd.clock import Clock
from ehubd.network.bucket import Bucket
from ehubd.network.bus import FAILURES, Bus
from ehubd.network.messages import BadMessage, Count, Record, decode

KEY = "lease"
HELD_SHARE = 0.8
"""The leader uses this much of its lease, which allows for clocks that run at different rates."""
RANKS = 10**6
"""A term is a count of takeovers times this, plus a rank that each coordinator draws at its start."""


class Claim(Record):
    """The key's value. With no holder the lease is free."""

    holder: str
    seconds: float = Field(ge=0, le=3600)
    term: Annotated[Count, Field(lt=2**62)] = 0


_CLAIM = TypeAdapter(Claim)


class Lease:
    """Call `renew` about three times in each `seconds`."""

    def __init__(self, bus: Bus, bucket: Bucket, clock: Clock, seconds: float) -> None:
        self._bus, self._bucket, self._clock, self._seconds = bus, bucket, clock, seconds
        self._name, self._rank = secrets.token_hex(8), 1 + secrets.randbelow(RANKS - 1)
        self._turn = asyncio.Lock()
        self._client: object = None
        """The connection on which the term began. Messages may be lost between two."""
        self._claim, self._revision, self._seen_at = Claim(holder="", seconds=0), -1, 0.0
        """The key as last read or written, and when that revision was first seen."""
        self._highest_term = 0
        self._term, self._until = 0, -math.inf
        self._failing_since = math.inf
        self.problem = ""

    @property
    def term(self) -> int:
        """The term in which this process leads, or 0 if it does not lead now."""
        same_link = self._bus.connected and self._bus.client is self._client
        return self._term if same_link and self._clock.monotonic() < self._until else 0

    async def renew(self) -> int:
        """Extend the lease, or take it if it is free or has run out. Return the term."""
        async with self._turn:
            if self._client is not self._bus.client:
                self._client, self._until, self._revision = self._bus.client, -math.inf, -1
            try:
                await self._look()
                await self._claim_if_free()
            except FAILURES as error:
                self.problem = f"the broker's key-value store failed: {str(error) or 'no answer'}"
                self._lead_without_store()
            else:
                self.problem, self._failing_since = "", math.inf
        return self.term

    async def release(self) -> None:
        """Let a standby take over at once."""
        async with self._turn:
            held, self._until = self.term and not self.problem, -math.inf
            if held:
                with suppress(*FAILURES):
                    free = Claim(holder="", seconds=0, term=self._term)
                    await self._bucket.replace(KEY, free.encode(), self._revision)

    async def _look(self) -> None:
        try:
            revision, value = await self._bucket.read(KEY)
        except FAILURES:
            self._revision = -1  # once the store is back, the holder gets a whole lease to renew in
            raise
        claim = self._claim  # in a new bucket the last holder's claim stands, for it may not know yet
        if revision:
            try:
                claim = decode(_CLAIM, value)
            except BadMessage:
                claim = Claim(holder="unknown", seconds=self._seconds)
        if (revision, claim) != (self._revision, self._claim):
            self._claim, self._revision, self._seen_at = claim, revision, self._clock.monotonic()
        # A claim of version 0.1 names no term, and used a revision as one.
        self._highest_term = max(self._highest_term, self._claim.term or revision)

    async def _claim_if_free(self) -> None:
        now = self._clock.monotonic()
        if self._claim.holder != self._name and now - self._seen_at < self._claim.seconds:
            self._until = -math.inf
            return
        term = self.term
        if not term or term < self._highest_term:
            term = (max(self._highest_term, self._term) // RANKS + 1) * RANKS + self._rank
        claim = Claim(holder=self._name, seconds=self._seconds, term=term)
        if (revision := await self._bucket.replace(KEY, claim.encode(), self._revision)) is None:
            self._until = -math.inf
            return
        self._claim, self._revision = claim, revision
        self._term, self._until = term, now + HELD_SHARE * self._seconds

    def _lead_without_store(self) -> None:
        now = self._clock.monotonic()
        self._failing_since = min(self._failing_since, now)
        if self._claim.holder in (self._name, "") or now - self._failing_since >= self._seconds:
            self._term = self.term or (self._term + RANKS if self._term else self._rank)
            self._until = math.inf
