"""A coordinator: while it holds the lease, it gathers the owners of each cycle and lets them negotiate.

It has no schedule and never reads the time of day. A cycle begins when an owner says that it is ready.
"""

import asyncio
import time
from collections import Counter, defaultdict, deque
from collections.abc import Coroutine
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import structlog

from ehubd.clock import Clock
from ehubd.config.network import Roster
from ehubd.network.bucket import Bucket
from ehubd.network.bus import FAILURES, Bus
from ehubd.network.last_agreements import LastAgreements
from ehubd.network.lease import Lease
from ehubd.network.messages import UP, Answer, BadMessage, Dismiss, Ready, Record, Wait, decode
from ehubd.network.negotiation import Abandoned, Negotiation, Participant
from ehubd.network.roll_call import RollCall
from ehubd.network.subjects import down, gone, up
from ehubd.network.topology import Owner, Topology

AGREEMENTS_KEY = "ledger"
TICKETS_KEPT = 4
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


class Coordinator:
    """Call `tend` three times in each lease; all else follows from messages."""

    def __init__(self, roster: Roster, clock: Clock) -> None:
        self.roster, self._topology, self._clock = roster, Topology(roster), clock
        self.bus = Bus(roster.network, (up("*"), gone("*")), self._hear)
        self.bucket = Bucket(roster.network)
        self.lease = Lease(self.bus, self.bucket, clock, roster.network.lease_seconds)
        self.counts: Counter[str] = Counter(agreed=0, abandoned=0, rejected=0)
        self.outcome: Outcome | None = None
        """The latest, not counting a few owners who met apart from the rest."""
        self._last_agreements = LastAgreements(roster.step_minutes, roster.horizon_steps)
        self._term = 0
        self._participants: dict[str, deque[Participant]] = defaultdict(lambda: deque(maxlen=TICKETS_KEPT))
        self._roll_calls: dict[datetime, RollCall] = {}
        self._outranked_in: datetime | None = None
        """The last cycle in which owners were heard answering a higher term."""
        self._complained: set[str] = set()
        self._tasks: set[asyncio.Task[None]] = set()

    @property
    def leading(self) -> bool:
        return 0 < self._term == self.lease.term

    @property
    def holds_lease(self) -> bool:
        """While the store fails, a coordinator leads without the lease."""
        return self.leading and not self.lease.problem

    @property
    def problem(self) -> str:
        return self.bus.problem or self.lease.problem

    def change_roster(self, roster: Roster) -> None:
        """Use other owners and links from the next negotiation on."""
        self.roster, self._topology = roster, Topology(roster)

    async def tend(self) -> None:
        """Keep the connection and the lease, or try to get them."""
        term = await self.lease.renew() if await self.bus.connect() else 0
        if self.lease.problem and self.bus.connected:  # the cause may be a node that has died silently
            client = self.bus.client
            if await self.bus.connect(probe=True) and self.bus.client is not client:
                await self.lease.renew()
            term = self.lease.term
        if term != self._term:
            await self._step_down()
            if term and not self.lease.problem:
                await self._read_last_agreements()
            self._term = term
            log.info("leading" if term else "standing by", term=term)
        if self.holds_lease:
            await self.bucket.raise_replicas()

    async def close(self) -> None:
        await self._step_down()
        await self.lease.release()
        await self.bucket.close()
        await self.bus.close()

    async def _step_down(self) -> None:
        self._term, self.outcome = 0, None
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        self._participants.clear()
        self._roll_calls.clear()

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
            if token not in self._topology.owners:
                raise BadMessage("comes from an owner that is not in the coordinator's file")
            self._act_on(self._topology.owners[token], decode(UP, data))
        except BadMessage as error:
            self.counts["rejected"] += 1
            if token not in self._complained:
                self._complained.add(token)
                log.warning("ignored a message", owner=token, problem=str(error))

    def _act_on(self, owner: Owner, message: Ready | Answer) -> None:
        known = {(p.ticket, p.cycle): p for p in self._participants[owner.token]}
        participant = known.get((message.ticket, message.cycle))
        if isinstance(message, Ready):
            participant = participant or self._admit(owner, message)
            self._tell(owner.token, participant.verdict or Wait(**participant.header))
            if participant.negotiation:
                self._start(participant.negotiation.repeat(participant))
        elif participant and message.term > participant.term:
            self._outranked_in = message.cycle
        elif participant and participant.negotiation and message.term == participant.term:
            participant.negotiation.hear(participant, message)

    def _note_gone(self, token: str) -> None:
        for roll_call in self._roll_calls.values():
            roll_call.stop_waiting_for(token)
        for participant in self._participants.get(token, ()):
            if participant.negotiation and not self.bus.clustered:  # or else it may be changing nodes
                participant.negotiation.stop_waiting_for(participant)

    def _admit(self, owner: Owner, ready: Ready) -> Participant:
        participants, roster = self._participants[owner.token], self.roster
        if len(participants) == TICKETS_KEPT and participants[0].verdict is None:
            raise BadMessage("asks for too many plans at once")
        deadline = time.monotonic() + ready.seconds
        participants.append(
            participant := Participant(owner, ready.cycle, ready.ticket, self._term, deadline)
        )
        if (ready.step_minutes, ready.horizon_steps) != (roster.step_minutes, roster.horizon_steps):
            reason = f"the site plans {roster.horizon_steps} steps of {roster.step_minutes} minutes"
            participant.verdict = Dismiss(**participant.header, reason=reason)
            self._note_gone(owner.token)
            return participant
        roll_call = self._roll_calls.get(ready.cycle) or self._call_roll(participant)
        if owner.token not in roll_call.topology.owners:
            participant.verdict = Dismiss(**participant.header, reason="this owner joins from the next cycle")
            return participant
        if earlier := roll_call.present.get(owner.token):
            earlier.verdict = Dismiss(**earlier.header, reason="this owner asked again; does it run twice?")
        participant.owner = roll_call.topology.owners[owner.token]
        roll_call.present[owner.token] = participant
        roll_call.stop_waiting_for(owner.token)
        return participant

    def _call_roll(self, first: Participant) -> RollCall:
        """Begin to wait for the owners that have not yet asked for this cycle."""
        asked = {t for t, known in self._participants.items() if any(p.cycle == first.cycle for p in known)}
        roll_call = RollCall(self._topology, first.cycle, self._topology.owners.keys() - asked)
        self._roll_calls[first.cycle] = roll_call
        self._start(self._run_cycle(roll_call, first.deadline))
        return roll_call

    async def _run_cycle(self, roll_call: RollCall, deadline: float) -> None:
        settings, topology = self.roster.network, roll_call.topology
        present = await roll_call.take(
            self.bus, min(settings.wait_seconds, (deadline - time.monotonic()) / 2)
        )
        del self._roll_calls[roll_call.cycle]
        negotiation = Negotiation(
            topology, present, self.bus, self._last_agreements, settings.answer_seconds, lambda: self.leading
        )
        try:
            await self._conclude(negotiation, topology)
        except Exception as error:
            self._abandon(negotiation, error)
        finally:
            for participant in present:
                participant.negotiation, participant.last_kw = None, {}

    def _abandon(self, negotiation: Negotiation, error: Exception) -> None:
        if self._outranked_in != negotiation.cycle:
            self.counts["abandoned"] += 1
            step, unexpected = negotiation.cycle.isoformat(), not isinstance(error, Abandoned)
            log.warning("no agreement", step=step, problem=str(error), exc_info=unexpected)
        if not self.leading:  # the owners wait for the next leader
            return
        for participant in negotiation.participants:
            dismissal = Dismiss(**participant.header, reason="the negotiation failed")
            participant.verdict = participant.verdict or dismissal
            self._tell(participant.owner.token, participant.verdict)

    async def _conclude(self, negotiation: Negotiation, topology: Topology) -> None:
        began = time.monotonic()
        agreement = await negotiation.negotiate()
        if not self.lease.problem:  # the store, not a clock, confirms who may close
            await self.lease.renew()
        if not self.leading:
            raise Abandoned("the lease was lost")
        await negotiation.close(agreement)
        owners = frozenset(participant.owner.name for participant in negotiation.participants)
        rounds, seconds = len(agreement.trace), time.monotonic() - began
        self._count(Outcome(owners, rounds, seconds, agreement.residual_kw, self._clock.monotonic()))
        log.info(
            "agreed",
            step=negotiation.cycle.isoformat(),
            term=self._term,
            lease=self.holds_lease,
            rounds=rounds,
            seconds=round(seconds, 3),
            absent=[name for name in self.roster.owners if name not in owners][:20],
        )
        try:
            if self.holds_lease:
                await self.bucket.write(AGREEMENTS_KEY, self._last_agreements.encode(topology.links))
        except FAILURES as error:
            log.warning("the next leader will not know this agreement", problem=str(error))

    def _count(self, new: Outcome) -> None:
        self.counts["agreed"] += 1
        self._complained.clear()
        old = self.outcome
        recent = old and new.ended - old.ended < 1.5 * 60 * self.roster.step_minutes
        if not (old and recent and len(new.owners) < len(old.owners) and new.owners.isdisjoint(old.owners)):
            self.outcome = new

    async def _read_last_agreements(self) -> None:
        try:
            _, stored = await self.bucket.read(AGREEMENTS_KEY)
            if stored:
                self._last_agreements.restore(stored)
        except (*FAILURES, BadMessage) as error:
            log.warning("starting without the last leader's agreement", problem=str(error))
