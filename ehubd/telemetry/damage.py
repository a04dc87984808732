"""Read around the damage in a journal, and keep count of what it cost."""

import json
import math
import re
import sqlite3
import threading
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from typing import Any

MAX_NAMED = 5
UNKNOWN_ROWS = 0
"""Stands for rows whose very numbers are lost."""


class Damage:
    """The records that readers had to skip. Each is told once, however often it is met."""

    def __init__(self) -> None:
        self._met: set[tuple[str, int]] = set()
        self._untold: list[tuple[str, int]] = []
        self._lock = threading.Lock()

    def note(self, table: str, row_id: int) -> None:
        with self._lock:
            if (table, row_id) not in self._met:
                self._met.add((table, row_id))
                self._untold.append((table, row_id))

    def news(self) -> str:
        """Say how many records were skipped since the last call, and where. Empty if there were none."""
        with self._lock:
            untold, self._untold = self._untold, []
        if not untold:
            return ""
        places = [
            f"unknown rows of {table}" if row_id == UNKNOWN_ROWS else f"{table} row {row_id}"
            for table, row_id in untold[:MAX_NAMED]
        ]
        if len(untold) > MAX_NAMED:
            places.append(f"and {len(untold) - MAX_NAMED:,} more")
        count = "1 damaged record" if len(untold) == 1 else f"{len(untold):,} damaged records"
        if any(row_id == UNKNOWN_ROWS for _, row_id in untold):
            count = f"at least {count}"
        return f"skipped {count} of the journal: {', '.join(places)}"


def is_damage(error: sqlite3.Error) -> bool:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def row_ids(
    database: sqlite3.Connection,
    table: str,
    since: datetime | None = None,
    until: datetime | None = None,
    damage: Damage | None = None,
) -> list[int]:
    """Return, in order, the rows of a period and those whose time is no number.

    The table is asked first, since one wrong time in the index would hide its neighbours too. Where a
    damaged page ends that scan, the index still knows the rows.
    """
    first, last = since.timestamp() if since else -math.inf, until.timestamp() if until else math.inf
    wanted = "typeof(time) != 'real' OR time BETWEEN ? AND ?"
    found: set[int] = set()
    for way in ("NOT INDEXED", f"INDEXED BY {table}_by_time"):
        try:
            for (row_id,) in database.execute(f"SELECT id FROM {table} {way} WHERE {wanted}", (first, last)):
                if isinstance(row_id, int):
                    found.add(row_id)
        except sqlite3.DatabaseError as error:
            # A plain error means that the table's own definition is damaged.
            if not is_damage(error) and error.sqlite_errorcode != sqlite3.SQLITE_ERROR:
                raise
        else:
            return sorted(found)
    if damage:
        damage.note(table, UNKNOWN_ROWS)
    return sorted(found)


def fetch_row(database: sqlite3.Connection, table: str, columns: str, row_id: int) -> tuple[Any, ...]:
    """Return one row by a query of its own, so that a damaged page costs no other. Raise if it is lost."""
    if (row := database.execute(f"SELECT {columns} FROM {table} WHERE id = ?", (row_id,)).fetchone()) is None:
        raise sqlite3.DatabaseError("the row is not in its place")
    return tuple(row)


def whole_members(data: bytes, keys: Iterable[str]) -> dict[str, Any]:
    """Return what can still be parsed of a broken JSON object. Of a key that recurs, the last counts."""
    text, decoder, found = data.decode(errors="replace"), json.JSONDecoder(), {}
    for key in keys:
        if places := list(re.finditer(f'"{key}": ?', text)):
            with suppress(ValueError, RecursionError):
                value, end = decoder.raw_decode(text, places[-1].end())
                if text[end : end + 1] in (",", "}"):  # or else it is only the start of a number
                    found[key] = value
    return found
