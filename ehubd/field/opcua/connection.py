"""Read and write a site's nodes so that a slow or dead device costs only its own."""

import asyncio
import math
import time
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime

from ehubd.config.opcua import OpcUa
from ehubd.field.connection import UNTIMED, ConnectionLost
from ehubd.field.opcua.security import certificate_expiry
from ehubd.field.opcua.session import OpcUaSession
from ehubd.field.opcua.slow_nodes import SlowNodes
from ehubd.model.signals import Sample, Tick

SLUGGISH_SHARE = 0.25
"""Two reads in a row that take this share of the timeout start a search for slow nodes."""
SEARCH_EVERY_SECONDS = 600
RETEST_EVERY_SECONDS = 30
HOLD_SECONDS = 20
"""After a timeout, a node keeps its last value for this long while it waits to be timed."""
REOPEN_SECONDS = 5
"""A server that opens no new session in this time is itself the cause of a timeout."""
LONGEST_SEARCH_WAIT_SECONDS = 10

_SLOW = Sample(None, "its device is too slow to answer")


class OpcUaConnection:
    """A gateway may wait seconds for each tag of a dead device, and so hold up every call that has one."""

    def __init__(self, settings: OpcUa, nodes: Sequence[str]) -> None:
        self.session = OpcUaSession(settings, nodes)
        self.settings: object = (settings, self.session.nodes)
        self._slow = SlowNodes(self.session)
        self._unreadable: set[str] = set()
        self._last: Mapping[str, Sample] = {}
        self._held_until = -math.inf
        self._timed_out = False
        self._sluggish_reads = 0
        self._searched_at = self._retested_at = -math.inf

    @property
    def connected(self) -> bool:
        return self.session.connected and not self._timed_out

    @property
    def whole(self) -> Collection[str]:
        return self.session.whole

    def certificate_expires(self) -> datetime | None:
        return certificate_expiry(self.session.settings)

    async def connect(self, nodes: Sequence[str] | None = None, thorough: bool = False) -> None:
        """Open a session. After a timeout, first look for its cause among these nodes, by default all.

        Unless `thorough`, the search goes on in the background once it has taken another timeout.
        """
        await self.session.connect()
        if self._timed_out:
            self._slow.search(self.session.nodes if nodes is None else nodes, avoid=True)
            await self._slow.wait(None if thorough else self.session.settings.timeout_seconds)
            self._timed_out = False

    async def reopen(self, tick: Tick) -> None:
        """Replace a session that a read has clogged, and look for the cause.

        It waits for the search no longer than a pass lasts. The last values stand in meanwhile.
        """
        try:
            await asyncio.wait_for(self.session.connect(), REOPEN_SECONDS)
        except TimeoutError:
            raise ConnectionLost(
                f"{self.session.settings.endpoint}: opens no session", timed_out=True
            ) from None
        self._slow.search(self.session.nodes, avoid=True)
        self._timed_out, self._held_until = False, tick.now + HOLD_SECONDS
        await self._slow.wait(min(tick.period, LONGEST_SEARCH_WAIT_SECONDS))

    async def read(self, now: float, nodes: Sequence[str] | None = None) -> dict[str, Sample]:
        """Read these nodes, by default all. Raise ConnectionLost if the connection is lost."""
        # A call for some nodes is a release, which only fresh values may confirm.
        held = self._last if nodes is None and now < self._held_until else {}
        nodes = self.session.nodes if nodes is None else nodes
        avoided = {node: held.get(node, UNTIMED) for node in self._slow.unproven}
        avoided |= dict.fromkeys(self._slow.found, _SLOW)
        began = time.monotonic()
        try:
            samples = await self.session.read([node for node in nodes if node not in avoided])
        except ConnectionLost as error:
            self._timed_out = error.timed_out
            raise
        self._tend(time.monotonic() - began, now)
        samples |= {node: avoided[node] for node in nodes if node in avoided}
        self._unreadable = {node for node, one in samples.items() if one.value is None and one is not UNTIMED}
        self._last = samples
        return samples

    async def write(self, values: Mapping[str, float]) -> dict[str, str]:
        """Write values, and return the cause for each node that did not take its own."""
        # A gateway that reads from a cache gives a dead device a bad status at once, yet waits on writes.
        direct = {}
        for node, value in values.items():
            if node in self._unreadable or node in self._slow.unproven or node in self._slow.found:
                self._slow.write_later(node, value)
            else:
                direct[node] = value
        self._slow.written_directly(direct)
        refused = dict.fromkeys(values.keys() & self._unreadable, "the node cannot be read")
        return refused | await self.session.write(direct)

    async def close(self, patient: bool = False) -> None:
        """End the sessions. If `patient`, first give the writes to slow nodes two timeouts."""
        if patient:
            await self._slow.wait(2 * self.session.settings.timeout_seconds)
        await self.session.close()
        await self._slow.close()

    def _tend(self, read_seconds: float, now: float) -> None:
        sluggish = read_seconds > SLUGGISH_SHARE * self.session.settings.timeout_seconds
        self._sluggish_reads = self._sluggish_reads + 1 if sluggish else 0
        if self._slow.busy:
            return
        if self._sluggish_reads >= 2 and now - self._searched_at >= SEARCH_EVERY_SECONDS:
            self._searched_at = now
            self._slow.search(self.session.nodes, avoid=False)
        elif now - self._retested_at >= RETEST_EVERY_SECONDS:
            self._retested_at = now
            self._slow.retest()
