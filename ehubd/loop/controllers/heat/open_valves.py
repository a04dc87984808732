"""Find the rooms that take all the heat that they can get."""

from collections.abc import Container, Mapping
from typing import NamedTuple

from ehubd.devices.buildings.building import HEAT_METER, Building
from ehubd.devices.channels import key_of
from ehubd.model.signals import Feedback

OPEN_SHARE = 0.9
"""A valve that is this far open, or a heat meter that shows this share of full heat, has no more to give."""


class Room(NamedTuple):
    """A heated room whose valve is open, as far as can be known."""

    above_min_k: float
    full_kw: float
    share: float
    """Its share of its building's heated rooms, or 0 if a meter shows that they get their full heat."""
    building: str


def open_rooms(
    name: str,
    building: Building,
    readings: Mapping[str, float],
    feedback: Mapping[str, Feedback],
    bands_c: Mapping[str, tuple[float, float]],
    beyond_limits: Container[str],
) -> dict[str, Room]:
    """Return them by key. A valve that cannot be seen is open if ehubd or a hard limit has its thermostat."""
    full_kw = {
        key_of(name, "zone", room): z.max_heat_kw for room, z in building.zones.items() if z.max_heat_kw
    }
    open_kw = sum(kw * (feedback[key].opening or 0) for key, kw in full_kw.items())
    is_served = open_kw > 0 and readings.get(key_of(name, HEAT_METER.role), 0) >= OPEN_SHARE * open_kw
    rooms = {}
    for key in (key for key in full_kw if key in readings):
        if (opening := feedback[key].opening) is None:
            is_open = feedback[key].in_control or key in beyond_limits
        else:
            is_open = opening >= OPEN_SHARE
        if is_open:
            share = 0.0 if is_served else 1 / len(full_kw)
            rooms[key] = Room(readings[key] - bands_c[key][0], full_kw[key], share, name)
    return rooms
