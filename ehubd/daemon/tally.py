"""What the daemon counts from its start, across reloads."""

from collections import Counter, defaultdict, deque
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta

from ehubd.daemon.usage_meter import UsageMeter
from ehubd.model.status import CycleRecord
from ehubd.model.usage import Usage
from ehubd.site import Site
from ehubd.telemetry.damage import Damage

COST_DAYS = 32
"""Enough to hold the present month."""


@dataclass
class Tally:
    """Running totals, and the little history that the status page shows."""

    cycles: Counter[str] = field(default_factory=Counter)
    electricity_kwh: float = 0
    electricity_cost: float = 0
    history: deque[CycleRecord] = field(default_factory=deque)
    """The last day's cycles, without their plans."""
    last_cycle: CycleRecord | None = None
    meter: UsageMeter = field(default_factory=UsageMeter)
    daily_costs: dict[date, float] = field(default_factory=lambda: defaultdict(float))
    """By local day, without what the meter still holds."""
    damage: Damage = field(default_factory=Damage)
    """What readers of the journal have had to skip."""

    def add(self, record: CycleRecord, site: Site) -> None:
        self.last_cycle = record
        self.history.append(record.model_copy(update={"plan": None}))
        while len(self.history) > timedelta(days=1) // site.control.step:
            self.history.popleft()

    def add_usage(self, usage: Usage, site: Site) -> None:
        self.daily_costs[usage.middle.astimezone(site.zone_info).date()] += usage.cost + usage.peak_cost
        if len(self.daily_costs) > 2 * COST_DAYS:
            del self.daily_costs[next(iter(self.daily_costs))]

    def costs(self, now: datetime, site: Site) -> tuple[float, float]:
        """Return the cost of the local day so far, and that of its month."""
        today = now.astimezone(site.zone_info).date()
        first = today.replace(day=1)
        month = sum(cost for day, cost in self.daily_costs.items() if first <= day <= today)
        return self.daily_costs.get(today, 0) + self.meter.cost, month + self.meter.cost
