"""Find the nodes that a gateway is slow to answer for, and deal with them on a session of their own."""

import asyncio
import time
from collections.abc import Coroutine, Iterable
from contextlib import suppress
from itertools import takewhile
from typing import Any

from ehubd.field.connection import ConnectionLost
from ehubd.field.opcua.session import OpcUaSession

SLOW_SECONDS = 0.25
"""A node is slow if it takes this much longer than three of the server's own, twice in a row."""
SURELY_SLOW_SECONDS = 1.0
"""Once is enough if it takes this much longer."""
PATIENCE = 2.5
"""The second session's timeout, as a multiple of the first's."""

_SERVER_STATE = "i=2259"


def _alike(node: str, other: str) -> int:
    """Return how many characters two node ids share at their start."""
    return len(list(takewhile(lambda pair: pair[0] == pair[1], zip(node, other, strict=False))))


class SlowNodes:
    """At most one search or retest runs at a time, in the background. Its session ends with the last node."""

    def __init__(self, main: OpcUaSession) -> None:
        timeout = {"timeout_seconds": PATIENCE * main.settings.timeout_seconds}
        self._session = OpcUaSession(main.settings.model_copy(update=timeout), [*main.nodes, _SERVER_STATE])
        self._session.namespaces = main.namespaces
        self.found: list[str] = []
        """In the order in which to test them again."""
        self.unproven: set[str] = set()
        """Nodes to avoid until the search has reached them."""
        self._unsent: dict[str, float] = {}
        self._sent: dict[str, float] = {}
        self._task: asyncio.Task[None] | None = None

    @property
    def busy(self) -> bool:
        return self._task is not None and not self._task.done()

    def search(self, nodes: Iterable[str], avoid: bool) -> None:
        """Begin to time nodes one by one. With `avoid`, each is unproven until it has been timed."""
        waiting = [node for node in nodes if node not in self.found]
        self.unproven = set(waiting) if avoid else set()
        self._start(self._search(waiting))

    def retest(self) -> None:
        """Begin to take back nodes that are quick again."""
        if self.found and not self.busy:
            self._start(self._retest())

    def write_later(self, node: str, value: float) -> None:
        """Try a write here, so that a device that is merely slow still gets its release."""
        if self._sent.get(node) == value:
            self._unsent.pop(node, None)
            return
        self._unsent[node] = value
        if not self.busy:
            self._start(self._flush())

    def written_directly(self, nodes: Iterable[str]) -> None:
        for node in nodes:
            self._unsent.pop(node, None)
            self._sent.pop(node, None)

    async def wait(self, seconds: float | None) -> None:
        """Wait for the work in the background, but not for longer than this."""
        if self._task:
            await asyncio.wait([self._task], timeout=seconds)

    async def close(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.gather(self._task, return_exceptions=True)
        await self._session.close()

    def _start(self, work: Coroutine[Any, Any, None]) -> None:
        earlier = self._task

        async def run() -> None:
            try:
                if earlier and not earlier.done():
                    earlier.cancel()
                    await asyncio.gather(earlier, return_exceptions=True)
                    await self._session.close()
                with suppress(ConnectionLost):  # without a second session, no node can be set apart
                    await work
                self.unproven = set()
                if not self.found:
                    await self._session.close()
            finally:
                work.close()

        self._task = asyncio.create_task(run())

    async def _search(self, waiting: list[str]) -> None:
        usual_seconds = await self._seconds(_SERVER_STATE)
        while waiting:
            if await self._is_slow(node := waiting.pop(0), usual_seconds):
                self.found.append(node)
                # Tags of one device have like names, and each may cost seconds, so they go last.
                waiting.sort(key=lambda other: max(_alike(other, slow) for slow in self.found))
            else:
                await self._send(node)
            self.unproven.discard(node)
        await self._flush()

    async def _retest(self) -> None:
        await self._flush()
        usual_seconds = await self._seconds(_SERVER_STATE)
        while self.found:
            slow = await self._is_slow(self.found[0], usual_seconds)
            node = self.found.pop(0)
            if slow:
                self.found.append(node)
                return

    async def _flush(self) -> None:
        while self._unsent:
            await self._send(next(iter(self._unsent)))

    async def _send(self, node: str) -> None:
        """Write what waits for a node, if anything does."""
        while node in self._unsent:
            await self._connect()
            if node not in self._unsent:  # withdrawn meanwhile
                return
            value = self._sent[node] = self._unsent.pop(node)
            with suppress(ConnectionLost):
                await self._session.write({node: value})

    async def _is_slow(self, node: str, usual_seconds: float) -> bool:
        excess = await self._seconds(node) - 3 * usual_seconds
        if SLOW_SECONDS < excess < SURELY_SLOW_SECONDS:
            excess = await self._seconds(node) - 3 * usual_seconds
        return excess > SLOW_SECONDS

    async def _seconds(self, node: str) -> float:
        await self._connect()
        began = time.monotonic()
        try:
            await self._session.read([node])
        except ConnectionLost as error:
            if not error.timed_out or node == _SERVER_STATE:
                raise
        return time.monotonic() - began

    async def _connect(self) -> None:
        if not self._session.connected:
            await self._session.connect()
