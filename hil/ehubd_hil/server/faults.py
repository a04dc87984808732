"""What can be made to go wrong in the server. Faults of the plant are set on the plant itself."""

import asyncio
import math
from collections import Counter
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal

from asyncua import ua

SensorFailure = Literal["bad_status", "nan", "stuck", "zero", "spike", "missing", "reversed", "tiny"]
OF_METERS = ("reversed", "tiny")
"""The failures that only a power's point has: a clamp the wrong way round, and a unit 1,000 times off."""
DeviceFailure = Literal["slow", "dead", "cached"]
SPIKE = 9.0
"""In K or kW: far more than a room can jump, yet inside the usual plausible range."""


@dataclass
class SensorFault:
    """One way in which a point fails."""

    kind: SensorFailure
    _frozen: float | None = None

    def distort(self, value: float) -> tuple[float, int]:
        """Return the value, in °C or kW, and the status code that the point shows instead."""
        if self._frozen is None:
            self._frozen = value
        shown = {"nan": math.nan, "stuck": self._frozen, "zero": 0.0, "spike": value + SPIKE}
        shown |= {"reversed": -value, "tiny": value / 1000}
        codes = {"bad_status": ua.StatusCodes.BadSensorFailure, "missing": ua.StatusCodes.BadNodeIdUnknown}
        return shown.get(self.kind, value), codes.get(self.kind, ua.StatusCodes.Good)


@dataclass
class SlowDevice:
    """A device behind a gateway, which waits for each of its tags in turn.

    A `slow` one answers in the end, and a `dead` one never. For a dead one whose reads are `cached`, the
    gateway gives a bad status at once, and waits only on writes.
    """

    how: DeviceFailure
    seconds: float
    mended: asyncio.Event = field(default_factory=asyncio.Event)

    async def wait(self, writing: bool) -> None:
        if writing or self.how != "cached":
            with suppress(TimeoutError):
                await asyncio.wait_for(self.mended.wait(), self.seconds)


def _set_event() -> asyncio.Event:
    event = asyncio.Event()
    event.set()
    return event


@dataclass
class Faults:
    """Change any of these while the server runs; only its operation limits wait for a restart."""

    sensors: dict[str, SensorFault] = field(default_factory=dict)
    devices: dict[str, SlowDevice] = field(default_factory=dict)
    """By key. A zone's sensor and its valve are one device, as are a machine and its meter."""
    refused: set[tuple[str, str]] = field(default_factory=set)
    """Actuator keys and purposes whose writes are refused, while the rest of the call is applied."""
    unanswered_writes: int = 0
    """So many of the next write calls are applied but never answered."""
    during_next_write: Callable[[], Awaitable[None]] | None = None
    """Runs between the arrival of a write call and its answer."""
    answering: asyncio.Event = field(default_factory=_set_event)
    """While this is clear the server accepts connections and answers no read, write or login."""
    clock_bit_seconds: float | None = None
    """The life counter is a clock bit of this period."""
    refuse_timestamps: bool = False
    max_nodes_per_call: int = 10_000
    bites: Counter[tuple[str, str]] = field(default_factory=Counter)
    """How often a client has met each fault, by its kind and the key it is on, if any."""
