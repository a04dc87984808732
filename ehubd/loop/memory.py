"""What the parts of the loop remember across a restart or a reload."""

from collections.abc import Iterable
from typing import Any

from pydantic import Field

from ehubd.config.schema import Named, Section
from ehubd.estimation.emitter_fit import EmitterMemory
from ehubd.model.state import Instant


class RunRecord(Section):
    """A machine's state, when it last switched, and when it was last seen so."""

    on: bool
    since: Instant
    seen: Instant


class RaisedTank(Section):
    """A tank's raised lower limit, and the rooms that needed it, each with its rise in K/h before."""

    min_c: float
    rooms: Named[float]


class Memory(Section):
    """Each part fills in, and later takes back, its own entries."""

    pumps: Named[RunRecord] = Field(default_factory=dict)
    """By the key of each machine that has run times, or by its subject."""
    running_hours: Named[float] = Field(default_factory=dict)
    """By the key of each machine."""
    emitters: Named[EmitterMemory] = Field(default_factory=dict)
    """By building."""
    peaks_kw: Named[Named[float]] = Field(default_factory=dict)
    """By subject and month, the highest quarter-hour mean."""
    changeovers: Named[RunRecord] = Field(default_factory=dict)
    """By hub. On is cooling."""
    raised_tanks: Named[RaisedTank] = Field(default_factory=dict)
    """By subject."""


def joined(memories: Iterable[Memory]) -> dict[str, Any]:
    """Return the fields of one memory that holds all of these."""
    fields: dict[str, dict[str, Any]] = {name: {} for name in Memory.model_fields}
    for memory in memories:
        for name, entries in memory:
            fields[name].update(entries)
    return fields
