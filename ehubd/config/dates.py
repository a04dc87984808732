"""Days and seasons of the calendar, as a period's `dates` name them."""

import re
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache

from dateutil.easter import easter

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_RANGE = re.compile(r"\s*(?:\.\.(?!\.)|–|\sto\s|\s-\s|(?<=[a-z])-(?=[a-z]))\s*")
_FORMS = [
    re.compile(pattern)
    for pattern in (
        r"(?:(?P<year>\d{4})-)?(?P<month>\d\d)-(?P<day>\d\d)",
        r"(?P<day>\d\d?)\.(?P<month>\d\d?)(?:\.(?P<year>\d{4})?)?",
        r"(?:(?P<day>\d\d?)\.? )?(?P<month>[a-z]{3,9})(?: (?P<year>\d{4}))?",
        r"(?P<month>[a-z]{3,9}) (?P<day>\d\d?)(?: (?P<year>\d{4}))?",
    )
]
_EASTER = re.compile(r"easter(?: ?([+-]) ?(\d\d?))?")
_LEAP_YEAR = 2000
_EXAMPLES = "12-25, 2027-08-02, oct-mar, easter+1 or 12-24..01-02"


@dataclass(frozen=True)
class _Day:
    """A day of one year, or of every year. With `month` 0, `day` counts from Easter Sunday."""

    year: int | None
    month: int
    day: int

    def within(self, year: int) -> tuple[int, int]:
        """Return the month and the day."""
        if self.month:
            return self.month, self.day
        moved = easter(year) + timedelta(self.day)
        return moved.month, moved.day


@dataclass(frozen=True)
class DateRange:
    """From one day to another, both included. Without years it recurs, and may pass New Year."""

    first: _Day
    last: _Day

    def contains(self, day: date) -> bool:
        first, last, today = self.first.within(day.year), self.last.within(day.year), (day.month, day.day)
        if self.first.year and self.last.year:
            return (self.first.year, first) <= (day.year, today) <= (self.last.year, last)
        return first <= today <= last if first <= last else today >= first or today <= last


@lru_cache(maxsize=4096)
def date_range(text: str) -> DateRange:
    """Read a day, a month, or a range of either. Raise ValueError if it is none."""
    ends = _RANGE.split(" ".join(text.lower().split()), maxsplit=1)
    first, last = _day(ends[0], text, ending=False), _day(ends[-1], text, ending=True)
    if (first.year is None) != (last.year is None):
        raise ValueError(f"{text[:40]!r} needs a year at both ends, or at neither")
    if first.year and last.year and (first.year, first.month, first.day) > (last.year, last.month, last.day):
        raise ValueError(f"{text[:40]!r} ends before it starts")
    return DateRange(first, last)


def _day(word: str, text: str, ending: bool) -> _Day:
    if match := _EASTER.fullmatch(word):
        return _Day(None, 0, max(-80, int(match[1] + match[2])) if match[1] else 0)
    if match := next(filter(None, (form.fullmatch(word) for form in _FORMS)), None):
        named = (number for number, name in enumerate(_MONTHS, 1) if name.startswith(match["month"]))
        month = int(match["month"]) if match["month"].isdigit() else next(named, 0)
        year = int(match["year"]) if match["year"] else None
        try:
            day = date(_LEAP_YEAR if year is None else year, month, int(match["day"] or 1)).day
        except ValueError:
            pass
        else:
            return _Day(year, month, 31 if ending and not match["day"] else day)
    raise ValueError(f"{text[:40]!r} is no date; write for instance {_EXAMPLES}")
