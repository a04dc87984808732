"""Keep the field connection up. While it is lost, no attempt to connect holds up the fast loop."""

import asyncio
from collections.abc import Mapping
from datetime import datetime, timedelta

from ehubd.clock import Clock
from ehubd.daemon.faults import Faults
from ehubd.daemon.tasks import cancel, spawn
from ehubd.field.connection import ConnectionLost
from ehubd.field.image import Ahead, ProcessImage
from ehubd.model.signals import Tick

LONGEST_RETRY_SECONDS = 30
CERTIFICATE_WARNING = timedelta(days=30)


class Scanner:
    """Reads and writes the process image, and turns a lost link into a fault and retries."""

    def __init__(self, image: ProcessImage, clock: Clock, faults: Faults) -> None:
        self._image = image
        self._clock = clock
        self._faults = faults
        self._attempt: asyncio.Task[None] | None = None
        self._retry_at = 0.0
        self._retry_seconds = 1.0
        self.certificate_expires: datetime | None = None

    async def open(self) -> None:
        """Try to connect once, unless the link is up."""
        self.check_certificate()
        try:
            if not self._image.connection.connected:
                await self._image.connection.connect()
        except ConnectionLost as error:
            self._lost(error)

    async def release(self, keys: list[str], tick: Tick) -> None:
        """Stop trying to connect, and release these actuators. Raise RunError if that is not confirmed."""
        await cancel(self._attempt)
        await self._image.release(keys, tick)

    async def scan(self, tick: Tick) -> None:
        """Read the image, or start to connect again."""
        if not self._image.connection.connected:
            self._image.forget()
            if tick.now >= self._retry_at and (self._attempt is None or self._attempt.done()):
                self._attempt = spawn(self._clock, self.open())
            return
        try:
            await self._scan_past_slow_nodes(tick)
        except ConnectionLost as error:
            self._lost(error)
        else:
            self._retry_seconds = 1
            self._faults.set("link", "")

    async def write(
        self, commands: Mapping[str, float | None], tick: Tick, ahead: Ahead | None = None
    ) -> None:
        """Write the image, if it was read in this pass. The next read shows what a failed write did."""
        if self._image.samples is not None:
            try:
                await self._image.write(commands, tick, ahead)
            except ConnectionLost as error:
                self._lost(error)

    def check_certificate(self) -> None:
        """Warn in good time before the client's certificate expires."""
        expires = self.certificate_expires = self._image.connection.certificate_expires()
        soon = expires is not None and expires - self._clock.now() < CERTIFICATE_WARNING
        self._faults.set(
            "certificate", f"the client certificate is valid only until {expires:%Y-%m-%d}" if soon else ""
        )

    async def _scan_past_slow_nodes(self, tick: Tick) -> None:
        """A read that times out is no lost link if the server opens a new session at once."""
        try:
            await self._image.scan(tick)
        except ConnectionLost as error:
            if not error.timed_out:
                raise
            try:
                await self._image.connection.reopen(tick)
            except ConnectionLost:
                raise error from None
            await self._image.scan(tick)

    def _lost(self, error: ConnectionLost) -> None:
        now = self._clock.monotonic()
        self._image.forget()
        self._faults.set("link", str(error))
        self._retry_at = now + self._retry_seconds
        self._retry_seconds = min(2 * self._retry_seconds, LONGEST_RETRY_SECONDS)
