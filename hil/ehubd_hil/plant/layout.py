"""Where each zone, link and machine of a site sits in the plant's arrays."""

import zlib
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from ehubd.devices.channels import key_of
from ehubd.devices.hub import Hub, heat_hubs
from ehubd.site import Site

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]


def floats(values: Iterable[float]) -> Floats:
    """Collect numbers in an array, which may be empty."""
    return np.fromiter(values, float)


def generator(seed: int, *subject: str | int) -> np.random.Generator:
    """Return random numbers for one subject, so that adding an agent changes no other agent."""
    return np.random.default_rng([seed, *(zlib.crc32(str(word).encode()) for word in subject)])


def balanced_hubs(site: Site) -> dict[str, Hub]:
    """Return the hubs that have an electricity balance."""
    return {name: hub for name, hub in site.hubs.items() if hub.connection}


def hub_errors(site: Site, seed: int) -> Floats:
    """Return as rows, from −1 to 1, how each hub's capacity, loss and COP differ from its site file's."""
    errors = np.array([generator(seed, "hub", name).uniform(-1, 1, 3) for name in heat_hubs(site.hubs)])
    return errors.reshape(-1, 3).T


class Layout:
    """In file order, the actuators are zones, links, machines by `roles`, batteries, panels and changeovers.

    Every link has a supply valve and every hub each machine here, whether or not the site names one.
    `hubs` are those that make heat, and `balances` those that have an electricity balance.
    """

    def __init__(self, site: Site, roles: tuple[str, ...] = ()) -> None:
        self.hubs, self.roles = tuple(heat_hubs(site.hubs)), roles
        self.balances = tuple(balanced_hubs(site))
        self.buildings = tuple(site.buildings)
        self.zones = tuple((name, zone) for name, b in site.buildings.items() for zone in b.zones)
        self.links = tuple((name, hub) for name, b in site.buildings.items() for hub in b.supplied_by)
        self.zone_settings = tuple(site.buildings[name].zones[zone] for name, zone in self.zones)

        building_index = {name: index for index, name in enumerate(self.buildings)}
        hub_index = {name: index for index, name in enumerate(self.hubs)}
        self.building_of_zone = np.array([building_index[name] for name, _ in self.zones], int)
        self.building_of_link = np.array([building_index[name] for name, _ in self.links], int)
        self.hub_of_link = np.array([hub_index.get(hub, len(self.hubs)) for _, hub in self.links], int)
        """One past the last hub for a hub in another owner's file."""

        self.actuators = (
            *(key_of(name, "zone", zone) for name, zone in self.zones),
            *(key_of(name, "supply", hub) for name, hub in self.links),
            *(key_of(name, role) for role in roles for name in self.hubs),
            *(key_of(name, role) for role in ("battery", "pv") for name in self.balances),
            *(key_of(name, "changeover") for name in self.hubs if "chiller" in roles),
        )
        self.index = {key: index for index, key in enumerate(self.actuators)}
        valves = len(self.zones) + len(self.links)
        self.zone_part = slice(0, len(self.zones))
        self.link_part = slice(len(self.zones), valves)
        self.valve_part = slice(0, valves)
        self.machine_part = slice(valves, valves + len(roles) * len(self.hubs))
        self.balance_part = slice(self.machine_part.stop, self.machine_part.stop + 2 * len(self.balances))
        self.changeover_part = slice(self.balance_part.stop, len(self.actuators))

    def per_building(self, by_zone: Floats) -> Floats:
        """Sum over each building's zones."""
        return np.bincount(self.building_of_zone, by_zone, len(self.buildings)).astype(float, copy=False)
