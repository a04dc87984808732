"""Begin a new journal with all that can still be read of a damaged one."""

import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from ehubd.errors import InputError
from ehubd.telemetry.damage import Damage, fetch_row, row_ids
from ehubd.telemetry.journal import SCHEMA, USAGE_SCHEMA, has_table, reading

_DOCUMENTS = {
    "cycles": ("observation", "record"),
    "events": ("record",),
    "usage": ("record",),
    "resume": ("record",),
}


def salvage(damaged: Path, new: Path) -> str:
    """Write the new journal whole or not at all, and say what came of it. This never raises."""
    draft, damage = new.with_suffix(".salvage"), Damage()
    try:
        draft.unlink(missing_ok=True)
        with reading(damaged) as old, closing(sqlite3.connect(draft)) as database:
            database.executescript(f"PRAGMA journal_mode = MEMORY; {SCHEMA}{USAGE_SCHEMA}")
            with database:
                count = sum(_copy(old, database, table, damage) for table in _DOCUMENTS)
        draft.replace(new)
    except (OSError, sqlite3.Error, InputError) as error:
        with suppress(OSError):
            draft.unlink()
        return f"nothing could be salvaged: {getattr(error, 'cause', error)}"
    return "; ".join(filter(None, [f"{count:,} records were salvaged", damage.news()]))


def _copy(old: sqlite3.Connection, new: sqlite3.Connection, table: str, damage: Damage) -> int:
    if not has_table(old, table):
        return 0
    columns, values = list(_DOCUMENTS[table]), ["CAST(? AS TEXT)"] * len(_DOCUMENTS[table])
    if table == "resume":
        ids = [1]
    else:
        ids, columns, values = row_ids(old, table, damage=damage), ["time", *columns], ["?", *values]
    count = 0
    for row_id in ids:
        try:
            row = fetch_row(old, table, ", ".join(columns), row_id)
        except sqlite3.DatabaseError:
            damage.note(table, row_id)
        else:
            insert = f"INSERT OR IGNORE INTO {table} VALUES (?, {', '.join(values)})"
            count += new.execute(insert, (row_id, *row)).rowcount
    return count
