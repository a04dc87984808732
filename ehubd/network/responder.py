"""An owner's side of one cycle: what it does with each message from a coordinator."""

import secrets
import time
from functools import partial

from pydantic import ValidationError

from ehubd.model.plan import Plan
from ehubd.network import solver_tasks
from ehubd.network.messages import (
    Answer,
    Ask,
    BadMessage,
    Close,
    Dismiss,
    Message,
    Open,
    Ready,
    Ticketed,
    flags,
    pack,
    unpack,
)
from ehubd.planning.protocol import Agreement, Link, Request, links_of
from ehubd.planning.worker import Job, PlanningError, Worker


class Responder:
    """Ends with `plan` set, or with a PlanningError. `deadline` is a time.monotonic()."""

    def __init__(self, job: Job, worker: Worker, deadline: float) -> None:
        self._job, self._worker, self._deadline = job, worker, deadline
        self._ticket = secrets.token_hex(8)
        self._term = 0
        self._links: list[Link] | None = None
        self._last: Answer | None = None
        self._costs: dict[int, float] = {}
        self.plan: Plan | None = None
        self.absent: set[str] = set()
        """The neighbours that did not take part in the plan."""

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def ready(self) -> Ready:
        control = self._job.site.control
        return Ready(
            cycle=self._job.snapshot.time,
            ticket=self._ticket,
            seconds=max(1e-3, self.seconds_left),
            step_minutes=control.step_minutes,
            horizon_steps=control.horizon_steps,
        )

    def concerns(self, message: Message) -> bool:
        """Say whether a message is for this very cycle, and not from a leader that has been replaced."""
        return (
            isinstance(message, Ticketed)
            and (message.ticket, message.cycle) == (self._ticket, self._job.snapshot.time)
            and message.term >= self._term
        )

    async def hear(self, message: Ticketed) -> Answer | None:
        """Act on a message that concerns this cycle, and return any answer. Raise BadMessage to ignore it."""
        if message.term > self._term:
            self._term, self._links, self._last, self._costs = message.term, None, None, {}
        if isinstance(message, Dismiss):
            raise PlanningError(f"the coordinator says: {message.reason}")
        if self._links is None:
            if isinstance(message, Open):
                await self._begin([Link(*link) for link in message.links])
        elif isinstance(message, Ask):
            if message.round > (self._last.round if self._last else 0):
                self._last = await self._answer(message, len(self._links))
            return self._last if self._last and self._last.round == message.round else None
        elif isinstance(message, Close):
            await self._finish(message, self._links)
        return None

    async def _begin(self, links: list[Link]) -> None:
        site = self._job.site
        ours = {link for link in links if link.building in site.buildings or link.hub not in site.hubs}
        strange = ours ^ set(links_of(site)) | {link for link in links if link.hub in site.buildings}
        if strange or len(set(links)) < len(links):
            hub, building = min(strange or links)
            raise PlanningError(f"the coordinator's links are not this file's, as from {hub} to {building}")
        begin = partial(
            solver_tasks.begin, snapshot=self._job.snapshot, links=links, seconds=self.seconds_left
        )
        await self._worker.call(begin, self.seconds_left)
        self._links = links

    async def _answer(self, ask: Ask, links: int) -> Answer:
        shape = links, self._job.site.control.horizon_steps
        prices, targets_kw = unpack(ask.prices, *shape), unpack(ask.targets_kw, *shape)
        if not ((penalties := unpack(ask.penalties, links)) > 0).all():
            raise BadMessage("holds a penalty that is not positive")
        request = Request(
            ask.round, ask.keep, ask.side, ask.stage, prices, targets_kw, penalties, flags(ask.firm, links)
        )
        reply = await self._worker.call(partial(solver_tasks.answer, request=request), self.seconds_left)
        self._costs[ask.round] = reply.cost
        header = {key: getattr(ask, key) for key in ("cycle", "round", "ticket", "term")}
        try:
            return Answer(**header, flows_kw=pack(reply.flows_kw), cost=reply.cost)
        except ValidationError:
            raise PlanningError("the solver's answer is not finite") from None

    async def _finish(self, close: Close, links: list[Link]) -> None:
        site, shape = self._job.site, (len(links), self._job.site.control.horizon_steps)
        lonely = flags(close.absent, len(links))
        cost = sum(self._costs.get(number, 0) for number in close.keep)
        prices, flows_kw = unpack(close.prices, *shape), unpack(close.flows_kw, *shape)
        agreement = Agreement(close.keep, prices, flows_kw, cost, close.residual_kw, close.converged, ())
        plan = await self._worker.call(
            partial(solver_tasks.finish, agreement=agreement), max(1, self.seconds_left)
        )
        if plan is None:
            raise PlanningError("the agreement rests on a round that this owner missed")
        ends = {end for link, alone in zip(links, lonely, strict=True) if alone for end in link}
        self.absent = ends - site.hubs.keys() - site.buildings.keys()
        self.plan = plan.model_copy(update={"iterations": close.iterations})
