"""Where each zone, link and actuator of a site sits in the plant's arrays."""

from collections.abc import Sequence

import numpy as np

from ehubd.devices.channels import key_of
from ehubd.devices.cold.changeover import Changeover
from ehubd.devices.electric.battery import Battery
from ehubd.devices.electric.pv import Pv
from ehubd.site import Site
from ehubd_hil.plant.arrays import Floats
from ehubd_hil.plant.groups import Group, Named, balanced_hubs, heat_hubs


class Layout:
    """In file order, the actuators are zones, links, `machines`, batteries, arrays and changeovers.

    Every link has a supply valve here, whether or not the site names one. `hubs` are those that make
    heat, and `balances` those that have an electricity balance.
    """

    def __init__(self, site: Site, machines: Sequence[Named] = ()) -> None:
        self.hubs, self.balances, self.machines = heat_hubs(site), balanced_hubs(site), tuple(machines)
        self.buildings = tuple(site.buildings)
        self.zones = tuple((name, zone) for name, b in site.buildings.items() for zone in b.zones)
        self.links = tuple((name, hub) for name, b in site.buildings.items() for hub in b.supplied_by)
        self.zone_settings = tuple(site.buildings[name].zones[zone] for name, zone in self.zones)
        self.batteries, self.arrays = Group(site, Battery, self.balances), Group(site, Pv, self.balances)
        self.changeovers = Group(site, Changeover, self.hubs)

        building_index = {name: index for index, name in enumerate(self.buildings)}
        self.building_of_zone = np.array([building_index[name] for name, _ in self.zones], int)
        self.building_of_link = np.array([building_index[name] for name, _ in self.links], int)

        parts = (
            [key_of(name, "zone", zone) for name, zone in self.zones],
            [key_of(name, "supply", hub) for name, hub in self.links],
            [machine.key for machine in machines],
            self.batteries.keys + self.arrays.keys,
            self.changeovers.keys,
        )
        self.actuators = tuple(key for part in parts for key in part)
        self.index = {key: index for index, key in enumerate(self.actuators)}
        ends = np.cumsum([0, *map(len, parts)]).tolist()
        self.zone_part, self.link_part, self.machine_part, self.balance_part, self.changeover_part = map(
            slice, ends, ends[1:]
        )
        self.valve_part = slice(0, self.link_part.stop)

    def per_building(self, by_zone: Floats) -> Floats:
        """Sum over each building's zones."""
        return np.bincount(self.building_of_zone, by_zone, len(self.buildings)).astype(float, copy=False)
