"""What the process image needs of a field protocol. An address is a string that only the protocol reads."""

from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from typing import Protocol

from ehubd.model.signals import Sample, Tick

UNTIMED = Sample(None, "it waits to be timed, since some node is slow")
"""No reading, and no fault of the address either."""


class ConnectionLost(Exception):
    """The connection is lost or was never made. A write in progress may or may not have been applied."""

    def __init__(self, cause: str, timed_out: bool = False) -> None:
        super().__init__(cause)
        self.timed_out = timed_out


class Connection(Protocol):
    """One server or device, for a fixed set of addresses. All that waits may raise ConnectionLost."""

    settings: object
    """A reload keeps the connection if the new site file's has the same."""

    @property
    def connected(self) -> bool: ...

    @property
    def whole(self) -> Collection[str]:
        """The addresses that hold whole numbers."""

    def certificate_expires(self) -> datetime | None: ...

    async def connect(self, addresses: Sequence[str] | None = None) -> None:
        """Connect anew, for these addresses or by default all."""

    async def reopen(self, tick: Tick) -> None:
        """After a read that timed out, get ready for another within this pass."""

    async def read(self, now: float, addresses: Sequence[str] | None = None) -> dict[str, Sample]: ...

    async def write(self, values: Mapping[str, float]) -> dict[str, str]:
        """Return the cause for each address that did not take its value."""

    async def close(self, patient: bool = False) -> None:
        """This never fails. If `patient`, it first waits for writes that are under way."""
