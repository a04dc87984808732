"""Weekly periods in local time, on all dates or on some, for tariffs, comfort schedules and limits."""

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import lru_cache
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PlainSerializer, model_validator

from ehubd.config.dates import date_range
from ehubd.config.schema import Invalid, Section

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DAY_MINUTES = 24 * 60
_MINUTE = timedelta(minutes=1)
MAX_DATES = 400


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


def _dates(value: Any) -> tuple[str, ...]:
    items = value if isinstance(value, list | tuple) else [value]
    texts = tuple(text.strip() for item in items for text in str(item).split(","))
    if len(texts) > MAX_DATES:
        raise ValueError(f"has more than the limit of {MAX_DATES} dates or ranges")
    for text in texts:
        date_range(text)
    return texts


_Dates = Annotated[tuple[str, ...], BeforeValidator(_dates)]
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
    dates: _Dates = ()
    """The days or seasons to which the period is confined. Without any it holds all year."""
    except_dates: _Dates = ()

    @model_validator(mode="after")
    def _has_length(self) -> Self:
        if self.start_minute == self.end_minute:
            raise Invalid("equals from; leave both out to mean the whole day", "to")
        return self

    def contains(self, local: datetime) -> bool:
        """Say whether a local time falls in the period."""
        minute, day = local.hour * 60 + local.minute, local.date()
        if self.start_minute < self.end_minute:
            return self.start_minute <= minute < self.end_minute and self._starts_on(day)
        if minute >= self.start_minute:
            return self._starts_on(day)
        return minute < self.end_minute and self._starts_on(day - timedelta(1))

    def _starts_on(self, day: date) -> bool:
        if day.weekday() not in self.days:
            return False
        if self.dates and not _among(day, self.dates):
            return False
        return not (self.except_dates and _among(day, self.except_dates))


@lru_cache(maxsize=4096)
def _among(day: date, dates: tuple[str, ...]) -> bool:
    return any(date_range(text).contains(day) for text in dates)


def moments_of_change(
    windows: Iterable[Window], time_zone: tzinfo, start: datetime, step: timedelta, steps: int
) -> list[list[datetime]]:
    """Return for each step its start and the moments in it at which a window may begin or end, in local time.

    Those are the windows' own minutes of the day, midnight, and any jump of the local clock.
    """
    edges = frozenset(minute for window in windows for minute in (window.start_minute, window.end_minute))
    return _changes(edges, time_zone, start.astimezone(UTC), step, steps)


@lru_cache(maxsize=64)
def _changes(
    edges: frozenset[int], time_zone: tzinfo, start: datetime, step: timedelta, steps: int
) -> list[list[datetime]]:
    found = []
    for index in range(steps):
        begin = start + index * step
        moments = [begin.astimezone(time_zone)]
        moment = begin.replace(second=0, microsecond=0)
        while (moment := moment + _MINUTE) < begin + step:
            local = moment.astimezone(time_zone)
            minute = 60 * local.hour + local.minute
            if minute in edges or minute == 0 or local.utcoffset() != moments[-1].utcoffset():
                moments.append(local)
        found.append(moments)
    return found
