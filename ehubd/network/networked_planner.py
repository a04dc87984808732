"""The daemon's planner in networked operation: negotiate, or else hold the last plan, or else plan alone."""

import asyncio
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

from ehubd.clock import Clock
from ehubd.model.plan import Plan
from ehubd.network import solver_tasks
from ehubd.network.bus import RETRY_SECONDS, Bus
from ehubd.network.messages import DOWN, BadMessage, Ticketed, decode
from ehubd.network.responder import Responder
from ehubd.network.subjects import down, token, up
from ehubd.planning.worker import Job, PlanningError, Worker
from ehubd.site import Site

FALLBACK_SHARE = 0.15
"""This share of a job's time is kept for planning alone."""
SILENCES_ON_ONE_NODE = 3
"""After this many silences in a row an owner tries another node: its own may be cut off from the cluster."""
START_SECONDS = 60
MAX_WAITING_MESSAGES = 64


class NetworkedPlanner:
    """A Planner for one owner's part of a site. `report` is given the current faults by subject."""

    def __init__(
        self,
        site: Site,
        clock: Clock,
        report: Callable[[Mapping[str, str]], None],
        worker: Worker | None = None,
    ) -> None:
        assert site.network
        self._site, self._clock, self._report = site, clock, report
        self._worker = worker or Worker()
        self._token = token(site.network.owner or site.name)
        self._wait_seconds = site.network.wait_seconds
        self.bus = Bus(site.network, [down(self._token)], self._hear)
        self._responder: Responder | None = None
        self._inbox: asyncio.Queue[Ticketed] = asyncio.Queue(MAX_WAITING_MESSAGES)
        self._ignored, self._has_planned = "", False
        self._keeper: asyncio.Task[None] | None = None

    async def start(self) -> None:
        with suppress(PlanningError):  # `plan` tries again and reports it
            await self._worker.call(partial(solver_tasks.warm_up, site=self._site), START_SECONDS)
        await self.bus.connect()
        self._report({"": self.bus.problem})
        self._keeper = asyncio.create_task(self._stay_connected())

    async def plan(self, job: Job) -> Plan:
        began, self._has_planned = time.monotonic(), True
        responder = Responder(job, self._worker, began + (1 - FALLBACK_SHARE) * job.seconds)
        self._responder, self._inbox, self._ignored = responder, asyncio.Queue(MAX_WAITING_MESSAGES), ""
        try:
            await self._worker.call(partial(solver_tasks.warm_up, site=job.site), responder.seconds_left)
            plan = await self._negotiate(responder)
            self._report(dict.fromkeys(responder.absent, "did not take part in the last negotiation"))
        except PlanningError as error:
            self._report({"": str(error)})
            if job.can_hold and job.previous and job.previous.strategy != "decentralized":
                raise
            seconds = job.seconds - (time.monotonic() - began)
            plan = await self._worker.plan(
                replace(job, seconds=seconds, strategy="decentralized", previous=None)
            )
        finally:
            self._responder = None
        return plan.model_copy(update={"solve_seconds": time.monotonic() - began})

    async def close(self) -> None:
        keeper, self._keeper = self._keeper, None
        if keeper:
            keeper.cancel()
            await asyncio.gather(keeper, return_exceptions=True)
        await self.bus.close()
        await self._worker.close()

    async def _stay_connected(self) -> None:
        """A coordinator waits only for owners that are connected when the first of them is ready."""
        while self._keeper:
            if self.bus.connected:
                await self.bus.until_lost()
                await asyncio.sleep(0.1)  # never spin on a broker that drops each new connection
            else:
                await self._clock.sleep(max(RETRY_SECONDS, self._site.safety.fast_loop_seconds))
            if await self.bus.connect() and self._responder:
                await self.bus.send(up(self._token), self._responder.ready())
            if not self._has_planned:  # from then on a fault describes the last cycle
                self._report({"": self.bus.problem})

    def _hear(self, _: str, data: bytes) -> None:
        try:
            message = decode(DOWN, data)
        except BadMessage as error:
            self._ignored = str(error)
            return
        if self._responder and self._responder.concerns(message) and isinstance(message, Ticketed):
            with suppress(asyncio.QueueFull):
                self._inbox.put_nowait(message)

    async def _negotiate(self, responder: Responder) -> Plan:
        heard, quiet, silences = time.monotonic(), True, 0
        while responder.plan is None:
            seconds = min(responder.seconds_left, heard + self._wait_seconds - time.monotonic())
            if seconds <= 0:
                raise PlanningError(self._cause(responder))
            if quiet:
                await self._say_ready(responder, seconds)
            try:
                async with asyncio.timeout(min(seconds, RETRY_SECONDS, self._wait_seconds / 4)):
                    message = await self._inbox.get()
            except TimeoutError:
                quiet, silences = True, silences + 1
                if self.bus.clustered and silences % SILENCES_ON_ONE_NODE == 0:
                    await self.bus.close()
                continue
            if responder.concerns(message):
                await self._act(responder, message)
                heard, quiet, silences = time.monotonic(), False, 0
        return responder.plan

    async def _say_ready(self, responder: Responder, seconds: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                if await self.bus.connect(probe=True):
                    await self.bus.send(up(self._token), responder.ready())

    async def _act(self, responder: Responder, message: Ticketed) -> None:
        try:
            if answer := await responder.hear(message):
                await self.bus.send(up(self._token), answer)
        except BadMessage as error:
            self._ignored = str(error)

    def _cause(self, responder: Responder) -> str:
        silence = "no coordinator answers" if responder.seconds_left > 0 else "no agreement came in time"
        return self.bus.problem or silence + (
            f"; a message was ignored: {self._ignored}" if self._ignored else ""
        )
