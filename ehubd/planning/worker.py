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
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, TypeVar

from ehubd.config.planning import Strategy
from ehubd.errors import RunError
from ehubd.model.plan import Plan
from ehubd.model.snapshot import Snapshot
from ehubd.site import Site

ORPHAN_SECONDS = 5
"""A child that overruns by this much ends itself, in case its parent is no longer there to do it."""

T = TypeVar("T")
Memory = dict[str, Any]
"""What the child keeps from one task to the next. A new child starts with none."""
SOLVERS = ("ehubd.planning.agents.host", "ehubd.planning.solvers.osqp", "ehubd.planning.solvers.scip")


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
        return await self.call(partial(_plan, self._function, job, deadline), job.seconds)

    async def call(self, task: Callable[[Memory], T], seconds: float) -> T:
        """Run a task that can be pickled in the child. Return its result in time, or raise PlanningError."""
        answer: T
        try:
            async with asyncio.timeout(seconds):
                answer, problem = await self._ask(pickle.dumps((task, seconds)))
        except TimeoutError:
            await self.close()
            raise PlanningError(f"the solver gave no plan in {seconds:.3g} s and was killed") from None
        except (OSError, asyncio.IncompleteReadError) as error:
            status = await self._reap()
            cause = f"ended with status {status}" if status is not None else f"could not start: {error}"
            raise PlanningError(f"the solver {cause}") from None
        except asyncio.CancelledError:
            await self.close()
            raise
        if problem:
            await self.close()
            raise PlanningError(f"the solver failed: {problem}")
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

    async def _ask(self, request: bytes) -> Any:
        child = await self._running_child()
        assert child.stdin
        assert child.stdout
        child.stdin.write(request)
        await child.stdin.drain()
        size = int.from_bytes(await child.stdout.readexactly(8))
        return pickle.loads(await child.stdout.readexactly(size))


def _plan(function: str, job: Job, deadline: float, _: Memory) -> Plan:
    options = {"strategy": job.strategy, "previous": job.previous, "deadline": deadline}
    plan: Plan = pkgutil.resolve_name(function)(job.site, job.snapshot, **options)
    return plan


def serve(function: str) -> None:
    """Be the child: run tasks from standard input until it closes."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a solver prints must not reach the answers
    for name in (function, *SOLVERS):  # load them before the first budget runs
        pkgutil.resolve_name(name)
    memory: Memory = {}
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        while True:
            task, seconds = pickle.load(sys.stdin.buffer)
            signal.alarm(max(0, math.ceil(seconds)) + ORPHAN_SECONDS)
            try:
                answer = task(memory), ""
            except Exception as error:
                answer = None, f"{type(error).__name__}: {error}"
            signal.alarm(0)
            data = pickle.dumps(answer)
            answers.write(len(data).to_bytes(8) + data)
            answers.flush()
