"""Fully mixed tanks. The pipes of a hub that has no tank are a very small one."""

from collections.abc import Sequence

import numpy as np

from ehubd.devices.cold.cold_tank import ColdTank
from ehubd.devices.hub import Hub
from ehubd.devices.pipes import Pipes
from ehubd.devices.tank import Tank
from ehubd.site import Site
from ehubd_hil.plant.arrays import Flags, Floats, floats
from ehubd_hil.plant.groups import Group, Named, heat_hubs

LEAST_LOSS_PER_HOUR = 0.002
"""A tank loses at least this share of its excess temperature, even if the site file says none."""
CUT_OUT_K = 10.0
"""A safety thermostat stops all machines this far above the tank's hard limit."""
FROST_CUT_OUT_C = 1.0
"""Another stops all cooling here."""
PIPES_C, PIPES_HOURS = (35.0, 45.0), 0.1
"""The band of the flow in pipes, and the time in which all their machines together would cross it."""


class Tanks:
    """The tanks of a group, and after those any pipes."""

    def __init__(
        self, group: Group[Tank], errors: Floats, cut_out_c: Floats, pipes: Sequence[tuple[Named, Tank]] = ()
    ) -> None:
        """`errors` has a row for the capacities, and one for the losses."""
        tanks = [*(tank.as_heated for tank in group.devices), *(tank for _, tank in pipes)]
        self.group, self.real = group, slice(len(group))
        named = [*group.named, *(one for one, _ in pipes)]
        self.index = {(one.hub, one.name): index for index, one in enumerate(named)}
        self.min_c = floats(tank.min_c for tank in tanks)
        self.max_c = floats(tank.max_c for tank in tanks)
        self.middle_c = (self.min_c + self.max_c) / 2
        self._cut_out_c = np.append(cut_out_c, [np.inf] * len(pipes))
        self.surroundings_c = floats(tank.surroundings_c for tank in tanks)
        capacity_error, loss_error = np.pad(errors[:2], ((0, 0), (0, len(pipes))))
        self._capacity = floats(tank.capacity_kwh_per_k for tank in tanks) * (1 + 0.08 * capacity_error)
        stated_loss = floats(tank.loss_kw_per_k for tank in tanks)
        self._loss = np.maximum(stated_loss, LEAST_LOSS_PER_HOUR * self._capacity) * (1.2 + 0.3 * loss_error)
        self.water_c = self.middle_c.copy()

    def __len__(self) -> int:
        return len(self.min_c)

    @property
    def may_be_heated(self) -> Flags:
        return self.water_c < self._cut_out_c

    @property
    def stored_kwh(self) -> Floats:
        """The heat in each, counted from 0 °C."""
        return np.asarray(self._capacity * self.water_c)

    def step(self, seconds: float, net_kw: Floats) -> None:
        """Advance by at most a minute."""
        lost_kw = self._loss * (self.water_c - self.surroundings_c)
        self.water_c = self.water_c + seconds / 3600 * (net_kw - lost_kw) / self._capacity


def _as_tank(hub: Hub, pipes: Pipes) -> Tank:
    full_kw = sum(machine.heat_per_kw * machine.most_kw for machine in hub.serving(pipes))
    kwh_per_k = PIPES_HOURS * max(full_kw, 1) / (PIPES_C[1] - PIPES_C[0])
    return Tank(capacity_kwh_per_k=kwh_per_k, min_c=PIPES_C[0], max_c=PIPES_C[1])


def warm_tanks(site: Site, seed: int) -> Tanks:
    group, pipes = Group(site, Tank, heat_hubs(site)), Group(site, Pipes, heat_hubs(site))
    cut_out_c = floats(tank.hard_limits_c[1] + CUT_OUT_K for tank in group.devices)
    small = [
        (one, _as_tank(site.hubs[one.hub], own)) for one, own in zip(pipes.named, pipes.devices, strict=True)
    ]
    return Tanks(group, group.errors(seed, "hub", 3), cut_out_c, small)


def cold_tanks(site: Site, seed: int) -> Tanks:
    """Return them mirrored, so that thermostats and rules serve both kinds: all temperatures are negated."""
    group = Group(site, ColdTank, heat_hubs(site))
    return Tanks(group, group.errors(seed, "cold tank", 2), np.full(len(group), -FROST_CUT_OUT_C))
