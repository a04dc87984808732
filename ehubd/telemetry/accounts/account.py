"""A period's bill, energy, comfort and saving."""

from collections import defaultdict
from dataclasses import asdict, dataclass
from datetime import datetime, timedelta
from typing import Any

from ehubd.devices.channels import key_of
from ehubd.devices.version1 import STARTS
from ehubd.errors import InputError
from ehubd.model.usage import Usage
from ehubd.site import Site
from ehubd.telemetry.accounts.comfort import Comfort, comfort_of
from ehubd.telemetry.accounts.days import ONE_DAY, Day, days_of, midnight
from ehubd.telemetry.accounts.records import Records
from ehubd.telemetry.accounts.saving import CONFIDENCE, Saving, estimate_saving


@dataclass(frozen=True)
class Account:
    """All sums are over the recorded time between `start` and `end`."""

    start: datetime
    end: datetime
    recorded_hours: float
    metered_hours: float
    controlled_hours: float
    total_cost: float
    electric_kwh: dict[str, float]
    """By machine."""
    bought_kwh: float
    """The import of hubs with an electricity balance, and what other hubs' machines took."""
    exported_kwh: float
    fuel_kwh: float
    fuel_cost: float
    peak_cost: float
    starts: int | None
    """None if a part of the period is from before starts were counted."""
    days: list[Day]
    comfort: Comfort
    saving: Saving

    @property
    def baseline_cost(self) -> float | None:
        """What the PLC would have cost on the compared days."""
        return None if self.saving.amount is None else sum(self.saving.baseline_costs.values())

    def as_json(self) -> dict[str, Any]:
        saving = self.saving
        return {
            "from": self.start.isoformat(timespec="seconds"),
            "to": self.end.isoformat(timespec="seconds"),
            "total_cost": self.total_cost,
            "electricity_kwh": self.bought_kwh,
            "export_kwh": self.exported_kwh,
            "fuel_kwh": self.fuel_kwh,
            "fuel_cost": self.fuel_cost,
            "peak_cost": self.peak_cost,
            "machines_kwh": self.electric_kwh,
            STARTS: self.starts,
            "recorded_hours": self.recorded_hours,
            "metered_hours": self.metered_hours,
            "controlled_hours": self.controlled_hours,
            "saving": saving.amount,
            "saving_low": saving.low,
            "saving_high": saving.high,
            "saving_confidence": CONFIDENCE,
            "saving_problem": saving.problem or None,
            "baseline_cost": self.baseline_cost,
            "plc_days": saving.plc_days,
            "compared_days": [day.isoformat() for day in saving.baseline_costs],
            "left_out_days": saving.left_out_days,
            "rooms": [asdict(figures) for _, figures in self.comfort.by_room()],
        }


def _bought_kwh(step: Usage) -> float:
    behind_a_meter = tuple(key_of(hub, "") + "/" for hub in step.imported_kwh)
    machines_kwh = sum(kwh for key, kwh in step.electric_kwh.items() if not key.startswith(behind_a_meter))
    return machines_kwh + sum(step.imported_kwh.values())


def account_of(site: Site, records: Records, since: datetime | None, until: datetime | None) -> Account:
    """Account for a period. The baseline learns from all the records, and only whole days are compared."""
    if not records.usage:
        raise InputError("holds no finished step yet")
    period = records.between(since, until)
    if not (usage := period.usage):
        first, last = (step.time.astimezone(site.zone_info) for step in (records.usage[0], records.usage[-1]))
        raise InputError(f"holds nothing in that period; it covers {first:%Y-%m-%d} to {last:%Y-%m-%d}")
    electric_kwh: dict[str, float] = defaultdict(float)
    for step in usage:
        for key, kwh in step.electric_kwh.items():
            electric_kwh[key] += kwh
    starts = [step.starts for step in usage if step.starts is not None]
    days = days_of(site, period)
    whole_days = {
        day.date
        for day in days
        if (since is None or since <= midnight(site, day.date))
        and (until is None or midnight(site, day.date + ONE_DAY) <= until)
    }
    return Account(
        start=usage[0].time - timedelta(minutes=usage[0].minutes),
        end=usage[-1].time,
        recorded_hours=sum(step.minutes for step in usage) / 60,
        metered_hours=sum(step.metered_minutes for step in usage) / 60,
        controlled_hours=sum(step.controlled_minutes for step in usage) / 60,
        total_cost=sum(step.cost + step.peak_cost for step in usage),
        electric_kwh=dict(electric_kwh),
        bought_kwh=sum(map(_bought_kwh, usage)),
        exported_kwh=sum(sum(step.exported_kwh.values()) for step in usage),
        fuel_kwh=sum(sum(step.fuel_kwh.values()) for step in usage),
        fuel_cost=sum(step.fuel_cost for step in usage),
        peak_cost=sum(step.peak_cost for step in usage),
        starts=sum(starts) if len(starts) == len(usage) else None,
        days=days,
        comfort=comfort_of(site, period.observations),
        saving=estimate_saving(days_of(site, records), whole_days),
    )
