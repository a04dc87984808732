"""The journal's format, and how it is read.

It is one SQLite file in write-ahead mode; `user_version` is the format's version. `cycles`, `events` and
`usage` hold one JSON document a row, and `resume` holds what the next start needs.
"""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ehubd.errors import InputError
from ehubd.model.state import Observation
from ehubd.model.status import CycleRecord, Event
from ehubd.model.usage import Usage

FILE_NAME = "journal.sqlite"
VERSION = 1
APPLICATION_ID = int.from_bytes(b"ehub")

SCHEMA = f"""
BEGIN;
CREATE TABLE cycles (
    id INTEGER PRIMARY KEY,
    time REAL NOT NULL,  -- POSIX seconds; it repeats if the clock was set back
    observation TEXT,
    record TEXT NOT NULL  -- all the rest of the cycle
);
CREATE INDEX cycles_by_time ON cycles (time);
CREATE TABLE events (id INTEGER PRIMARY KEY, time REAL NOT NULL, record TEXT NOT NULL);
CREATE INDEX events_by_time ON events (time);
CREATE TABLE resume (id INTEGER PRIMARY KEY CHECK (id = 1), record TEXT NOT NULL);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
COMMIT;
"""
USAGE_SCHEMA = """
CREATE TABLE IF NOT EXISTS usage (id INTEGER PRIMARY KEY, time REAL NOT NULL, record TEXT NOT NULL);
CREATE INDEX IF NOT EXISTS usage_by_time ON usage (time);
"""
"""A journal of version 1 may lack this table. It is added when the daemon opens one."""


def check_format(database: sqlite3.Connection, path: Path) -> None:
    """Refuse another program's database, and a journal from a newer release."""
    if database.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise InputError("is not a journal of ehubd", file=path)
    if (version := database.execute("PRAGMA user_version").fetchone()[0]) > VERSION:
        raise InputError(f"has format version {version}; this release reads up to {VERSION}", file=path)


@contextmanager
def _reading(path: Path) -> Iterator[sqlite3.Connection]:
    path = path / FILE_NAME if path.is_dir() else path
    try:
        if not path.is_file():
            raise InputError("there is no journal here", file=path)
        with closing(_open_read_only(path)) as database:
            check_format(database, path)
            yield database
    except (OSError, sqlite3.Error, ValidationError, json.JSONDecodeError) as error:
        raise InputError(f"cannot be read as a journal: {str(error).splitlines()[0]}", file=path) from None


def _open_read_only(path: Path) -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?mode=ro"
    database = sqlite3.connect(uri, uri=True)
    try:
        database.execute("PRAGMA user_version")
    except sqlite3.OperationalError:
        # In a folder that we may not write, SQLite cannot make its side files. With no log there,
        # no daemon has the file open, and the file alone is the whole journal.
        database.close()
        if Path(f"{path}-wal").exists():
            raise
        database = sqlite3.connect(f"{uri}&immutable=1", uri=True)
    except sqlite3.Error:
        database.close()
        raise
    return database


def _between(
    database: sqlite3.Connection, what: str, since: datetime | None, until: datetime | None
) -> sqlite3.Cursor:
    span = (since.timestamp() if since else -1e18, until.timestamp() if until else 1e18)
    return database.execute(f"SELECT {what} WHERE time BETWEEN ? AND ? ORDER BY id", span)


def _cycle(observation: str | None, record: str) -> CycleRecord:
    return CycleRecord.model_validate(json.loads(record) | {"observation": json.loads(observation or "null")})


def read_cycles(
    path: Path, since: datetime | None = None, until: datetime | None = None
) -> Iterator[CycleRecord]:
    """Yield cycles in the order they ran. `path` is the journal or its folder; both ends are included."""
    with _reading(path) as database:
        for row in _between(database, "observation, record FROM cycles", since, until):
            yield _cycle(*row)


def read_last_cycle(path: Path) -> CycleRecord | None:
    """Return the cycle that ran last."""
    with _reading(path) as database:
        row = database.execute("SELECT observation, record FROM cycles ORDER BY id DESC LIMIT 1").fetchone()
        return _cycle(*row) if row else None


def read_observations(path: Path, since: datetime | None = None) -> list[Observation]:
    """Return what each cycle observed, without the cost of reading its plan."""
    with _reading(path) as database:
        rows = _between(database, "observation FROM cycles", since, None)
        return [Observation.model_validate_json(text) for (text,) in rows if text]


def read_events(path: Path, since: datetime | None = None, until: datetime | None = None) -> list[Event]:
    """Return events in the order they happened."""
    with _reading(path) as database:
        return [
            Event.model_validate_json(text)
            for (text,) in _between(database, "record FROM events", since, until)
        ]


def read_usage(path: Path, since: datetime | None = None, until: datetime | None = None) -> list[Usage]:
    """Return what each step used."""
    with _reading(path) as database:
        if not database.execute("SELECT 1 FROM sqlite_schema WHERE name = 'usage'").fetchone():
            return []
        rows = _between(database, "record FROM usage", since, until)
        return [Usage.model_validate_json(text) for (text,) in rows]


def read_resume(path: Path) -> Any:
    """Return the document that the daemon left for its next start, or None."""
    with _reading(path) as database:
        row = database.execute("SELECT record FROM resume").fetchone()
        return json.loads(row[0]) if row else None
