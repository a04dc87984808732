"""Write the journal from a thread, so that a slow or full disk costs records and never heat."""

import sqlite3
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from pydantic import BaseModel

from ehubd.errors import InputError
from ehubd.model.status import CycleRecord, Event
from ehubd.model.usage import Usage
from ehubd.telemetry.damage import is_damage
from ehubd.telemetry.journal import FILE_NAME, SCHEMA, USAGE_SCHEMA, check_format
from ehubd.telemetry.salvage import salvage

MAX_BACKLOG = 1000
"""Records that wait in memory for the disk to recover: at least a week of cycles."""
MAX_PRUNED = 10
"""Old rows deleted with each new one, so that a clock that jumps years ahead cannot empty the journal."""
CACHE_KIB = 128
"""Appending needs few pages. SQLite's own cache of 2 MiB would fill as the journal grows."""
RETRY_SECONDS = 5
CLOSE_SECONDS = 5

Entry = tuple[CycleRecord | Event | Usage | None, BaseModel | None]


class Recorder:
    """The one writer of a journal. Each entry is one transaction, synced to the disk."""

    def __init__(self, folder: Path, retention_days: float, on_set_aside: Callable[[str], None]) -> None:
        self.path = folder / FILE_NAME
        self.retention_days = retention_days
        self.problem = ""
        """Why records are waiting, if they are."""
        self._on_set_aside = on_set_aside
        self._database: sqlite3.Connection | None = None
        self._backlog: deque[Entry] = deque()
        self._wake = threading.Event()
        self._checked = self._closing = False
        self._thread = threading.Thread(target=self._drain, name="journal", daemon=True)

    def start(self) -> None:
        """Open the journal, or set a damaged one aside. A newer release's journal is left untouched."""
        self._attempt(self._connected)
        self._thread.start()

    def add(self, record: CycleRecord | Event | Usage | None, resume: BaseModel | None = None) -> None:
        """Queue a record, what the next start needs, or both. This never blocks."""
        if len(self._backlog) < MAX_BACKLOG:
            self._backlog.append((record, resume))
        self._wake.set()

    def close(self) -> None:
        """Write what is waiting, if the disk allows it soon."""
        self._closing = True
        self._wake.set()
        self._thread.join(CLOSE_SECONDS)

    def _drain(self) -> None:
        while True:
            self._wake.wait(RETRY_SECONDS if self.problem else None)
            self._wake.clear()
            last_round = self._closing
            while self._backlog and self._attempt(lambda: self._store(*self._backlog[0])):
                self._backlog.popleft()
            if last_round:
                self._disconnect()
                return

    def _attempt(self, action: Callable[[], object]) -> bool:
        try:
            try:
                action()
            except sqlite3.DatabaseError as error:
                if not is_damage(error):
                    raise
                self._set_aside(str(error))
                action()
        except (OSError, sqlite3.Error, InputError) as error:
            self._disconnect()
            self.problem = f"{self.path} cannot be written: {getattr(error, 'cause', error)}"
            return False
        self.problem = ""
        return True

    def _connected(self) -> sqlite3.Connection:
        if self._database is None:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            database = self._database = sqlite3.connect(self.path, check_same_thread=False)
            database.execute(f"PRAGMA cache_size = -{CACHE_KIB}")
            if not database.execute("SELECT count(*) FROM sqlite_schema").fetchone()[0]:
                database.executescript(SCHEMA)
            check_format(database, self.path)
            if not self._checked:  # it reads the whole file, so not on every retry
                _check_pages(database)
                self._checked = True
            database.execute("PRAGMA journal_mode = WAL")
            database.execute("PRAGMA synchronous = FULL")
            database.executescript(USAGE_SCHEMA)
        return self._database

    def _disconnect(self) -> None:
        database, self._database = self._database, None
        if database is not None:
            with suppress(sqlite3.Error):
                database.close()

    def _set_aside(self, damage: str) -> None:
        aside = self.path.with_name(f"journal.damaged-{datetime.now(UTC):%Y%m%dT%H%M%S%fZ}.sqlite")
        for suffix in ("-wal", "-shm", ""):  # before closing, which would delete the log
            with suppress(FileNotFoundError):
                Path(f"{self.path}{suffix}").rename(f"{aside}{suffix}")
        self._disconnect()
        outcome = salvage(aside, self.path)
        self._on_set_aside(f"the journal was damaged ({damage}) and is kept as {aside.name}; {outcome}")

    def _store(self, record: CycleRecord | Event | Usage | None, resume: BaseModel | None) -> None:
        with self._connected() as database:
            if isinstance(record, CycleRecord):
                observation = record.observation.model_dump_json() if record.observation else None
                rest = record.model_dump_json(exclude={"observation": True, "plan": {"trace"}})
                database.execute(
                    "INSERT INTO cycles VALUES (NULL, ?, ?, ?)", (record.time.timestamp(), observation, rest)
                )
                self._prune(database, "cycles", record.time)
                self._prune(database, "events", record.time)
            elif record is not None:
                table = "usage" if isinstance(record, Usage) else "events"
                database.execute(
                    f"INSERT INTO {table} VALUES (NULL, ?, ?)",
                    (record.time.timestamp(), record.model_dump_json()),
                )
                self._prune(database, table, record.time)
            if resume is not None:
                database.execute("REPLACE INTO resume VALUES (1, ?)", (resume.model_dump_json(),))

    def _prune(self, database: sqlite3.Connection, table: str, now: datetime) -> None:
        oldest = f"SELECT id FROM {table} WHERE time < ? ORDER BY time LIMIT {MAX_PRUNED}"
        database.execute(
            f"DELETE FROM {table} WHERE id IN ({oldest})", (now.timestamp() - self.retention_days * 86400,)
        )


def _check_pages(database: sqlite3.Connection) -> None:
    if (verdict := database.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
        error = sqlite3.DatabaseError(verdict.splitlines()[-1])
        error.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
        raise error
