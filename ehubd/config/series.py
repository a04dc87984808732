"""How to read a time-series file, where the file itself leaves that open."""

import re
from datetime import timedelta, timezone, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from ehubd.config.schema import Named, Positive, Section

_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", re.IGNORECASE)


def find_zone(name: str) -> tzinfo:
    """Return the zone for a name such as Europe/Zurich, or a fixed offset such as UTC+1."""
    if match := _OFFSET.fullmatch(name):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    try:
        return ZoneInfo("UTC" if name.upper() in ("UTC", "Z") else name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone such as Europe/Zurich, UTC or UTC+1") from None


class SeriesOptions(Section):
    """Each key is needed only when the reader asks for it; commands have a flag of the same name."""

    timezone: str | None = None
    """Zone of the stamps that carry no offset."""
    date_order: Literal["dmy", "mdy"] | None = None
    stamps: Literal["start", "end"] | None = None
    """Whether a stamp marks the start or the end of the interval that its row describes."""
    units: Named[str] = Field(default_factory=dict)
    """Unit by column name."""
    time_column: str | None = None
    decimal: Literal["point", "comma"] | None = None
    max_gap_minutes: Positive | None = None
    """Longest time for which a value holds; by default it follows from the spacing of the rows."""
    sheet: str | None = None
    """Of a workbook."""
    where: Named[str] = Field(default_factory=dict)
    """Only the rows whose cells, by column name, equal these are read."""
    energy: Literal["counter", "interval"] | None = None
    """Whether amounts of energy are a counter's readings, or each the amount of its row's interval."""
    spikes: Literal["drop", "keep"] | None = None

    @field_validator("timezone")
    @classmethod
    def _is_a_zone(cls, name: str | None) -> str | None:
        if name is not None:
            find_zone(name)
        return name
