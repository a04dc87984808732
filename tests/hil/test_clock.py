import asyncio
from datetime import UTC, datetime, timedelta

import pytest

from ehubd_hil.rig.clock import Follower, Keeper

START = datetime(2021, 1, 1, tzinfo=UTC)


async def test_idle_time_is_skipped_and_work_takes_its_real_time():
    keeper = Keeper(START)
    seat, connection = keeper.add_follower()
    follower, woke, worked = Follower(connection, lambda: None), [], []

    async def tick():
        while True:
            await follower.sleep(3600)
            woke.append((follower.now() - START) // timedelta(hours=1))
            with follower.working():
                before = follower.monotonic()
                await asyncio.sleep(0.02)
                worked.append(follower.monotonic() - before)

    task = asyncio.create_task(tick())
    await keeper.advance(5.5 * 3600)
    assert woke == [1, 2, 3, 4, 5]
    assert all(0.019 < seconds < 60 for seconds in worked)
    seat.skew_seconds = 100
    keeper.step_time_of_day(-7200)
    await keeper.advance(1)
    await keeper.advance(1)
    assert (follower.now() - keeper.now()).total_seconds() == pytest.approx(100, abs=2)
    assert (keeper.now() - START) // timedelta(hours=1) == 3
    task.cancel()
    connection.close()
