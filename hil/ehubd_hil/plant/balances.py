"""The electricity balances of a site's hubs. What loads ask for and panels could give is the world's."""

import math
from collections import deque

import numpy as np

from ehubd.site import Site
from ehubd_hil.plant.batteries import Batteries
from ehubd_hil.plant.grids import Grids
from ehubd_hil.plant.late_meters import LateMeters
from ehubd_hil.plant.layout import Flags, Floats, Layout, balanced_hubs, floats
from ehubd_hil.plant.settings import PlcSettings

ROLES = ("load", "pv", "battery", "charge", "grid")
REFRESH_SHARES = {"load": (0.1, 1.0), "pv": (0.1, 0.3), "battery": (0.1, 0.3), "grid": (1.0, 1.0)}
"""The range of each meter's refresh period, as shares of the grid's. Inverters report sooner than meters."""


class Balances:
    """Arrays run over the hubs that have a balance, except where they are said to be by heat hub."""

    def __init__(self, site: Site, seed: int, layout: Layout, settings: PlcSettings) -> None:
        self._settings, self._peak_kw = (
            settings,
            floats(hub.pv.peak_kw if hub.pv else 0 for hub in balanced_hubs(site).values()),
        )
        self.batteries, self.grids = Batteries(site, seed), Grids(site)
        self._feeds = np.array([[own == other for other in layout.hubs] for own in layout.balances], float)
        """(balances, heat hubs): 1 where both are the same hub."""
        self._shaves = (self.grids.peak_price_per_kw > 0) & (settings.shaving_kw > 0)
        self.extra_kw: Floats = np.zeros(len(layout.balances))
        """What the loads take beyond the world's."""
        self.load_kw, self.pv_kw, self._possible_kw, self._machines_kw = np.zeros((4, len(layout.balances)))
        self.meters = {
            role: LateMeters(seed, role, list(layout.balances), site.emulator.meter_seconds, shares)
            for role, shares in REFRESH_SHARES.items()
        }
        self._lag_seconds = site.emulator.inverter_seconds
        self._ordered_kw, self._commands_kw = np.full((2, 2 * len(layout.balances)), np.nan)
        """The outside controller's latest commands, and those that have taken effect. NaN is none."""
        self._underway: deque[tuple[float, int, float]] = deque()

    @property
    def due(self) -> float:
        """When the next command takes effect."""
        return self._underway[0][0] if self._underway else math.inf

    @property
    def curtailed_kw(self) -> Floats:
        return self._possible_kw - self.pv_kw

    @property
    def max_kw(self) -> Floats:
        """Of their actuators, in the layout's order, as is `working_kw`."""
        return np.concatenate([self.batteries.max_kw, self._peak_kw])

    @property
    def working_kw(self) -> Floats:
        return np.concatenate([self.batteries.kw, self.pv_kw])

    def order(self, place: int, kw: float | None, seconds: float) -> None:
        """Take a command for an actuator, by its place among theirs. None releases it."""
        kw = math.nan if kw is None else kw
        if kw != self._ordered_kw[place] and not (math.isnan(kw) and math.isnan(self._ordered_kw[place])):
            self._ordered_kw[place] = kw
            self._underway.append((seconds + self._lag_seconds, place, kw))

    def see(self, load_kw: Floats, possible_kw: Floats) -> None:
        """Take the world's present load and generation."""
        self.load_kw, self._possible_kw = load_kw + self.extra_kw, possible_kw

    def left_for_machines_kw(self) -> Floats:
        """Return by heat hub what the PLC lets machines take, so as to keep the import limit."""
        left_kw = self.grids.max_import_kw - self.load_kw + self._possible_kw + self.batteries.spare_kw()
        return np.asarray(np.where(self._feeds > 0, np.maximum(left_kw, 0)[:, None], np.inf).min(axis=0))

    def has_surplus(self) -> Flags:
        """Flag the heat hubs whose panels give more than the load takes."""
        return np.asarray((self._possible_kw > self.load_kw) @ self._feeds > 0)

    def settle(self, machines_kw: Floats, seconds: float, local_hour: int, halted: bool) -> Floats:
        """Close the balances, given the machines' power by heat hub. Return each actuator's target.

        With no command, the PLC has the battery, and the inverter keeps the export limit.
        """
        while self.due <= seconds:
            _, place, kw = self._underway.popleft()
            self._commands_kw[place] = kw
        grids, (battery_kw, pv_limit_kw) = self.grids, np.split(self._commands_kw, 2)
        self._machines_kw = self._feeds @ machines_kw
        used_kw = self.load_kw + self._machines_kw
        possible_kw = np.maximum(np.fmin(self._possible_kw, pv_limit_kw), 0)
        limit_kw = np.minimum(grids.max_import_kw, np.where(self._shaves, self._settings.shaving_kw, np.inf))
        own_kw = self.batteries.standard_kw(
            used_kw - possible_kw, limit_kw, self._shaves, self._settings, local_hour
        )
        battery_kw = np.where(np.isnan(battery_kw), own_kw, battery_kw) * (not halted)
        self.batteries.take(battery_kw)
        used_kw = used_kw + self.batteries.kw
        own_limit_kw = np.clip(used_kw + grids.max_export_kw, 0, self._peak_kw)
        pv_limit_kw = np.where(np.isnan(pv_limit_kw) | halted, own_limit_kw, np.maximum(pv_limit_kw, 0))
        self.pv_kw = np.minimum(self._possible_kw, pv_limit_kw)
        grids.kw = used_kw - self.pv_kw
        true_kw = {"load": self.load_kw, "pv": self.pv_kw, "battery": self.batteries.kw, "grid": grids.kw}
        for role, meters in self.meters.items():
            meters.add(seconds, true_kw[role])
        return np.concatenate([battery_kw, pv_limit_kw])

    def step(self, start: float, seconds: float, all_machines_kw: float) -> dict[str, float]:
        """Advance by at most a minute, and return their part of a recording's `totals`."""
        self.batteries.step(seconds / 3600)
        totals = self.grids.step(start, seconds)
        return totals | {
            "bought_kw": totals["import_kw"] + all_machines_kw - float(self._machines_kw.sum()),
            "load_kw": float(self.load_kw.sum()),
            "pv_kw": float(self.pv_kw.sum()),
            "curtailed_kw": float(self.curtailed_kw.sum()),
            "battery_kw": float(self.batteries.kw.sum()),
            "stored_kwh": self.batteries.stored_kwh,
        }
