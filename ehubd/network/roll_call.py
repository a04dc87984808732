"""Wait for the owners of one cycle before they negotiate."""

import asyncio
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime

from ehubd.network.bus import Bus
from ehubd.network.messages import Call
from ehubd.network.negotiation import Participant
from ehubd.network.subjects import down, gone
from ehubd.network.topology import Topology


class RollCall:
    """Ends once every missing owner is ready or is known not to be connected. Owners go by their tokens."""

    def __init__(self, topology: Topology, cycle: datetime, missing: Iterable[str]) -> None:
        self.topology, self.cycle = topology, cycle
        self.present: dict[str, Participant] = {}
        self._missing = set(missing)
        self._complete = asyncio.Event()

    def stop_waiting_for(self, token: str) -> None:
        self._missing.discard(token)
        if not self._missing:
            self._complete.set()

    async def take(self, bus: Bus, seconds: float) -> list[Participant]:
        """Return those who are ready within some seconds, in the order of the coordinator's file."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._complete.wait(), bus.rejoin_seconds)
                for token in list(self._missing):
                    await bus.send(down(token), Call(cycle=self.cycle), gone(token))
                await self._complete.wait()
        return [self.present[token] for token in self.topology.owners if token in self.present]
