"""How well each room kept its band, by the readings of each cycle."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ehubd.model.arrays import Array
from ehubd.model.state import Observation
from ehubd.site import Site
from ehubd.telemetry.report.strips import SLIGHT_K
from ehubd.telemetry.rooms import Room, bands_c, rooms_of, worst_first


@dataclass(frozen=True)
class RoomComfort:
    """One room's figures. Those that need a reading are None if it had none."""

    building: str
    zone: str
    in_band_percent: float | None
    too_cold_kh: float
    too_warm_kh: float
    lowest_c: float | None


@dataclass(frozen=True)
class Comfort:
    """Arrays are (cycles, rooms), with NaN where a room had no reading."""

    rooms: Sequence[Room]
    seconds: Array
    hours: Array
    """The time before each cycle that its readings stand for."""
    rooms_c: Array
    outside_k: Array
    """Above the band if positive, and below it if negative."""

    def by_room(self) -> list[tuple[Room, RoomComfort]]:
        """Return each room's figures, worst first."""
        found = []
        for index in worst_first(self.outside_k * self.hours[:, None]):
            room, known = self.rooms[index], np.isfinite(self.outside_k[:, index]) & (self.hours > 0)
            hours, outside_k = self.hours[known], self.outside_k[known, index]
            in_band = np.average(abs(outside_k) <= SLIGHT_K, weights=hours) if known.any() else None
            figures = RoomComfort(
                building=room.building,
                zone=room.name,
                in_band_percent=None if in_band is None else 100 * float(in_band),
                too_cold_kh=float(hours @ np.maximum(-outside_k, 0)),
                too_warm_kh=float(hours @ np.maximum(outside_k, 0)),
                lowest_c=float(self.rooms_c[known, index].min()) if known.any() else None,
            )
            found.append((room, figures))
        return found

    def too_cold_percent(self, cycles: NDArray[np.bool_] | slice = slice(None)) -> float | None:
        """Return the share of the time, over all rooms, for which they were too cold in some cycles."""
        outside_k, hours = self.outside_k[cycles], self.hours[cycles]
        known_hours = float(hours @ np.isfinite(outside_k).sum(axis=1))
        return 100 * float(hours @ (outside_k < -SLIGHT_K).sum(axis=1)) / known_hours if known_hours else None


def comfort_of(site: Site, observations: Sequence[Observation]) -> Comfort:
    """Compare readings with the bands that the site file has now."""
    rooms = rooms_of(site)
    readings = [
        [seen.zones_c.get(room.building, {}).get(room.name) for room in rooms] for seen in observations
    ]
    rooms_c = np.array(readings, float).reshape(len(observations), len(rooms))
    times = [seen.time for seen in observations]
    return Comfort(
        rooms=rooms,
        seconds=np.array([time.timestamp() for time in times]),
        hours=np.array([seen.minutes / 60 for seen in observations]),
        rooms_c=rooms_c,
        outside_k=rooms_c - np.clip(rooms_c, *bands_c(site, rooms, times)),
    )
