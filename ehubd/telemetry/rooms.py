"""Blocks that show many rooms at a glance, the worst first."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from ehubd.devices.buildings.zone import Zone
from ehubd.devices.channels import key_of
from ehubd.model.arrays import Array
from ehubd.model.status import Status
from ehubd.site import Site
from ehubd.telemetry.report import Strips, Table, Verdict
from ehubd.telemetry.report.blocks import Positions

MAX_ROOMS = 200
UNFOLDED_ROOMS = 15


@dataclass(frozen=True)
class Room:
    """A zone, and what pages call it."""

    label: str
    building: str
    name: str
    zone: Zone

    @property
    def key(self) -> str:
        return key_of(self.building, "zone", self.name)


def rooms_of(site: Site) -> list[Room]:
    """Return every room in file order. Where there is one building, labels leave it out."""
    return [
        Room(name if len(site.buildings) == 1 else f"{building} {name}", building, name, zone)
        for building, settings in site.buildings.items()
        for name, zone in settings.zones.items()
    ]


def bands_c(site: Site, rooms: Sequence[Room], times: Sequence[datetime]) -> tuple[Array, Array]:
    """Return the lower and the upper limits at some moments, each as (times, rooms)."""
    local = [time.astimezone(site.zone_info) for time in times]
    kinds = [(room.zone.min_c, room.zone.max_c, room.zone.schedule) for room in rooms]
    distinct = dict(zip(kinds, rooms, strict=True))
    by_kind = {kind: [room.zone.band_c(time) for time in local] for kind, room in distinct.items()}
    bands = np.array([by_kind[kind] for kind in kinds], float).reshape(len(rooms), len(times), 2)
    return bands[..., 0].T, bands[..., 1].T


def mean_lower_edge_c(site: Site, times: Sequence[datetime]) -> Array:
    """Return the lower limit at some moments, as a mean over the rooms by size. With no rooms it is 0."""
    rooms = rooms_of(site)
    sizes_kw = np.array([room.zone.max_heat_kw for room in rooms], float)
    return np.asarray(bands_c(site, rooms, times)[0] @ sizes_kw / (sizes_kw.sum() or 1))


def worst_first(outside_k: Array) -> list[int]:
    """Order the columns of (times, rooms): by how much they were too cold, and then too warm."""
    cold, warm = (np.nansum(np.maximum(sign * outside_k, 0), axis=0) for sign in (-1, 1))
    return list(np.lexsort((-warm, -cold)).tolist())


def comfort_strips(site: Site, rooms: Sequence[Room], edges: Positions, outside_k: Array) -> Strips:
    """Return a strip a room. `outside_k` is (times, rooms): negative below a band, and positive above."""
    rows = [(rooms[index].label, outside_k[:, index]) for index in worst_first(outside_k)[:MAX_ROOMS]]
    note = f"The worst {MAX_ROOMS} of {len(rooms):,} rooms." if len(rooms) > MAX_ROOMS else ""
    title = "Comfort by room, worst first"
    return Strips(title, edges, rows, timezone=site.zone_info, note=note, unfolded=UNFOLDED_ROOMS)


def rooms_now(site: Site, status: Status) -> Table:
    """Return the rooms that are too cold, then those with no reading, too warm, and nearest to cold."""
    local = status.time.astimezone(site.zone_info)
    ranked = []
    for room in rooms_of(site):
        room_c, (min_c, max_c) = status.readings.get(room.key), room.zone.band_c(local)
        rank, verdict = _state(room_c, min_c, max_c)
        opening = status.actuators[room.key].opening if room.key in status.actuators else None
        row: list[str | Verdict] = [
            room.label,
            "–" if room_c is None else f"{room_c:.1f}",
            f"{min_c:g}–{max_c:g}",
            "–" if opening is None else f"{100 * opening:.0f} %",
            verdict,
        ]
        ranked.append((rank, row))
    rows = [row for _, row in sorted(ranked, key=lambda pair: pair[0])]
    note = f"The worst {MAX_ROOMS} of {len(rows):,}; /status.json has all." if len(rows) > MAX_ROOMS else ""
    header = ("Room", "°C", "Band", "Valve", "State")
    return Table("Rooms now, worst first", header, rows[:MAX_ROOMS], note=note, unfolded=UNFOLDED_ROOMS)


def _state(room_c: float | None, min_c: float, max_c: float) -> tuple[tuple[int, float], Verdict]:
    if room_c is None:
        return (1, 0), Verdict(False, "no reading")
    if round(min_c - room_c, 1) > 0:
        return (0, room_c - min_c), Verdict(False, f"{min_c - room_c:.1f} K cold")
    if round(room_c - max_c, 1) > 0:
        return (2, max_c - room_c), Verdict(False, f"{room_c - max_c:.1f} K warm")
    return (3, room_c - min_c), Verdict(True, "in band")
