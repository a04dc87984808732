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
from ehubd.network.layout import Layout, Owner
from ehubd.network.ledger import Ledger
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
class Seat:
    """One owner's wish for one plan."""

    owner: Owner
    cycle: datetime
    ticket: str
    term: int
    deadline: float
    """A time.monotonic()."""
    verdict: Close | Dismiss | None = None
    lag_seconds: float = 0
    sitting: "Sitting | None" = None
    last_kw: dict[Side, Floats] = field(default_factory=dict)

    @property
    def header(self) -> dict[str, Any]:
        return {"cycle": self.cycle, "ticket": self.ticket, "term": self.term}


class Sitting:
    """Drives `coordinate` over the broker. `leading` is asked before every request."""

    def __init__(
        self,
        layout: Layout,
        seats: Sequence[Seat],
        bus: Bus,
        ledger: Ledger,
        answer_seconds: float,
        leading: Callable[[], bool],
    ) -> None:
        self._layout, self._bus, self._ledger, self._leading = layout, bus, ledger, leading
        self.seats, self.cycle = list(seats), seats[0].cycle
        self.requests = 0
        self._began = time.monotonic()
        self._seconds = (1 - CLOSING_SHARE) * _common_seconds([seat.deadline - self._began for seat in seats])
        self._answer_seconds = answer_seconds
        self._present: dict[Side, Flags] = {}
        self._assumed_kw: dict[Side, Floats] = {}
        self._stranded = np.zeros(len(layout.links), bool)
        self._awaited: set[Seat] = set()
        self._answers: dict[Seat, tuple[float, Floats, float]] = {}
        self._complete = asyncio.Event()
        for seat in seats:
            seat.sitting = self

    async def negotiate(self) -> Agreement:
        """Return the agreement among those who are still in `seats`, or raise Abandoned."""
        links = self._layout.links
        for seat in self.seats:
            own = tuple(links[row] for row in seat.owner.rows)
            await self._bus.send(down(seat.owner.token), Open(**seat.header, links=own))
        self._assume_absent(())
        start = self._ledger.start(self.cycle, links, self._present["hubs"] & self._present["buildings"])
        negotiation = coordinate(links, self._layout.steps, self._began + self._seconds, start)
        request = next(negotiation)
        while True:
            reply = await self._exchange(request)
            try:
                request = negotiation.send(reply)
            except StopIteration as end:
                agreement: Agreement = end.value
                return agreement

    async def close(self, agreement: Agreement) -> None:
        """Tell each owner its part of the agreement, and remember it."""
        hubs, buildings = self._present["hubs"], self._present["buildings"]
        for seat in self.seats:
            own = agreement.take(seat.owner.rows)
            seat.verdict = Close(
                **seat.header,
                round=self.requests,
                keep=own.keep,
                prices=pack(own.prices),
                flows_kw=pack(own.flows_kw),
                iterations=len(own.trace),
                residual_kw=own.residual_kw,
                converged=own.converged,
                absent=rows_where(~(hubs & buildings)[seat.owner.rows]),
            )
            await self._bus.send(down(seat.owner.token), seat.verdict)
        self._ledger.note(self.cycle, self._layout.links, agreement, buildings, hubs)

    def hear(self, seat: Seat, answer: Answer) -> None:
        """Take the first valid answer to the open request. Raise BadMessage for an impossible one."""
        if seat not in self._awaited or answer.round != self.requests:
            return
        flows_kw = unpack(answer.flows_kw, len(seat.owner.rows), self._layout.steps)
        if flows_kw.min(initial=0) < -1e-3 or flows_kw.max(initial=0) > MAX_FLOW_KW:
            raise BadMessage(f"holds a flow outside 0 to {MAX_FLOW_KW:g} kW")
        self._answers[seat] = time.monotonic(), flows_kw, answer.cost
        self.stop_waiting_for(seat)

    def stop_waiting_for(self, seat: Seat) -> None:
        self._awaited.discard(seat)
        if not self._awaited:
            self._complete.set()

    async def _exchange(self, request: Request) -> Reply:
        if not self._leading():
            raise Abandoned("the lease was lost")
        side = request.side
        asked = [seat for seat in self.seats if side in seat.owner.ends]
        await self._collect(self._for_stranded(request) if side == "buildings" else request, asked)
        await self._dismiss_slow(asked)
        flows_kw, cost = self._assumed_kw[side].copy(), 0.0
        for seat in (seat for seat in asked if seat.verdict is None):
            _, seat.last_kw[side], own_cost = self._answers[seat]
            ends = seat.owner.ends[side]
            flows_kw[seat.owner.rows[ends]] = seat.last_kw[side][ends]
            cost += own_cost
        return Reply(flows_kw, cost, ~self._present[side])

    async def _collect(self, request: Request, asked: Sequence[Seat]) -> None:
        self.requests, self._awaited, self._answers = request.number, set(asked), {}
        self._complete.clear()
        for seat in asked:
            await self._bus.send(down(seat.owner.token), _ask(seat, request), gone(seat.owner.token))
        left = self._began + self._seconds - time.monotonic()
        with suppress(TimeoutError):
            async with asyncio.timeout(min(self._answer_seconds, max(left / 3, self._seconds / 30))):
                if self._awaited:
                    await self._complete.wait()
        self._awaited = set()

    async def _dismiss_slow(self, asked: Sequence[Seat]) -> None:
        usual = statistics.median_low([at for at, *_ in self._answers.values()] or [0])
        for seat, (at, *_) in self._answers.items():
            seat.lag_seconds += max(0, at - usual)
        slow = [s for s in asked if s not in self._answers or s.lag_seconds > LAG_SHARE * self._seconds]
        for seat in slow:
            self.seats.remove(seat)
            reason = f"this owner was too slow in round {self.requests}"
            seat.verdict = Dismiss(**seat.header, round=self.requests, reason=reason)
            await self._bus.send(down(seat.owner.token), seat.verdict)
        if not self.seats:
            raise Abandoned("no owner is left")
        if slow:
            self._assume_absent(slow)

    def _assume_absent(self, leaving: Sequence[Seat]) -> None:
        """Fix the flows of every end that is not here: at its last plan, or else its last answer."""
        links, steps = self._layout.links, self._layout.steps
        for side in ("hubs", "buildings"):
            self._present[side] = np.zeros(len(links), bool)
            self._assumed_kw.setdefault(side, np.zeros((len(links), steps)))
        for seat in self.seats:
            for side, ends in seat.owner.ends.items():
                self._present[side][seat.owner.rows[ends]] = True
        for seat in (seat for seat in leaving if "buildings" in seat.last_kw):
            ends = seat.owner.ends["buildings"]
            self._assumed_kw["buildings"][seat.owner.rows[ends]] = seat.last_kw["buildings"][ends]
        for row in np.flatnonzero(~self._present["buildings"]):
            if (demand_kw := self._ledger.demand_kw(self.cycle, links[row])) is not None:
                self._assumed_kw["buildings"][row] = demand_kw
        offered = self._present["hubs"].copy()
        for row in np.flatnonzero(~offered):
            if (offer_kw := self._ledger.offer_kw(self.cycle, links[row])) is not None:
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


def _ask(seat: Seat, request: Request) -> Ask:
    own = request.take(seat.owner.rows)
    return Ask(
        **seat.header,
        round=own.number,
        side=own.side,
        stage=own.stage,
        keep=own.keep,
        prices=pack(own.prices),
        targets_kw=pack(own.targets_kw),
        penalties=pack(own.penalties),
        firm=rows_where(own.firm),
    )
