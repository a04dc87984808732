"""What a site used in one step: the source of the running costs and of the owner's report."""

from datetime import datetime, timedelta

from pydantic import Field

from ehubd.config.schema import Named, Section
from ehubd.model.state import Instant


class Usage(Section):
    """Sums over the time before `time`: normally one step, and less after a start or a gap."""

    time: Instant
    minutes: float
    """For how long there were readings."""
    metered_minutes: float
    """For how much of that the power of every machine was known, from its meter or its command."""
    controlled_minutes: float
    """For how much of that ehubd was in control. Half the actuators count as half the time."""
    electric_kwh: Named[float] = Field(default_factory=dict)
    """By machine."""
    fuel_kwh: Named[float] = Field(default_factory=dict)
    """By machine that takes no electricity: its fuel, or the heat that it has bought."""
    fuel_cost: float = 0
    cost: float
    """Of electricity and fuel, less what feed-in earned."""
    imported_kwh: Named[float] = Field(default_factory=dict)
    exported_kwh: Named[float] = Field(default_factory=dict)
    """By hub, for those with an electricity balance. Those are billed by these, and not by their machines."""
    peak_cost: float = 0
    """What it added to the month's peak charges. It is no part of `cost`, by which days are compared."""
    price_per_kwh: float
    """The mean over the time, whatever was used when."""
    starts: int | None = None
    """Of all heat pumps. None if they were not counted."""

    @property
    def middle(self) -> datetime:
        return self.time - timedelta(minutes=self.minutes / 2)
