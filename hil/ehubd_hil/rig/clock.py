"""A clock, shared between processes, that runs at the real rate while anyone works and skips idle time.

Solves, round trips and timeouts therefore take as long as they really do. The keeper adds an offset to
the machine's monotonic clock and sends it to each follower as `ROUND OFFSET EPOCH`. A follower answers
`ROUND WAKE` once it has nothing to do before that time, and `ROUND -inf` when it has work again.
"""

import asyncio
import math
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime

from ehubd.clock import Clock

SETTLE_TURNS = 6
"""Turns of the event loop in which a task that was just woken can begin its next piece of work."""


class _OffsetClock(Clock):
    _offset = 0.0
    _epoch = 0.0

    def monotonic(self) -> float:
        return time.monotonic() + self._offset

    def now(self) -> datetime:
        return datetime.fromtimestamp(self._epoch + self.monotonic(), UTC)


def _lines(connection: socket.socket, unfinished: bytearray) -> list[bytes] | None:
    """Return the whole lines that have arrived, or None once the other end has gone."""
    try:
        data = connection.recv(2**16)
    except OSError:
        data = b""
    *lines, unfinished[:] = bytes(unfinished + data).split(b"\n")
    return lines if data else None


@dataclass(eq=False)
class Seat:
    """The keeper's view of one follower."""

    connection: socket.socket
    skew_seconds: float = 0
    """How far this follower's time of day is ahead. Call `Keeper.announce` after a change."""
    excused: bool = False
    """Time does not wait for it, as for a process that was stopped or is meant to hang."""
    wake: float = -math.inf


class Keeper(_OffsetClock):
    """The rig's own clock. Time is skipped only inside `advance`."""

    def __init__(self, start: datetime) -> None:
        self._epoch = start.timestamp() - self.monotonic()
        self._round = 0
        self._seats: set[Seat] = set()
        self._heard = asyncio.Event()

    def add_follower(self) -> tuple[Seat, socket.socket]:
        """Return a seat and the socket for its Follower. It counts as working until it says otherwise."""
        ours, theirs = socket.socketpair()
        ours.setblocking(False)
        self._seats.add(seat := Seat(ours))
        asyncio.get_running_loop().add_reader(ours, self._listen, seat, bytearray())
        self.announce()
        return seat, theirs

    def remove(self, seat: Seat) -> None:
        if seat in self._seats:
            self._seats.remove(seat)
            asyncio.get_running_loop().remove_reader(seat.connection)
            seat.connection.close()
            self._heard.set()

    def step_time_of_day(self, seconds: float) -> None:
        """Step everybody's time of day, as NTP or an operator would."""
        self._epoch += seconds
        self.announce()

    def announce(self) -> None:
        """Send every follower the time, and wait for each to say anew that it is idle."""
        self._round += 1
        for seat in self._seats:
            seat.wake = -math.inf
            with suppress(OSError):  # it has gone, or it is stopped and its buffer is full
                seat.connection.send(
                    f"{self._round} {self._offset} {self._epoch + seat.skew_seconds}\n".encode()
                )

    async def advance(self, seconds: float) -> None:
        """Let time pass, skipping whatever nobody needs."""
        end = self.monotonic() + seconds
        while (left := end - self.monotonic()) > 0:
            wake = min([end, *(seat.wake for seat in self._seats if not seat.excused)])
            if (skip := wake - self.monotonic()) > 0:
                self._offset += skip
                self.announce()
                await asyncio.sleep(0)
            else:
                self._heard.clear()
                with suppress(TimeoutError):
                    async with asyncio.timeout(left):
                        await self._heard.wait()

    def _listen(self, seat: Seat, unfinished: bytearray) -> None:
        if (lines := _lines(seat.connection, unfinished)) is None:
            self.remove(seat)
        for number, wake in map(bytes.split, lines or ()):
            seat.wake = float(wake) if int(number) == self._round else -math.inf
        self._heard.set()


class Follower(_OffsetClock):
    """The clock of a process that the rig started. Make it inside the running event loop."""

    def __init__(self, connection: socket.socket, on_abandoned: Callable[[], None]) -> None:
        self._connection = connection
        self._on_abandoned = on_abandoned
        self._loop = asyncio.get_running_loop()
        self._unfinished = bytearray()
        self._round = 0
        self._working = 0
        self._said_idle = False
        self._turns_left = 0
        self._sleepers: dict[asyncio.Future[None], float] = {}
        self._listen()  # blocks for the first announcement, which was sent before this process began
        self._loop.add_reader(connection, self._listen)

    async def sleep(self, seconds: float) -> None:
        wake = self.monotonic() + seconds
        while (left := wake - self.monotonic()) > 0:
            future = self._loop.create_future()
            timer = self._loop.call_later(left, self._wake_sleepers)
            self._sleepers[future] = wake
            self._changed()
            try:
                await future
            finally:
                timer.cancel()
                del self._sleepers[future]
                self._changed()

    @contextmanager
    def working(self) -> Iterator[None]:
        self._working += 1
        self._changed()
        try:
            yield
        finally:
            self._working -= 1
            self._changed()

    def _listen(self) -> None:
        if (lines := _lines(self._connection, self._unfinished)) is None:
            self._loop.remove_reader(self._connection)
            self._on_abandoned()
        elif lines:
            number, offset, epoch = lines[-1].split()
            self._round, self._offset, self._epoch = int(number), float(offset), float(epoch)
            self._said_idle = False
            self._wake_sleepers()

    def _wake_sleepers(self) -> None:
        """Let every sleeper look at the time, and set its real timer anew if it must sleep on."""
        for future in self._sleepers:
            if not future.done():
                future.set_result(None)

    def _changed(self) -> None:
        if self._said_idle:
            self._say(-math.inf)
        settling, self._turns_left = self._turns_left > 0, SETTLE_TURNS
        if not settling:
            self._loop.call_soon(self._settle)

    def _settle(self) -> None:
        self._turns_left = 0 if self._working else self._turns_left - 1
        if self._turns_left:
            self._loop.call_soon(self._settle)
        elif self._sleepers and not self._working:
            self._say(min(self._sleepers.values()))

    def _say(self, wake: float) -> None:
        self._said_idle = wake > -math.inf
        with suppress(OSError):
            self._connection.send(f"{self._round} {wake}\n".encode())
