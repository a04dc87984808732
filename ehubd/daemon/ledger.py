"""The ledger: a small file of what binds each actuator, written ahead of the writes that it tells of.

The journal cannot serve for this, since its records queue behind syncs to the disk. The ledger is never
synced. A kill loses none of it, and what a power cut loses shows on the server or leaves it unreadable.
"""

import asyncio
import os
import tempfile
from contextlib import suppress
from datetime import datetime
from functools import partial
from pathlib import Path

from pydantic import Field, ValidationError

from ehubd.config.schema import Named, Section, Version1
from ehubd.daemon import last_active
from ehubd.daemon.tasks import in_thread
from ehubd.field.register import LAG_SECONDS
from ehubd.loop.memory import RunRecord
from ehubd.model.state import Instant

FILE_NAME = "ledger.json"
DRAFT_NAME = "ledger.draft"
"""It exists from the start of a write until its success, and so marks a ledger that has fallen behind."""
WAIT_SECONDS = 0.1
"""A pass waits this long for the file at most, and not at all while an earlier write hangs or has failed."""
FLUSH_SECONDS = 2


class Account(Section):
    """An actuator with a budget of writes or a limit on blocks, as of one moment."""

    time: Instant
    setpoint: float | None = None
    """None if it was released."""
    written: Named[float] = Field(default_factory=dict)
    """By node, the values written last."""
    saved_writes: float = 0
    taken_at: Instant | None = None
    """When it last came back from a release."""
    blocked: bool = False
    owed_seconds: float = 0
    resting: bool = False
    """These three are of SG-Ready's blocks."""


class Rest(Section):
    """Why an actuator is left alone, and until when."""

    cause: str
    until: Instant


class Ledger(Section):
    """All is by the key of an actuator."""

    version: Version1 = 1
    runs: Named[RunRecord] | None = None
    """A machine that is switching has none. None until ehubd has first been active."""
    accounts: Named[Account] = Field(default_factory=dict)
    back_offs: Named[Rest] = Field(default_factory=dict)
    """After a failure of the device."""
    rests: Named[Rest] = Field(default_factory=dict)
    """After a failure of a write or of the handshake."""
    overrides: Named[Instant] = Field(default_factory=dict)
    """Until when somebody else keeps a setpoint."""
    behind: bool = Field(False, exclude=True)
    """More may have been written than it tells of."""

    def may_be_writing(self, key: str, time: datetime) -> bool:
        """Say whether a setpoint may still be on its way to an actuator, behind a gateway."""
        account = self.accounts.get(key)
        if account is None or self.behind:
            return True
        return account.setpoint is not None and (time - account.time).total_seconds() < LAG_SECONDS


class LedgerFile:
    """Writes from a thread, so that a slow or full disk never holds up control."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._path, self._draft = folder / FILE_NAME, folder / DRAFT_NAME
        self._waiting: Ledger | None = None
        self._task: asyncio.Task[None] | None = None
        self.problem = ""

    def read(self) -> Ledger:
        """Return the ledger, or an empty one. That is behind, unless this is a first start."""
        try:
            ledger = Ledger.model_validate_json(self._path.read_bytes())
        except FileNotFoundError:
            ledger = Ledger(behind=last_active.is_kept(self._folder))
        except (OSError, ValidationError):
            ledger = Ledger(behind=True)
        if os.path.lexists(self._draft) or not self._takes_data():
            return ledger.model_copy(update={"behind": True})
        return ledger

    def mark_behind(self) -> None:
        with suppress(OSError):
            self._draft.touch()

    async def write(self, ledger: Ledger | None) -> None:
        """Store a new ledger. For None, try again to store one that has failed."""
        self._waiting = ledger or self._waiting
        if self._waiting is None or (self._task and not self._task.done()):
            return
        self._task = asyncio.create_task(self._drain())
        if not self.problem:
            await asyncio.wait([self._task], timeout=WAIT_SECONDS)

    async def flush(self) -> None:
        """Give a slow disk some more time, when no control waits for it."""
        if self._task:
            await asyncio.wait([self._task], timeout=FLUSH_SECONDS)

    async def _drain(self) -> None:
        while ledger := self._waiting:
            try:
                await in_thread(partial(self._store, ledger))
            except OSError as error:
                self.problem = f"{self._path} cannot be written: {error.strerror}"
                return
            self.problem = ""
            if self._waiting is ledger:
                self._waiting = None

    def _store(self, ledger: Ledger) -> None:
        if not os.access(self._draft, os.W_OK):  # root may have left it, in a release by hand
            self._draft.unlink(missing_ok=True)
        self._draft.write_text(ledger.model_dump_json(), encoding="utf-8")
        self._draft.replace(self._path)
        if self._waiting is not ledger:
            self._draft.touch()

    def _takes_data(self) -> bool:
        """Say whether the folder can be written. If not, the last process may have left no mark of that."""
        try:
            with tempfile.TemporaryFile(dir=self._folder, buffering=0) as probe:
                probe.write(b"probe")
        except OSError:
            return False
        return True
