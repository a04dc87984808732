"""The one source of time. The emulator's rig swaps in a clock that skips idle time."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Clock:
    """The machine's clock."""

    def now(self) -> datetime:
        """Return the time of day in UTC. It can step either way."""
        return datetime.now(UTC)

    def monotonic(self) -> float:
        """Return seconds that only ever rise, for deadlines and durations."""
        return time.monotonic()

    async def sleep(self, seconds: float) -> None:
        """Wait idly for monotonic seconds. An accelerated clock may skip the wait."""
        await asyncio.sleep(seconds)

    @contextmanager
    def working(self) -> Iterator[None]:
        """Mark a stretch that waits on something real, such as a socket or a solver.

        An accelerated clock skips time only while nobody is working, and otherwise runs at the
        real rate, so ordinary timeouts hold inside this block. Never `sleep` inside it for long.
        """
        yield


def step_start(moment: datetime, step: timedelta) -> datetime:
    """Return the start of the step that holds a moment. Steps are counted from midnight UTC."""
    return _EPOCH + (moment - _EPOCH) // step * step
