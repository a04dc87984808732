"""The electricity balances of a site's hubs. What loads ask for and panels could give is the world's."""

import math
from collections import deque

import numpy as np

from ehubd.devices.base import HubDevice
from ehubd.devices.electric.load import Load
from ehubd.site import Site
from ehubd_hil.plant.arrays import Flags, Floats
from ehubd_hil.plant.batteries import Batteries
from ehubd_hil.plant.gauges import Gauges
from ehubd_hil.plant.grids import Grids
from ehubd_hil.plant.groups import Group
from ehubd_hil.plant.late_meters import LateMeters
from ehubd_hil.plant.layout import Layout
from ehubd_hil.plant.settings import PlcSettings

CHARGE_STEP_PERCENT = 0.5
REFRESH_SHARES = {"load": (0.1, 1.0), "pv": (0.1, 0.3), "battery": (0.1, 0.3), "grid": (1.0, 1.0)}
"""The range of each meter's refresh period, as shares of the grid's. Inverters report sooner than meters."""


class Balances:
    """Arrays run over the hubs with a balance, unless they are of batteries, of panels or by heat hub."""

    def __init__(self, site: Site, seed: int, layout: Layout, settings: PlcSettings) -> None:
        self._settings, self._stores, self._arrays = settings, layout.batteries, layout.arrays
        self._loads, self._peak_kw = Group(site, Load, layout.balances), layout.arrays.stated("peak_kw")
        self.batteries, self.grids = Batteries(layout.batteries, seed), Grids(site)
        self._feeds = np.array([[own == other for other in layout.hubs] for own in layout.balances], float)
        """(balances, heat hubs): 1 where both are the same hub."""
        self._shaves = (self.grids.peaks.price_per_kw > 0) & (settings.shaving_kw > 0)
        self.extra_kw: Floats = np.zeros(len(layout.balances))
        """What the loads take beyond the world's."""
        self.load_kw, self._machines_kw = np.zeros((2, len(layout.balances)))
        self.pv_kw, self._possible_kw = np.zeros((2, len(layout.arrays)))
        groups: dict[str, Group[HubDevice]] = {
            "load": self._loads,
            "pv": self._arrays,
            "battery": self._stores,
            "grid": self.grids.group,
        }
        self.meters = {
            role: LateMeters(seed, role, groups[role], site.emulator.meter_seconds, shares)
            for role, shares in REFRESH_SHARES.items()
        }
        self._lag_seconds = site.emulator.inverter_seconds
        self._ordered_kw, self._commands_kw = np.full((2, len(self._stores) + len(self._arrays)), np.nan)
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
    def wasted_kw(self) -> Floats:
        """By hub, the sun that is thrown away although batteries have power to spare."""
        spare_kw = self._stores.per_hub(self.batteries.max_kw - self.batteries.kw)
        return np.minimum(self._arrays.per_hub(self.curtailed_kw), spare_kw)

    @property
    def largest_flow_kw(self) -> Floats:
        """By hub, its load or its generation."""
        return np.maximum(self.load_kw, self._arrays.per_hub(self.pv_kw))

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
        left_kw = self.grids.max_import_kw - self.load_kw + self._arrays.per_hub(self._possible_kw)
        left_kw += self._stores.per_hub(self.batteries.spare_kw())
        return np.asarray(np.where(self._feeds > 0, np.maximum(left_kw, 0)[:, None], np.inf).min(axis=0))

    def has_surplus(self) -> Flags:
        """Flag the heat hubs whose panels give more than the load takes."""
        return np.asarray((self._arrays.per_hub(self._possible_kw) > self.load_kw) @ self._feeds > 0)

    def settle(self, machines_kw: Floats, seconds: float, local_hour: int, halted: bool) -> Floats:
        """Close the balances, given the machines' power by heat hub. Return each actuator's target.

        With no command, the PLC has a battery, and an inverter keeps the export limit.
        """
        while self.due <= seconds:
            _, place, kw = self._underway.popleft()
            self._commands_kw[place] = kw
        battery_kw, pv_limit_kw = np.split(self._commands_kw, [len(self._stores)])
        self._machines_kw = self._feeds @ machines_kw
        used_kw = self.load_kw + self._machines_kw
        possible_kw = self._arrays.per_hub(np.maximum(np.fmin(self._possible_kw, pv_limit_kw), 0))
        battery_kw = self._settle_batteries(battery_kw, used_kw - possible_kw, local_hour, halted)
        used_kw = used_kw + self._stores.per_hub(self.batteries.kw)
        pv_limit_kw = self._settle_arrays(np.where(halted, np.nan, np.maximum(pv_limit_kw, 0)), used_kw)
        self.grids.kw = used_kw - self._arrays.per_hub(self.pv_kw)
        load_kw = self.load_kw[self._loads.hub]
        true_kw = {"load": load_kw, "pv": self.pv_kw, "battery": self.batteries.kw, "grid": self.grids.kw}
        for role, meters in self.meters.items():
            meters.add(seconds, true_kw[role])
        return np.concatenate([battery_kw, pv_limit_kw])

    def _settle_batteries(
        self, commands_kw: Floats, flow_kw: Floats, local_hour: int, halted: bool
    ) -> Floats:
        """Return their targets, given the grid's flow without them. The PLC calls on a hub's in turn."""
        batteries, hub, settings = self.batteries, self._stores.hub, self._settings
        limit_kw = np.minimum(self.grids.max_import_kw, np.where(self._shaves, settings.shaving_kw, np.inf))
        targets_kw, is_plcs = np.nan_to_num(commands_kw) * (not halted), np.isnan(commands_kw) & (not halted)
        batteries.take(targets_kw)
        for some in (some[is_plcs[some]] for some in self._stores.by_rank if is_plcs[some].any()):
            beside_kw = flow_kw + self._stores.per_hub(batteries.kw)
            own_kw = batteries.standard_kw(
                beside_kw[hub], limit_kw[hub], self._shaves[hub], settings, local_hour
            )
            targets_kw[some] = own_kw[some]
            batteries.take(targets_kw)
        return targets_kw

    def _settle_arrays(self, limits_kw: Floats, used_kw: Floats) -> Floats:
        """Return their limits. Those with none share, by their sun, what the export limit leaves."""
        arrays, is_free = self._arrays, np.isnan(limits_kw)
        commanded_kw = arrays.per_hub(np.where(is_free, 0, np.fmin(self._possible_kw, limits_kw)))
        sun_kw = self._possible_kw + 1e-9
        share = sun_kw / np.maximum(arrays.per_hub(sun_kw * is_free)[arrays.hub], 1e-9)
        own_kw = np.clip(
            (used_kw + self.grids.max_export_kw - commanded_kw)[arrays.hub] * share, 0, self._peak_kw
        )
        limits_kw = np.where(is_free, own_kw, limits_kw)
        self.pv_kw = np.minimum(self._possible_kw, limits_kw)
        return limits_kw

    def readings(self, seconds: float, gauges: Gauges) -> dict[str, Floats]:
        """Return by role what their sensors show."""
        readings = {
            role: meters.read(seconds, gauges.meter(np.ones(len(meters.group)), meters.group))
            for role, meters in self.meters.items()
        }
        percent = 100 * self.batteries.charge
        return readings | {"charge": np.rint(percent / CHARGE_STEP_PERCENT) * CHARGE_STEP_PERCENT}

    def step(self, start: float, seconds: float, all_machines_kw: float) -> dict[str, float]:
        """Advance by at most a minute, and return their part of a recording's `totals`."""
        self.batteries.step(seconds / 3600)
        totals = self.grids.step(start, seconds)
        return totals | {
            "bought_kw": totals["import_kw"] + all_machines_kw - float(self._machines_kw.sum()),
            "load_kw": float(self.load_kw.sum()),
            "solar_kw": float(self.pv_kw.sum()),
            "curtailed_kw": float(self.curtailed_kw.sum()),
            "charging_kw": float(self.batteries.kw.sum()),
            "stored_kwh": self.batteries.stored_kwh,
        }
