"""What really happened in the plant, and the key figures that follow from it."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from ehubd.site import Site
from ehubd_hil.plant.arrays import Floats
from ehubd_hil.plant.groups import Named
from ehubd_hil.plant.hubs import Hubs
from ehubd_hil.plant.layout import Layout


@dataclass(frozen=True)
class Switch:
    """A compressor started or stopped."""

    seconds: float
    """Since 1970."""
    hub: str
    role: str
    name: str
    on: bool
    after_seconds: float
    """How long it had been in the other state; infinite for the first switch."""
    commanded: bool
    """By the outside controller, and neither by the PLC nor by a trip, a pause or their end."""


@dataclass(frozen=True)
class Recording:
    """True values, as means over intervals. A row is an interval; a column is a zone, device or link."""

    zones: tuple[tuple[str, str], ...]
    """Building and zone."""
    tanks: tuple[Named, ...]
    """Those that heat."""
    links: tuple[tuple[str, str], ...]
    """Building and hub."""
    actuators: tuple[str, ...]
    machines: tuple[Named, ...]
    switches: tuple[Switch, ...]
    peak_electric_kw: float
    valve_openings: int
    """How often a room's valve was told to open after it had been told to shut."""
    stored_electric_kwh: float
    """The heat that tanks and rooms gained from start to end, over the heat pumps' mean rated COP; and
    what batteries gained, and the cold that was gained over the chillers' rated EER."""
    stored_fuel_cost: float
    """On a site with no heat pump but other fuel, what that heat has cost instead."""
    seconds: Floats
    """The start of each interval, since 1970."""
    hours: Floats
    """The length of each interval."""
    ambient_c: Floats
    irradiance_w_m2: Floats
    price_per_kwh: Floats
    cost_per_hour: Floats
    room_c: Floats
    room_min_c: Floats
    room_max_c: Floats
    room_heat_kw: Floats
    """Negative for cold."""
    tank_c: Floats
    tank_min_c: Floats
    tank_max_c: Floats
    demand_kw: Floats
    machines_kw: Floats
    """Electric."""
    draws_kw: Floats
    external: Floats
    """By actuator, the share of the interval in which the outside controller had it, not the PLC."""
    total_names: tuple[str, ...]
    totals: Floats
    """Sums over the site for devices that not every site has, with a column for each of those names."""

    def total(self, name: str) -> Floats:
        """Return a column of `totals`, which is zero on a site without that device."""
        if name not in self.total_names:
            return np.zeros_like(self.hours)
        return self.totals[:, self.total_names.index(name)]

    @property
    def total_cost_per_hour(self) -> Floats:
        charges = self.total("fuel_cost_per_hour") + self.total("peak_cost_per_hour")
        return self.cost_per_hour + charges - self.total("feed_in_per_hour")

    @property
    def times(self) -> list[datetime]:
        return [datetime.fromtimestamp(second, UTC) for second in self.seconds.tolist()]

    @property
    def electric_kw(self) -> Floats:
        """What is bought: the import of hubs with an electricity balance, and other hubs' machines."""
        if "bought_kw" in self.total_names:
            return self.total("bought_kw")
        return np.asarray(self.machines_kw.sum(axis=1))

    def machine_kw(self, role: str) -> Floats:
        """Return one kind of machine's electric power, with a column for each."""
        return self.machines_kw[:, [index for index, one in enumerate(self.machines) if one.type == role]]

    @property
    def too_cold_k(self) -> Floats:
        return np.maximum(self.room_min_c - self.room_c, 0)

    @property
    def comfort_violation_k(self) -> Floats:
        return np.abs(self.room_c - np.clip(self.room_c, self.room_min_c, self.room_max_c))

    @property
    def tank_violation_k(self) -> Floats:
        return np.abs(self.tank_c - np.clip(self.tank_c, self.tank_min_c, self.tank_max_c))

    def kpis(self) -> dict[str, float]:
        """Return the key figures. Violations are summed over rooms or tanks."""
        bill = float(self.hours @ self.cost_per_hour)
        mean_price = float(self.hours @ self.price_per_kwh / (self.hours.sum() or 1))
        total_cost = float(self.hours @ self.total_cost_per_hour)
        return {
            "room_heat_kwh": float(self.hours @ np.maximum(self.room_heat_kw, 0).sum(axis=1)),
            "comfort_violation_kh": float(self.hours @ self.comfort_violation_k.sum(axis=1)),
            "electricity_kwh": float(self.hours @ self.electric_kw),
            "electricity_cost": bill,
            "tank_violation_kh": float(self.hours @ self.tank_violation_k.sum(axis=1)),
            "heat_pump_starts": sum(switch.on for switch in self.switches if switch.role == "heat_pump"),
            "peak_electric_kw": self.peak_electric_kw,
            "corrected_electricity_cost": bill - mean_price * self.stored_electric_kwh,
            "too_cold_kh": float(self.hours @ self.too_cold_k.sum(axis=1)),
            "valve_openings": self.valve_openings,
            "total_cost": total_cost,
            "corrected_total_cost": total_cost
            - mean_price * self.stored_electric_kwh
            - self.stored_fuel_cost,
            "fuel_kwh": float(self.hours @ self.total("fuel_kw")),
            "fuel_cost": float(self.hours @ self.total("fuel_cost_per_hour")),
            "peak_cost": float(self.hours @ self.total("peak_cost_per_hour")),
            "billed_peak_kw": float(self.total("billed_peak_kw").max(initial=0)),
            "feed_in_revenue": float(self.hours @ self.total("feed_in_per_hour")),
            "export_kwh": float(self.hours @ self.total("export_kw")),
            "curtailed_kwh": float(self.hours @ self.total("curtailed_kw")),
            "beyond_grid_limits_kwh": float(self.hours @ self.total("beyond_grid_limits_kw")),
            "room_cold_kwh": float(self.hours @ np.maximum(-self.room_heat_kw, 0).sum(axis=1)),
            "too_warm_kh": float(self.hours @ np.maximum(self.room_c - self.room_max_c, 0).sum(axis=1)),
            "cold_tank_violation_kh": float(self.hours @ self.total("cold_tank_violation_k")),
            "chiller_starts": sum(switch.on for switch in self.switches if switch.role == "chiller"),
            "changeovers": round(float(self.hours @ self.total("changeovers_per_hour"))),
            "condensation_hours": float(self.hours @ self.total("wet_zones")),
        }


SHUT = 0.005
"""A valve that is open by no more than this counts as shut."""
SCALARS = ("ambient_c", "irradiance_w_m2", "price_per_kwh", "cost_per_hour")
BY_ZONE = ("room_c", "room_min_c", "room_max_c", "room_heat_kw")
BY_TANK = ("tank_c", "tank_min_c", "tank_max_c")


class Recorder:
    """Average the plant's steps over intervals. A row holds the series of a Recording, in order."""

    def __init__(self, site: Site, layout: Layout, hubs: Hubs, interval_seconds: float) -> None:
        self._layout, self._hubs, self._interval_seconds = layout, hubs, interval_seconds
        self._interval: float | None = None
        self._starts: list[float] = []
        self._lengths: list[float] = []
        self._sums: list[Floats] = []
        self._total_names: tuple[str, ...] = ()
        self.switches: list[Switch] = []
        self.peak_electric_kw = 0.0
        self._rated_cop = float(np.mean([pump.cop for pump in hubs.heat_pumps.group.devices] or 1))
        noon = datetime(2021, 1, 4, 12, tzinfo=site.zone_info)
        fuelled = [one for hub in site.hubs.values() for one in hub.machines if not one.channel.electric]
        self._fuel_per_kwh = None
        if fuelled and not len(hubs.heat_pumps.group):
            self._fuel_per_kwh = min(machine.cost_per_kwh(noon, 0) for machine in fuelled)
        self._open = np.ones(len(layout.zones), bool)
        self._valve_openings = 0

    def add(
        self, start: float, seconds: float, row: Floats, totals: Mapping[str, float] | None = None
    ) -> None:
        """Add a step. `totals` has the same names in every one."""
        if totals:
            self._total_names, row = tuple(totals), np.append(row, list(totals.values()))
        if (interval := start // self._interval_seconds) != self._interval:
            self._interval = interval
            self._starts.append(start)
            self._lengths.append(seconds)
            self._sums.append(seconds * row)
        else:
            self._lengths[-1] += seconds
            self._sums[-1] += seconds * row

    def add_valves(self, targets: Floats) -> None:
        """Note what each room's valve is told, from 0 to 1."""
        was_open, self._open = self._open, targets > SHUT
        self._valve_openings += int(np.count_nonzero(self._open > was_open))

    def add_switch(
        self, seconds: float, machine: int, on: bool, after_seconds: float, commanded: bool
    ) -> None:
        """Note a switch of the machine at a place among all machines."""
        one = self._layout.machines[machine]
        self.switches.append(Switch(seconds, one.hub, one.type, one.name, on, after_seconds, commanded))

    def recording(self, stored_heat_kwh: float, electric_kwh: float = 0) -> Recording:
        """Return all so far, given the heat that was stored since the start, and all else as electricity."""
        layout = self._layout
        widths = (
            dict.fromkeys(SCALARS, 1)
            | dict.fromkeys(BY_ZONE, len(layout.zones))
            | dict.fromkeys(BY_TANK, len(self._hubs.tanks.group))
            | {"demand_kw": len(self._hubs.consumers.group), "machines_kw": len(layout.machines)}
            | {"draws_kw": len(layout.links), "external": len(layout.actuators)}
            | {"totals": len(self._total_names)}
        )
        lengths = np.array(self._lengths)
        means = np.array(self._sums).reshape(-1, sum(widths.values())) / lengths[:, None]
        parts = zip(widths, np.split(means, np.cumsum(list(widths.values()))[:-1], axis=1), strict=True)
        return Recording(
            layout.zones,
            tuple(self._hubs.tanks.group.named),
            layout.links,
            layout.actuators,
            layout.machines,
            tuple(self.switches),
            self.peak_electric_kw,
            self._valve_openings,
            electric_kwh + (stored_heat_kwh / self._rated_cop if self._fuel_per_kwh is None else 0),
            stored_heat_kwh * (self._fuel_per_kwh or 0),
            seconds=np.array(self._starts),
            hours=lengths / 3600,
            total_names=self._total_names,
            **{name: part[:, 0] if name in SCALARS else part for name, part in parts},
        )
