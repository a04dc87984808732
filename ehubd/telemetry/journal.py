"""The journal's format, and how it is read.

It is one SQLite file in write-ahead mode; `user_version` is the format's version. `cycles`, `events` and
`usage` hold one JSON document a row, and `resume` holds what the next start needs.

Every reader skips a record that it cannot read, and notes it in the `Damage` that it is given.
"""

import json
import sqlite3
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from ehubd.errors import InputError
from ehubd.model.state import Observation
from ehubd.model.status import CycleRecord, Event
from ehubd.model.usage import Usage
from ehubd.telemetry.damage import Damage, fetch_row, row_ids, whole_members

T = TypeVar("T")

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
OBSERVED_WITHIN_SECONDS = 86400
"""A cycle observes ahead of its own time, but never by this much."""


def check_format(database: sqlite3.Connection, path: Path) -> None:
    """Refuse another program's database, and a journal from a newer release."""
    if database.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise InputError("is not a journal of ehubd", file=path)
    if (version := database.execute("PRAGMA user_version").fetchone()[0]) > VERSION:
        raise InputError(f"has format version {version}; this release reads up to {VERSION}", file=path)


@contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection]:
    """Open a journal, or the one in a folder. Text comes as bytes, since damage may leave it no UTF-8."""
    path = path / FILE_NAME if path.is_dir() else path
    try:
        if not path.is_file():
            raise InputError("there is no journal here", file=path)
        with closing(_open_read_only(path)) as database:
            database.text_factory = bytes
            database.execute("BEGIN")  # one view for all queries, whatever the daemon writes meanwhile
            check_format(database, path)
            yield database
    except (OSError, sqlite3.Error, UnicodeDecodeError) as error:  # the last if SQLite quotes the damage
        raise InputError(f"cannot be read as a journal: {str(error).splitlines()[0]}", file=path) from None


def _connect(uri: str) -> sqlite3.Connection:
    database = sqlite3.connect(uri, uri=True)
    database.execute("PRAGMA writable_schema = ON")  # or else a file that lacks its end is refused whole
    return database


def _open_read_only(path: Path) -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?mode=ro"
    database = _connect(uri)
    try:
        database.execute("PRAGMA user_version")
    except sqlite3.OperationalError:
        # In a folder that we may not write, SQLite cannot make its side files. With no log there,
        # no daemon has the file open, and the file alone is the whole journal.
        database.close()
        if Path(f"{path}-wal").exists():
            raise
        database = _connect(f"{uri}&immutable=1")
    except sqlite3.Error:
        database.close()
        raise
    return database


def has_table(database: sqlite3.Connection, table: str) -> bool:
    return bool(database.execute("SELECT 1 FROM sqlite_schema WHERE name = ?", (table,)).fetchone())


def _parsed(
    database: sqlite3.Connection,
    table: str,
    column: str,
    parse: Callable[[float, bytes], T],
    damage: Damage | None,
    row_id: int,
) -> T | None:
    """Return one document of a row, or None if it is absent or damaged."""
    try:
        seconds, text = fetch_row(database, table, f"time, {column}", row_id)
        return parse(seconds, text)
    except Exception:  # damage can make a validator raise anything
        if damage:
            damage.note(table, row_id)
        return None


def _documents(
    path: Path,
    table: str,
    column: str,
    parse: Callable[[float, bytes], T | None],
    span: tuple[datetime | None, datetime | None],
    damage: Damage | None,
) -> Iterator[T]:
    with reading(path) as database:
        for row_id in row_ids(database, table, *span, damage) if has_table(database, table) else ():
            if (document := _parsed(database, table, column, parse, damage, row_id)) is not None:
                yield document


def _require_time(time: datetime, seconds: float, slack_seconds: float = 1) -> None:
    """A row holds its time twice. Where the two differ, neither can be believed."""
    if not abs(time.timestamp() - seconds) <= slack_seconds:
        raise ValueError("the time is damaged")


def _cycle(seconds: float, text: bytes) -> CycleRecord:
    cycle = CycleRecord.model_validate(json.loads(text))
    _require_time(cycle.time, seconds)
    return cycle


def _observation(seconds: float, text: bytes | None) -> Observation | None:
    if text is None:
        return None
    observation = Observation.model_validate_json(text)
    _require_time(observation.time, seconds, OBSERVED_WITHIN_SECONDS)
    return observation


def _event(seconds: float, text: bytes) -> Event:
    event = Event.model_validate_json(text)
    _require_time(event.time, seconds)
    return event


def _usage(seconds: float, text: bytes) -> Usage:
    usage = Usage.model_validate_json(text)
    _require_time(usage.middle, seconds - 30 * usage.minutes)
    return usage


def read_cycles(
    path: Path,
    since: datetime | None = None,
    until: datetime | None = None,
    damage: Damage | None = None,
    *,
    last_first: bool = False,
) -> Iterator[CycleRecord]:
    """Yield cycles in the order they ran. `path` is the journal or its folder; both ends are included."""
    with reading(path) as database:
        ids, parsed = row_ids(database, "cycles", since, until, damage), partial(_parsed, database, "cycles")
        for row_id in reversed(ids) if last_first else ids:
            if cycle := parsed("record", _cycle, damage, row_id):
                observation = parsed("observation", _observation, damage, row_id)
                yield cycle.model_copy(update={"observation": observation})


def read_last_cycle(path: Path, damage: Damage | None = None) -> CycleRecord | None:
    """Return the cycle that ran last, of those that can be read."""
    return next(read_cycles(path, damage=damage, last_first=True), None)


def stream_observations(
    path: Path, since: datetime | None = None, damage: Damage | None = None
) -> Iterator[Observation]:
    """Yield what each cycle observed, without the cost of reading its plan or of holding them all."""
    return _documents(path, "cycles", "observation", _observation, (since, None), damage)


def read_observations(
    path: Path, since: datetime | None = None, damage: Damage | None = None
) -> list[Observation]:
    """Return them all at once. This is for commands: a daemon would never get the memory back."""
    return list(stream_observations(path, since, damage))


def read_events(
    path: Path, since: datetime | None = None, until: datetime | None = None, damage: Damage | None = None
) -> list[Event]:
    """Return events in the order they happened."""
    return list(_documents(path, "events", "record", _event, (since, until), damage))


def stream_usage(
    path: Path, since: datetime | None = None, until: datetime | None = None, damage: Damage | None = None
) -> Iterator[Usage]:
    """Yield what each step used."""
    return _documents(path, "usage", "record", _usage, (since, until), damage)


def read_usage(
    path: Path, since: datetime | None = None, until: datetime | None = None, damage: Damage | None = None
) -> list[Usage]:
    """Return what each step used."""
    return list(stream_usage(path, since, until, damage))


def read_resume(path: Path, damage: Damage | None = None, keys: Iterable[str] = ()) -> dict[str, Any] | None:
    """Return the document that the daemon left for its next start, or None.

    Of a damaged one, return those of these keys whose values are still whole.
    """
    with reading(path) as database:
        text = b""
        with suppress(sqlite3.DatabaseError, ValueError, RecursionError):
            if (row := database.execute("SELECT CAST(record AS BLOB) FROM resume").fetchone()) is None:
                return None
            if isinstance(document := json.loads(text := row[0] or b""), dict):
                return document
    if damage:
        damage.note("resume", 1)
    return whole_members(text, keys) or None
