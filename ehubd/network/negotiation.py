"""One negotiation among the owners that are ready, with the others' flows fixed."""

import asyncio
import statistics
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

import numpy as np

from ehubd.network.bus import Bus
from ehubd.network.last_agreements import LastAgreements
from ehubd.network.messages import (
    MAX_FLOW_KW,
    Answer,
    Ask,
    BadMessage,
    Close,
    Dismiss,
    Open,
    pack,
    rows_where,
    unpack,
)
from ehubd.network.subjects import down, gone
from ehubd.network.topology import Owner, Topology
from ehubd.planning.coordination.decentralized import EVEN_SPLIT
from ehubd.planning.coordination.distributed import coordinate
from ehubd.planning.protocol import Agreement, Reply, Request
from ehubd.statement import Flags, Floats, Side

CLOSING_SHARE = 0.1
"""Of the time that the owners have, this much is kept for renewing the lease and telling them the result."""
LAG_SHARE = 1 / 3
"""The share of the time for which one owner may keep the others waiting, over all its answers."""


class Abandoned(Exception):
    """The negotiation cannot go on."""


@dataclass(eq=False)
class Participant:
    """One owner in one cycle, as the coordinator knows it."""

    owner: Owner
    cycle: datetime
    ticket: str
    term: int
    deadline: float
    """A time.monotonic()."""
    verdict: Close | Dismiss | None = None
    lag_seconds: float = 0
    negotiation: "Negotiation | None" = None
    last_kw: dict[Side, Floats] = field(default_factory=dict)

    @property
    def header(self) -> dict[str, Any]:
        return {"cycle": self.cycle, "ticket": self.ticket, "term": self.term}


class Negotiation:
    """Drives `coordinate` over the broker. `leading` is asked after every request."""

    def __init__(
        self,
        topology: Topology,
        participants: Sequence[Participant],
        bus: Bus,
        last_agreements: LastAgreements,
        answer_seconds: float,
        leading: Callable[[], bool],
    ) -> None:
        self._topology, self._bus, self._last_agreements, self._leading = (
            topology,
            bus,
            last_agreements,
            leading,
        )
        self.participants, self.cycle = list(participants), participants[0].cycle
        self.requests = 0
        self._began = time.monotonic()
        self._seconds = (1 - CLOSING_SHARE) * _common_seconds(
            [participant.deadline - self._began for participant in participants]
        )
        self._answer_seconds = answer_seconds
        self._present: dict[Side, Flags] = {}
        self._assumed_kw: dict[Side, Floats] = {}
        self._stranded = np.zeros(len(topology.links), bool)
        self._awaited: set[Participant] = set()
        self._answers: dict[Participant, tuple[float, Floats, float]] = {}
        self._complete = asyncio.Event()
        self._request: Request | None = None
        for participant in participants:
            participant.negotiation = self

    async def negotiate(self) -> Agreement:
        """Return the agreement among those who are still in `participants`, or raise Abandoned."""
        links = self._topology.links
        for participant in self.participants:
            await self._send_open(participant)
        self._assume_absent(())
        start = self._last_agreements.start(
            self.cycle, links, self._present["hubs"] & self._present["buildings"]
        )
        rounds = coordinate(links, self._topology.steps, self._began + self._seconds, start)
        request = next(rounds)
        while True:
            reply = await self._exchange(request)
            try:
                request = rounds.send(reply)
            except StopIteration as end:
                agreement: Agreement = end.value
                return agreement

    async def close(self, agreement: Agreement) -> None:
        """Tell each owner its part of the agreement, and remember it."""
        hubs, buildings = self._present["hubs"], self._present["buildings"]
        for participant in self.participants:
            own = agreement.take(participant.owner.rows)
            participant.verdict = Close(
                **participant.header,
                round=self.requests,
                keep=own.keep,
                prices=pack(own.prices),
                flows_kw=pack(own.flows_kw),
                iterations=len(own.trace),
                residual_kw=own.residual_kw,
                converged=own.converged,
                absent=rows_where(~(hubs & buildings)[participant.owner.rows]),
            )
            await self._bus.send(down(participant.owner.token), participant.verdict)
        self._last_agreements.note(self.cycle, self._topology.links, agreement, buildings, hubs)

    def hear(self, participant: Participant, answer: Answer) -> None:
        """Take the first valid answer to the open request. Raise BadMessage for an impossible one."""
        if participant not in self._awaited or answer.round != self.requests:
            return
        flows_kw = unpack(answer.flows_kw, len(participant.owner.rows), self._topology.steps)
        if flows_kw.min(initial=0) < -1e-3 or flows_kw.max(initial=0) > MAX_FLOW_KW:
            raise BadMessage(f"holds a flow outside 0 to {MAX_FLOW_KW:g} kW")
        self._answers[participant] = time.monotonic(), flows_kw, answer.cost
        self.stop_waiting_for(participant)

    async def repeat(self, participant: Participant) -> None:
        """Send again what an owner needs in order to answer. It may have been lost with a cluster's node."""
        if self._request and participant in self._awaited:
            ask = _ask(participant, self._request)
            await self._send_open(participant)
            await self._bus.send(down(participant.owner.token), ask)

    def stop_waiting_for(self, participant: Participant) -> None:
        self._awaited.discard(participant)
        if not self._awaited:
            self._complete.set()

    async def _send_open(self, participant: Participant) -> None:
        links = tuple(self._topology.links[row] for row in participant.owner.rows)
        await self._bus.send(down(participant.owner.token), Open(**participant.header, links=links))

    async def _exchange(self, request: Request) -> Reply:
        side = request.side
        asked = [participant for participant in self.participants if side in participant.owner.ends]
        await self._collect(self._for_stranded(request) if side == "buildings" else request, asked)
        if not self._leading():  # then silence says nothing about the owners
            raise Abandoned("the lease was lost")
        await self._dismiss_slow(asked)
        flows_kw, cost = self._assumed_kw[side].copy(), 0.0
        for participant in (participant for participant in asked if participant.verdict is None):
            _, participant.last_kw[side], own_cost = self._answers[participant]
            ends = participant.owner.ends[side]
            flows_kw[participant.owner.rows[ends]] = participant.last_kw[side][ends]
            cost += own_cost
        return Reply(flows_kw, cost, ~self._present[side])

    async def _collect(self, request: Request, asked: Sequence[Participant]) -> None:
        self.requests, self._awaited, self._answers = request.number, set(asked), {}
        self._request = request
        self._complete.clear()
        for participant in asked:
            await self._bus.send(
                down(participant.owner.token), _ask(participant, request), gone(participant.owner.token)
            )
        left = self._began + self._seconds - time.monotonic()
        with suppress(TimeoutError):
            async with asyncio.timeout(min(self._answer_seconds, max(left / 3, self._seconds / 30))):
                if self._awaited:
                    await self._complete.wait()
        self._awaited = set()

    async def _dismiss_slow(self, asked: Sequence[Participant]) -> None:
        usual = statistics.median_low([at for at, *_ in self._answers.values()] or [0])
        for participant, (at, *_) in self._answers.items():
            participant.lag_seconds += max(0, at - usual)
        slow = [p for p in asked if p not in self._answers or p.lag_seconds > LAG_SHARE * self._seconds]
        for participant in slow:
            self.participants.remove(participant)
            reason = f"this owner was too slow in round {self.requests}"
            participant.verdict = Dismiss(**participant.header, round=self.requests, reason=reason)
            await self._bus.send(down(participant.owner.token), participant.verdict)
        if not self.participants:
            raise Abandoned("no owner is left")
        if slow:
            self._assume_absent(slow)

    def _assume_absent(self, leaving: Sequence[Participant]) -> None:
        """Fix the flows of every end that is not here: at its last plan, or else its last answer."""
        links, steps = self._topology.links, self._topology.steps
        for side in ("hubs", "buildings"):
            self._present[side] = np.zeros(len(links), bool)
            self._assumed_kw.setdefault(side, np.zeros((len(links), steps)))
        for participant in self.participants:
            for side, ends in participant.owner.ends.items():
                self._present[side][participant.owner.rows[ends]] = True
        for participant in (participant for participant in leaving if "buildings" in participant.last_kw):
            ends = participant.owner.ends["buildings"]
            self._assumed_kw["buildings"][participant.owner.rows[ends]] = participant.last_kw["buildings"][
                ends
            ]
        for row in np.flatnonzero(~self._present["buildings"]):
            if (demand_kw := self._last_agreements.demand_kw(self.cycle, links[row])) is not None:
                self._assumed_kw["buildings"][row] = demand_kw
        offered = self._present["hubs"].copy()
        for row in np.flatnonzero(~offered):
            if (offer_kw := self._last_agreements.offer_kw(self.cycle, links[row])) is not None:
                self._assumed_kw["hubs"][row], offered[row] = offer_kw, True
        supplied = {links[row].building for row in np.flatnonzero(offered)}
        self._stranded = np.array([link.building not in supplied for link in links], bool)

    def _for_stranded(self, request: Request) -> Request:
        """Let a building that no hub offers anything plan as if alone. Its hubs' PLCs still make heat."""
        if not (alone := self._stranded).any():
            return request
        return replace(
            request,
            prices=request.prices * ~alone[:, None],
            targets_kw=request.targets_kw * ~alone[:, None],
            penalties=np.where(alone, EVEN_SPLIT, request.penalties),
            firm=request.firm & ~alone,
        )


def _common_seconds(seconds: Sequence[float]) -> float:
    """Return the least time that an owner has, not counting any that has far less than most."""
    usual = statistics.median_high(seconds)
    return max(0, min((left for left in seconds if left >= usual / 2), default=0))


def _ask(participant: Participant, request: Request) -> Ask:
    own = request.take(participant.owner.rows)
    return Ask(
        **participant.header,
        round=own.number,
        side=own.side,
        stage=own.stage,
        keep=own.keep,
        prices=pack(own.prices),
        targets_kw=pack(own.targets_kw),
        penalties=pack(own.penalties),
        firm=rows_where(own.firm),
    )
