"""Whose a journal is. The event of each start names its site, and has done so in every release."""

import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from ehubd.devices.buildings.zone import ZONE
from ehubd.errors import InputError
from ehubd.model.state import OBSERVED
from ehubd.site import Site
from ehubd.telemetry import journal
from ehubd.telemetry.damage import Damage
from ehubd.wiring import possible_outputs, possible_sensors

_START = re.compile(r"started on (.*) in (?:shadow|active) mode")


def start_message(site: Site) -> str:
    return f"started on {site.name} in {site.mode} mode"


@dataclass(frozen=True)
class Visit:
    """A time in which a site of another name, and with another plant, wrote the journal."""

    name: str
    since: datetime
    until: datetime | None

    def holds(self, time: datetime) -> bool:
        return self.since <= time and (self.until is None or time < self.until)

    def __str__(self) -> str:
        end = f"to {self.until:%Y-%m-%d %H:%M} UTC" if self.until else "UTC on"
        return f"the records from {self.since:%Y-%m-%d %H:%M} {end} are those of the site {self.name}"


def other_sites(path: Path, site: Site, damage: Damage | None = None) -> list[Visit]:
    """Return when other sites wrote in this site's journal. Raise InputError if it is not this site's."""
    starts: list[tuple[str, datetime]] = []
    for event in journal.read_events(path, damage=damage):
        match = _START.fullmatch(event.message) if event.kind == "daemon" else None
        if match and (not starts or starts[-1][0] != match[1]):
            starts.append((match[1], event.time))
    if not starts:  # they have aged out of it
        if _shows_another_plant(path, site, None, None, damage):
            raise InputError(f"is the journal of another plant than that of {site.name}", file=path)
        return []
    if all(name != site.name for name, _ in starts):
        advice = "if the site was renamed, start the daemon once under its new name"
        cause = f"does not fit this site: it is the journal of the site {starts[-1][0]}, not of {site.name}"
        raise InputError(f"{cause}; {advice}", file=path)
    ends = [time for _, time in starts[1:]]
    return [
        Visit(name, since, until)
        for (name, since), until in zip(starts, [*ends, None], strict=True)
        if name != site.name and _shows_another_plant(path, site, since, until, damage) is not False
    ]


def _shows_another_plant(
    path: Path, site: Site, since: datetime | None, until: datetime | None, damage: Damage | None
) -> bool | None:
    """Say whether the site lacks most of the rooms, or else devices, of a period's last cycle, if any."""
    known = possible_sensors(site).keys() | possible_outputs(site).keys()
    for cycle in journal.read_cycles(path, since, until, damage, last_first=True):
        if (seen := cycle.observation) is None:
            continue
        keys = seen.by_key(ZONE).keys() or {key for channel in OBSERVED for key in seen.by_key(channel)}
        if keys:
            return len(keys - known) > len(keys) / 2
    return None
