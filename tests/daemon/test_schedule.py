import asyncio
from datetime import UTC, datetime, timedelta

import pytest

from ehubd.clock import Clock
from ehubd.config.planning import Control
from ehubd.daemon.schedule import Schedule


class SetClock(Clock):
    def __init__(self, time):
        self.time, self.seconds = datetime.fromisoformat(time), 0

    def now(self):
        return self.time.astimezone(UTC)

    def monotonic(self):
        return self.seconds


async def cycles(start, minutes, clock_steps=None):
    """Return when each cycle began and for which step, as UTC times of day."""
    clock, started = SetClock(start), []
    schedule = Schedule(
        Control(), clock, lambda time: started.append(f"{clock.now():%H:%M} for {time:%H:%M}")
    )
    schedule.start()
    for minute in range(minutes):
        clock.time += timedelta(minutes=1 + (clock_steps or {}).get(minute, 0))
        clock.seconds += 60
        await schedule.follow_clock()
    schedule.stop()
    return started


@pytest.mark.parametrize("start", ["2021-03-28T00:10Z", "2021-10-31T00:10Z"])
async def test_cycles_start_three_minutes_ahead_through_both_clock_changes(start):
    assert await cycles(start, 80) == ["00:27 for 00:30", "00:57 for 01:00", "01:27 for 01:30"]


async def test_cycles_go_on_after_a_step_back():
    assert await cycles("2021-01-01T12:20Z", 40, {15: -120}) == ["12:27 for 12:30", "10:57 for 11:00"]


async def test_missed_cycles_are_not_made_up_after_a_step_forward():
    assert await cycles("2021-01-01T12:20Z", 40, {15: 120}) == ["12:27 for 12:30", "14:57 for 15:00"]


async def test_a_late_start_still_plans_the_coming_step():
    assert await cycles("2021-01-01T12:28Z", 5) == ["12:29 for 12:30"]


async def test_the_scheduler_fires_by_itself_on_a_running_clock():
    class Shifted(Clock):
        shift = datetime(2021, 1, 1, 12, 26, 59, 800_000, UTC) - datetime.now(UTC)

        def now(self):
            return super().now() + self.shift

    fired = asyncio.get_running_loop().create_future()
    schedule = Schedule(Control(), Shifted(), fired.set_result)
    schedule.start()
    assert await fired == datetime(2021, 1, 1, 12, 30, tzinfo=UTC)
    schedule.stop()
