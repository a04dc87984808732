"""The journal's cycles and events as CSV, with times in UTC."""

import csv
import io
from collections.abc import Iterable, Sequence

from ehubd.devices.buildings.building import SUPPLY
from ehubd.devices.weather import AMBIENT, IRRADIANCE
from ehubd.model.state import OBSERVED
from ehubd.model.status import CycleRecord, Event

Cell = str | float | None


def cycles_csv(cycles: Iterable[CycleRecord]) -> str:
    """Return one row a cycle. A column's name ends in its unit, and what was not known stays empty."""
    rows = [_row(cycle) for cycle in cycles]
    header = list(dict.fromkeys(["time", "source", "solve_seconds", *(key for row in rows for key in row)]))
    return csv_text(header, ([row.get(key) for key in header] for row in rows))


def events_csv(events: Iterable[Event]) -> str:
    """Return one row an event."""
    rows: Iterable[list[Cell]] = (
        [e.time.isoformat(timespec="seconds"), e.kind, e.subject, e.message, int(e.cleared)] for e in events
    )
    return csv_text(["time", "kind", "subject", "message", "cleared"], rows)


def _row(cycle: CycleRecord) -> dict[str, Cell]:
    row: dict[str, Cell] = {
        "time": cycle.time.isoformat(),
        "source": cycle.source,
        "solve_seconds": cycle.solve_seconds,
        "plan_cost": cycle.plan.cost if cycle.plan else None,
        "price_per_kwh": cycle.snapshot.price_per_kwh[0] if cycle.snapshot else None,
    }
    if seen := cycle.observation:
        for channel in OBSERVED:
            values = seen.by_key(channel)
            if channel in (AMBIENT, IRRADIANCE):
                row[channel.column] = next(iter(values.values()), None)
            else:
                row |= {key + channel.column: value for key, value in values.items()}
    for key, value in cycle.commands.items():
        row[f"{key}/command_{'percent' if key.split('/')[1] == SUPPLY.role else 'kw'}"] = value
    return row


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> str:
    """Return a table in which a spreadsheet finds no formula."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: Cell) -> Cell:
    """Keep a spreadsheet from taking text for a formula."""
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return round(value, 5) if isinstance(value, float) else value
