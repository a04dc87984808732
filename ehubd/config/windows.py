"""Weekly periods in local time, for tariffs and comfort schedules."""

import re
from datetime import datetime
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PlainSerializer, model_validator

from ehubd.config.schema import Invalid, Section

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DAY_MINUTES = 24 * 60


def _minute_of_day(value: Any) -> int:
    match = re.fullmatch(r"(\d{1,2})(?:[:.](\d\d)(?::00)?)?", str(value).strip())
    if match and int(match[2] or 0) < 60:
        minute = int(match[1]) * 60 + int(match[2] or 0)
        if minute <= _DAY_MINUTES:
            return minute
    raise ValueError(f"expected a time from 00:00 to 24:00, not {str(value)[:20]!r}")


def _weekday(word: str) -> int:
    for number, day in enumerate(_DAYS):
        if len(word) >= 2 and day.startswith(word):
            return number
    raise ValueError(f"{word[:20]!r} is no weekday; write for instance mon-fri or [sat, sun]")


def _weekdays(value: Any) -> frozenset[int]:
    days: set[int] = set()
    for item in (",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)).split(","):
        ends = [_weekday(word.strip().lower()) for word in re.split("[-–]", item, maxsplit=1)]
        days |= {(ends[0] + offset) % 7 for offset in range((ends[-1] - ends[0]) % 7 + 1)}
    return frozenset(days)


_Minute = Annotated[
    int,
    BeforeValidator(_minute_of_day),
    PlainSerializer(lambda minute: f"{minute // 60:02}:{minute % 60:02}"),
]
_Weekdays = Annotated[
    frozenset[int],
    BeforeValidator(_weekdays),
    PlainSerializer(lambda days: [_DAYS[d][:3] for d in sorted(days)]),
]


class Window(Section):
    """A period that recurs on some weekdays. One that passes midnight belongs to the day it starts on."""

    days: _Weekdays = frozenset(range(7))
    start_minute: _Minute = Field(0, alias="from")
    end_minute: _Minute = Field(_DAY_MINUTES, alias="to")

    @model_validator(mode="after")
    def _has_length(self) -> Self:
        if self.start_minute == self.end_minute:
            raise Invalid("equals from; leave both out to mean the whole day", "to")
        return self

    def contains(self, local: datetime) -> bool:
        """Say whether a local time falls in the period."""
        minute, day = local.hour * 60 + local.minute, local.weekday()
        if self.start_minute < self.end_minute:
            return day in self.days and self.start_minute <= minute < self.end_minute
        if minute >= self.start_minute:
            return day in self.days
        return minute < self.end_minute and (day - 1) % 7 in self.days
