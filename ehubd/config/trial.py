"""The site file's `trial` section: ehubd and the PLC take turns, so that their costs can be compared."""

from datetime import date, timedelta
from typing import Annotated

from pydantic import AfterValidator, Field

from ehubd.config.schema import Section

_A_WEDNESDAY = date(2024, 1, 3)
"""The first day of a turn is of no use to a baseline, and a week has other days like its Wednesday."""


def _long_enough(days: int) -> int:
    if days < 2:
        raise ValueError("must be at least 2, since the PLC's first day still lives on ehubd's stored heat")
    return days


class Trial(Section):
    """Control changes hands at local midnight. The turns follow from the date, so a restart keeps them."""

    every_days: Annotated[int, Field(le=28), AfterValidator(_long_enough)] = 7
    """The length of a turn. Weeks begin on Wednesday."""

    def is_plcs_turn(self, day: date) -> bool:
        return (day - _A_WEDNESDAY).days // self.every_days % 2 == 1

    def next_change(self, day: date) -> date:
        """Return the first day of the turn after this day's."""
        return day + timedelta(self.every_days - (day - _A_WEDNESDAY).days % self.every_days)
