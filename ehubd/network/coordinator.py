"""A coordinator: while it holds the lease, it gathers the owners of each cycle and lets them negotiate.

It has no schedule and never reads the time of day. A cycle begins when an owner says that it is ready.
"""

import asyncio
import time
from collections import Counter, defaultdict, deque
from collections.abc import Coroutine
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import structlog
from nats.js.errors import KeyNotFoundError

from ehubd.clock import Clock
from ehubd.config.network import Roster
from ehubd.network.bus import FAILURES, Bus
from ehubd.network.layout import Layout, Owner
from ehubd.network.lease import Lease
from ehubd.network.ledger import Ledger
from ehubd.network.messages import UP, BadMessage, Call, Dismiss, Ready, Record, Wait, decode
from ehubd.network.sitting import Abandoned, Seat, Sitting
from ehubd.network.subjects import down, gone, up

LEDGER_KEY = "ledger"
SEATS_KEPT = 4
"""How many of an owner's tickets are remembered, and so how many it can have open at once."""

log = structlog.get_logger()


@dataclass(frozen=True)
class Outcome:
    """One finished negotiation."""

    owners: frozenset[str]
    rounds: int
    seconds: float
    """From the first request to the agreement."""
    residual_kw: float
    ended: float
    """On the coordinator's monotonic clock."""


@dataclass
class _Gathering:
    layout: Layout
    missing: set[str]
    seats: dict[str, Seat] = field(default_factory=dict)
    complete: asyncio.Event = field(default_factory=asyncio.Event)

    def stop_waiting_for(self, token: str) -> None:
        self.missing.discard(token)
        if not self.missing:
            self.complete.set()


class Coordinator:
    """Call `tend` three times in each lease; all else follows from messages."""

    def __init__(self, roster: Roster, clock: Clock) -> None:
        self.roster, self._layout, self._clock = roster, Layout(roster), clock
        self.bus = Bus(roster.network, (up("*"), gone("*")), self._hear)
        self.lease = Lease(self.bus, clock, roster.network.lease_seconds)
        self.counts: Counter[str] = Counter(agreed=0, abandoned=0, rejected=0)
        self.outcome: Outcome | None = None
        """The latest, not counting a few owners who met apart from the rest."""
        self._ledger = Ledger(roster.step_minutes, roster.horizon_steps)
        self._term = 0
        self._seats: dict[str, deque[Seat]] = defaultdict(lambda: deque(maxlen=SEATS_KEPT))
        self._gatherings: dict[datetime, _Gathering] = {}
        self._complained: set[str] = set()
        self._tasks: set[asyncio.Task[None]] = set()

    @property
    def leading(self) -> bool:
        return 0 < self._term == self.lease.term

    @property
    def problem(self) -> str:
        return self.bus.problem or self.lease.problem

    def change_roster(self, roster: Roster) -> None:
        """Use other owners and links from the next negotiation on."""
        self.roster, self._layout = roster, Layout(roster)

    async def tend(self) -> None:
        """Keep the connection and the lease, or try to get them."""
        term = await self.lease.renew() if await self.bus.connect(probe=bool(self.lease.problem)) else 0
        if term == self._term:
            return
        await self._step_down()
        if term:
            await self._read_ledger()
            self._term = term
        log.info("leading" if term else "standing by", term=term)

    async def close(self) -> None:
        await self._step_down()
        await self.lease.release()
        await self.bus.close()

    async def _step_down(self) -> None:
        self._term, self.outcome = 0, None
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        self._seats.clear()
        self._gatherings.clear()

    def _start(self, work: Coroutine[Any, Any, None]) -> None:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)

    def _tell(self, token: str, message: Record) -> None:
        self._start(self.bus.send(down(token), message))

    def _hear(self, subject: str, data: bytes) -> None:
        if not self.leading:
            return
        token = subject.rpartition(".")[2]
        if subject == gone(token):
            self._note_gone(token)
            return
        try:
            if token not in self._layout.owners:
                raise BadMessage("comes from an owner that is not in the coordinator's file")
            message = decode(UP, data)
            seat = next(
                (s for s in self._seats[token] if (s.ticket, s.cycle) == (message.ticket, message.cycle)),
                None,
            )
            if isinstance(message, Ready):
                seat = seat or self._admit(self._layout.owners[token], message)
                self._tell(token, seat.verdict or Wait(**seat.header))
            elif seat and seat.sitting and seat.term == message.term:
                seat.sitting.hear(seat, message)
        except BadMessage as error:
            self.counts["rejected"] += 1
            if token not in self._complained:
                self._complained.add(token)
                log.warning("ignored a message", owner=token, problem=str(error))

    def _note_gone(self, token: str) -> None:
        for gathering in self._gatherings.values():
            gathering.stop_waiting_for(token)
        for seat in self._seats.get(token, ()):
            if seat.sitting:
                seat.sitting.stop_waiting_for(seat)

    def _admit(self, owner: Owner, ready: Ready) -> Seat:
        seats, roster = self._seats[owner.token], self.roster
        if len(seats) == SEATS_KEPT and seats[0].verdict is None:
            raise BadMessage("asks for too many plans at once")
        seats.append(
            seat := Seat(owner, ready.cycle, ready.ticket, self._term, time.monotonic() + ready.seconds)
        )
        if (ready.step_minutes, ready.horizon_steps) != (roster.step_minutes, roster.horizon_steps):
            reason = f"the site plans {roster.horizon_steps} steps of {roster.step_minutes} minutes"
            seat.verdict = Dismiss(**seat.header, reason=reason)
            self._note_gone(owner.token)
            return seat
        gathering = self._gatherings.get(ready.cycle) or self._gather(seat)
        if owner.token not in gathering.layout.owners:
            seat.verdict = Dismiss(**seat.header, reason="this owner joins from the next cycle")
            return seat
        if earlier := gathering.seats.get(owner.token):
            earlier.verdict = Dismiss(**earlier.header, reason="this owner asked again; does it run twice?")
        seat.owner, gathering.seats[owner.token] = gathering.layout.owners[owner.token], seat
        gathering.stop_waiting_for(owner.token)
        return seat

    def _gather(self, first: Seat) -> _Gathering:
        """Begin to wait for the owners that have not yet asked for this cycle."""
        missing = {
            t for t in self._layout.owners if all(seat.cycle != first.cycle for seat in self._seats[t])
        }
        gathering = self._gatherings[first.cycle] = _Gathering(self._layout, missing)
        self._start(self._sit(gathering, first))
        return gathering

    async def _sit(self, gathering: _Gathering, first: Seat) -> None:
        settings = self.roster.network
        for token in list(gathering.missing):
            await self.bus.send(down(token), Call(cycle=first.cycle), gone(token))
        with suppress(TimeoutError):
            async with asyncio.timeout(min(settings.wait_seconds, (first.deadline - time.monotonic()) / 2)):
                await gathering.complete.wait()
        del self._gatherings[first.cycle]
        seats = [gathering.seats[token] for token in gathering.layout.owners if token in gathering.seats]
        sitting = Sitting(
            gathering.layout, seats, self.bus, self._ledger, settings.answer_seconds, lambda: self.leading
        )
        try:
            await self._conclude(sitting, gathering.layout)
        except Exception as error:
            self.counts["abandoned"] += 1
            unexpected = not isinstance(error, Abandoned)
            log.warning("no agreement", step=first.cycle.isoformat(), problem=str(error), exc_info=unexpected)
            for seat in sitting.seats if self.leading else ():  # or else they wait for the next leader
                seat.verdict = seat.verdict or Dismiss(**seat.header, reason="the negotiation failed")
                self._tell(seat.owner.token, seat.verdict)
        finally:
            for seat in seats:
                seat.sitting, seat.last_kw = None, {}

    async def _conclude(self, sitting: Sitting, layout: Layout) -> None:
        began = time.monotonic()
        agreement = await sitting.negotiate()
        if await self.lease.renew() != self._term:  # the store, not a clock, confirms who may close
            raise Abandoned("the lease was lost")
        await sitting.close(agreement)
        owners = frozenset(seat.owner.name for seat in sitting.seats)
        rounds, seconds = len(agreement.trace), time.monotonic() - began
        self._count(Outcome(owners, rounds, seconds, agreement.residual_kw, self._clock.monotonic()))
        absent = [name for name in self.roster.owners if name not in owners]
        step = sitting.cycle.isoformat()
        log.info(
            "agreed", step=step, term=self._term, rounds=rounds, seconds=round(seconds, 3), absent=absent[:20]
        )
        try:
            await (await self.lease.store()).put(LEDGER_KEY, self._ledger.encode(layout.links))
        except FAILURES as error:
            log.warning("the next leader will not know this agreement", problem=str(error))

    def _count(self, new: Outcome) -> None:
        self.counts["agreed"] += 1
        self._complained.clear()
        old = self.outcome
        recent = old and new.ended - old.ended < 1.5 * 60 * self.roster.step_minutes
        if not (old and recent and len(new.owners) < len(old.owners) and new.owners.isdisjoint(old.owners)):
            self.outcome = new

    async def _read_ledger(self) -> None:
        try:
            self._ledger.restore((await (await self.lease.store()).get(LEDGER_KEY)).value or b"")
        except KeyNotFoundError:
            pass
        except (*FAILURES, BadMessage) as error:
            log.warning("starting without the last leader's agreement", problem=str(error))
