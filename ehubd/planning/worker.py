"""Plan in a child process that can be killed, so that the budget holds whatever a solver does."""

import asyncio
import math
import os
import pickle
import pkgutil
import signal
import sys
import time
from asyncio.subprocess import PIPE, Process
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

from ehubd.config.planning import Strategy
from ehubd.config.site import Site
from ehubd.errors import RunError
from ehubd.model.plan import Plan
from ehubd.model.snapshot import Snapshot

ORPHAN_SECONDS = 5
"""A child that overruns by this much ends itself, in case its parent is no longer there to do it."""


class PlanningError(RunError):
    """There is no plan this time."""


@dataclass(frozen=True)
class Job:
    """One planning step, which must be over in `seconds`."""

    site: Site
    snapshot: Snapshot
    seconds: float
    previous: Plan | None = None
    strategy: Strategy | None = None
    can_hold: bool = False
    """Whether the previous plan may stand in if this one fails."""


class Planner(Protocol):
    """Where the daemon gets its plans."""

    async def start(self) -> None:
        """Get ready, so that the first budget is not spent on it."""

    async def plan(self, job: Job) -> Plan:
        """Return a plan within the job's time, or raise PlanningError."""

    async def close(self) -> None:
        """Free all that `start` and `plan` took."""


class Worker:
    """A planner in a child process, which is kept between cycles and replaced after a failure."""

    def __init__(self, function: str = "ehubd.planning:plan") -> None:
        self._function = function
        self._child: Process | None = None

    async def start(self) -> None:
        with suppress(OSError):  # `plan` tries again and reports it
            await self._running_child()

    async def plan(self, job: Job) -> Plan:
        # The solver aims to finish early, which leaves time to pass the plan back.
        deadline = time.monotonic() + job.seconds - min(10.0, 0.2 * job.seconds)
        try:
            async with asyncio.timeout(job.seconds):
                answer = await self._ask(pickle.dumps((job, deadline)))
        except TimeoutError:
            await self.close()
            raise PlanningError(f"the solver gave no plan in {job.seconds:.3g} s and was killed") from None
        except (OSError, asyncio.IncompleteReadError) as error:
            status = await self._reap()
            cause = f"ended with status {status}" if status is not None else f"could not start: {error}"
            raise PlanningError(f"the solver {cause}") from None
        except asyncio.CancelledError:
            await self.close()
            raise
        if isinstance(answer, str):
            await self.close()
            raise PlanningError(f"the solver failed: {answer}")
        return answer

    async def close(self) -> None:
        if self._child is not None and self._child.returncode is None:
            with suppress(ProcessLookupError):
                os.kill(self._child.pid, signal.SIGKILL)
        await self._reap()

    async def _reap(self) -> int | None:
        child, self._child = self._child, None
        if child is None:
            return None
        assert child.stdin
        child.stdin.close()
        return await child.wait()

    async def _running_child(self) -> Process:
        if self._child is None or self._child.returncode is not None:
            await self._reap()
            self._child = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-c", f"from {__name__} import serve; serve({self._function!r})"),
                stdin=PIPE,
                stdout=PIPE,
                start_new_session=True,  # Ctrl-C is for the parent
                env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
            )
        return self._child

    async def _ask(self, request: bytes) -> Plan | str:
        child = await self._running_child()
        assert child.stdin
        assert child.stdout
        child.stdin.write(request)
        await child.stdin.drain()
        size = int.from_bytes(await child.stdout.readexactly(8))
        answer: Plan | str = pickle.loads(await child.stdout.readexactly(size))
        return answer


def serve(function: str) -> None:
    """Be the child: answer jobs from standard input until it closes."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a solver prints must not reach the answers
    plan = pkgutil.resolve_name(function)
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        while True:
            job, deadline = pickle.load(sys.stdin.buffer)
            signal.alarm(math.ceil(job.seconds) + ORPHAN_SECONDS)
            try:
                answer = plan(
                    job.site, job.snapshot, strategy=job.strategy, previous=job.previous, deadline=deadline
                )
            except Exception as error:
                answer = f"{type(error).__name__}: {error}"
            signal.alarm(0)
            data = pickle.dumps(answer)
            answers.write(len(data).to_bytes(8) + data)
            answers.flush()
