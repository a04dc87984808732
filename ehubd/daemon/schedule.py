"""Start a cycle one budget ahead of every step, by the daemon's clock."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from apscheduler.schedulers.asyncio import AsyncIOScheduler

from ehubd.clock import Clock, step_start
from ehubd.config.planning import Control

LEAST_BUDGET = 0.1
"""A cycle that would have less than this share of its budget is not started."""
CLOCK_STEP_SECONDS = 5
"""A change of the time of day, against the monotonic clock, that counts as a step."""


class Schedule:
    """One APScheduler job, set anew after each run and whenever a clock moves.

    APScheduler goes by the machine's time of day. Left alone, it would fall silent after a step
    backwards, and it cannot follow an accelerated clock.
    """

    def __init__(self, control: Control, clock: Clock, start_cycle: Callable[[datetime], None]) -> None:
        self._step = control.step
        self._lead = timedelta(seconds=control.budget_seconds)
        self._clock = clock
        self._start_cycle = start_cycle
        self._scheduler = AsyncIOScheduler(timezone=UTC)
        self._fired = asyncio.Event()
        self._epoch = self._clock_epoch()
        self.next_step = self._first_reachable()
        """The moment of actuation of the next cycle to start."""

    def start(self) -> None:
        """Begin with the first step that can still be reached, however long ago this was made."""
        self._epoch, self.next_step = self._clock_epoch(), self._first_reachable()
        self._scheduler.start()
        self._arm()

    def stop(self) -> None:
        if self._scheduler.running:
            self._scheduler.remove_all_jobs()
            self._scheduler.shutdown(wait=False)

    def seconds_to_cycle(self) -> float:
        return (self.next_step - self._lead - self._clock.now()).total_seconds()

    async def follow_clock(self) -> float:
        """Keep the job on time, and see a cycle that is due started. Return the size of any clock step."""
        epoch = self._clock_epoch()
        stepped, self._epoch = epoch - self._epoch, epoch
        stepped = stepped if abs(stepped) > CLOCK_STEP_SECONDS else 0
        if stepped or self.next_step < self._first_reachable():
            self.next_step = self._first_reachable()
            self._arm()
        if self.seconds_to_cycle() <= 0:
            self._fired.clear()
            self._arm()
            with suppress(TimeoutError):  # the lease notices a scheduler that never fires
                await asyncio.wait_for(self._fired.wait(), 1)
        return stepped

    def _clock_epoch(self) -> float:
        return self._clock.now().timestamp() - self._clock.monotonic()

    def _first_reachable(self) -> datetime:
        return step_start(self._clock.now() + LEAST_BUDGET * self._lead, self._step) + self._step

    def _arm(self) -> None:
        self._scheduler.add_job(
            self._fire,
            "date",
            run_date=datetime.now(UTC) + timedelta(seconds=self.seconds_to_cycle()),
            id="cycle",
            replace_existing=True,
            misfire_grace_time=None,  # the default would drop a run after a stall of one second
        )

    async def _fire(self) -> None:
        if self.seconds_to_cycle() <= 0.01 and self.next_step >= self._first_reachable():
            time, self.next_step = self.next_step, self.next_step + self._step
            self._start_cycle(time)
            self._fired.set()
        elif self.next_step < self._first_reachable():
            self.next_step = self._first_reachable()
        self._arm()
