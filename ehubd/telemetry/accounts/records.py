"""Read from a journal all that an account needs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from ehubd.devices.kinds import HEATER_CHANNELS
from ehubd.model.state import Observation
from ehubd.model.status import CycleRecord
from ehubd.model.usage import Usage
from ehubd.site import Site
from ehubd.telemetry import journal
from ehubd.telemetry.damage import Damage
from ehubd.telemetry.ownership import Visit
from ehubd.wiring import outputs


@dataclass(frozen=True)
class Records:
    """Each step's usage, and each cycle's temperatures and weather, both in the order of time."""

    usage: list[Usage]
    observations: list[Observation]

    def between(self, since: datetime | None, until: datetime | None) -> "Records":
        """Return a period. A step belongs to it if its middle does."""

        def within(time: datetime) -> bool:
            return (since is None or time >= since) and (until is None or time < until)

        return Records(
            [step for step in self.usage if within(step.middle)],
            [seen for seen in self.observations if within(seen.time)],
        )


def read_records(
    site: Site, path: Path, damage: Damage | None = None, visits: Sequence[Visit] = ()
) -> Records:
    """Read all but other sites' visits. Cycles from before the journal held usage give an estimate of it."""

    def ours(time: datetime) -> bool:
        return not any(visit.holds(time) for visit in visits)

    usage = journal.read_usage(path, damage=damage)
    counted_from = min((step.middle for step in usage), default=None)
    usage += _estimated(site, journal.read_cycles(path, until=counted_from, damage=damage))
    observations = journal.stream_observations(path, damage=damage)
    return Records(
        sorted((step for step in usage if ours(step.middle)), key=lambda step: step.time),
        sorted((seen for seen in observations if ours(seen.time)), key=lambda seen: seen.time),
    )


def _estimated(site: Site, cycles: Iterator[CycleRecord]) -> Iterator[Usage]:
    """A cycle observes most of the step before its own, so price and commands are the last cycle's."""
    machines = sum(not machine.COOLS for hub in site.hubs.values() for machine in hub.machines)
    actuators = max(len(outputs(site)), 1)
    last = None
    for cycle in cycles:
        before = last if last and cycle.time - last.time == site.control.step else None
        last = cycle
        if (seen := cycle.observation) is None or not seen.minutes:
            continue
        if before and before.snapshot:
            price = before.snapshot.price_per_kwh[0]
        else:
            price = site.tariff.price_at(seen.time.astimezone(site.zone_info))
        electric_kwh = {
            key: max(kw, 0) * seen.minutes / 60
            for channel in HEATER_CHANNELS
            if channel.electric
            for key, kw in seen.by_key(channel).items()
        }
        yield Usage(
            time=seen.time,
            minutes=seen.minutes,
            metered_minutes=seen.minutes * (len(electric_kwh) >= machines),
            controlled_minutes=seen.minutes * min(len(before.commands) / actuators, 1) if before else 0,
            electric_kwh=electric_kwh,
            cost=price * sum(electric_kwh.values()),
            price_per_kwh=price,
        )
