"""The cold side of a site as a whole: what its zones take, and the PLC's own rule for them."""

import numpy as np

from ehubd.site import Site
from ehubd_hil.plant.arrays import Flags, Floats, floats, generator
from ehubd_hil.plant.changeovers import Changeovers
from ehubd_hil.plant.gauges import Gauges
from ehubd_hil.plant.hubs import Hubs
from ehubd_hil.plant.layout import Layout
from ehubd_hil.plant.rooms import Rooms
from ehubd_hil.plant.settings import PlcSettings
from ehubd_hil.plant.standard import HYSTERESIS_K
from ehubd_hil.plant.world import MINUTES, Day

COLD_ERROR = 0.1
UNRATED_SHARE = 0.5
"""A zone that is not meant to take cold takes this share of its full heat, should its valve be open."""
LEAST_DRIVE_K = 2.0
ABOVE_MIN_K = 1.0
"""Cooling thermostats never aim nearer the band's lower edge than this."""
DEW_SWITCH_K = (1.0, 1.5)
"""The PLC shuts a valve when its floor is this near the dew point, and frees it again at the second."""


class Cooling:
    """Arrays run over all zones, or over all hubs that cool."""

    def __init__(
        self,
        site: Site,
        seed: int,
        layout: Layout,
        hubs: Hubs,
        rooms: Rooms,
        settings: PlcSettings,
        day: Day,
        minute: int,
    ) -> None:
        assert hubs.coolers
        self._layout, self._hubs, self._rooms, self._settings = layout, hubs, rooms, settings
        self.tanks, (self._free_coolers, self.chillers) = hubs.cold_tanks, hubs.coolers
        self.changeovers = Changeovers(layout.changeovers, float(day.mean_ambient_c[minute]))
        index = {one.hub: number for number, one in enumerate(self.tanks.group.named)}
        suppliers = (site.buildings[name].supplied_by[0] for name, _ in layout.zones)
        self._hub_of_zone = np.array([index.get(hub, len(index)) for hub in suppliers], int)
        zones = layout.zone_settings
        errors = floats(generator(seed, "cold", *zone).uniform(-1, 1) for zone in layout.zones)
        self._full_kw = floats(zone.max_cold_kw or UNRATED_SHARE * zone.max_heat_kw for zone in zones)
        self._full_kw *= 1 + COLD_ERROR * errors
        self._takes_cold = floats(zone.max_cold_kw for zone in zones) > 0
        self._radiant = floats(zone.radiant for zone in zones) > 0
        warmest_c = self._by_zone(-self.tanks.min_c)
        self._drive_k = np.maximum(floats(zone.min_c for zone in zones) - warmest_c, LEAST_DRIVE_K)
        self._calling, self._damp = np.zeros((2, len(zones)), bool)
        self.extra_dew_k = 0.0
        """What the air holds beyond the world's dew point."""
        self.dew_point_c = float(day.dew_point_c[minute])
        self.wet_hours = np.zeros(len(zones))
        """For how long an outside controller has cooled each floor while that was below the dew point."""
        self.tanks.water_c = np.where(self.changeovers.cooling, self.tanks.water_c, self.tanks.surroundings_c)

    @property
    def zones_cooling(self) -> Flags:
        """Flag the zones whose pipes carry cold."""
        return self._by_zone(self.changeovers.cooling) > 0

    @property
    def zones_heating(self) -> Flags:
        return self._by_zone(self.changeovers.cooling | self.changeovers.moving) < 1

    def see(self, day: Day, minute: int) -> None:
        """Take the world's present dew point, and tell the coolers the season."""
        self.dew_point_c = float(day.dew_point_c[minute]) + self.extra_dew_k
        for kind in (self._free_coolers, self.chillers):
            kind.in_season = self.changeovers.cooling[kind.tank]

    def standard(self, heating_valves: Floats, day: Day, minute: int) -> tuple[Floats, Floats]:
        """Return what the PLC would do with each zone's valve, and with each changeover."""
        rooms, settings = self._rooms, self._settings
        lift_k = np.maximum(
            settings.timer_room_k * settings.timer_runs(day.local_hour[minute]),
            settings.surplus_room_k * self._by_zone(self._hubs.has_surplus[self.tanks.group.hub]),
        )
        setpoint_c = np.maximum(self._highest_c(day, minute) - lift_k, day.min_c[minute] + ABOVE_MIN_K)
        self._calling = rooms.air_c > setpoint_c - np.where(self._calling, HYSTERESIS_K, -HYSTERESIS_K)
        self._damp = rooms.floor_c < self.dew_point_c + np.where(self._damp, *DEW_SWITCH_K[::-1])
        opened = self._calling & self._takes_cold & ~(self._damp & self._radiant)
        coldest_k = np.full(len(self.tanks) + 1, np.inf)
        np.minimum.at(coldest_k, self._hub_of_zone, rooms.air_c - day.min_c[minute])
        changeovers = self.changeovers.standard(float(day.mean_ambient_c[minute]), coldest_k[:-1])
        return np.where(self.zones_cooling, opened, heating_valves), changeovers.astype(float)

    def cold_kw(self, opening: Floats) -> Floats:
        """Return what each zone takes. A mixing valve holds it steady while the tank is inside its band."""
        flowing = self._by_zone(self.changeovers.cooling & ~self.changeovers.moving)
        water_c = self._by_zone(-self.tanks.water_c)
        share = np.clip((self._rooms.air_c - water_c) / self._drive_k, 0, 1)
        return np.asarray(opening * self._full_kw * share * flowing)

    def step(self, seconds: float, cold_kw: Floats, target: Floats, external: Flags) -> dict[str, float]:
        """Advance by at most a minute, given all actuators. Return its part of a recording's `totals`."""
        layout, tanks, changes = self._layout, self.tanks, self.changeovers.changes
        drawn_kw = np.bincount(self._hub_of_zone, cold_kw, len(tanks) + 1)[:-1].astype(float)
        tanks.step(seconds, self._hubs.cold_kw - drawn_kw)
        part = layout.changeover_part
        self.changeovers.step(seconds, target[part] > 0.5, external[part])
        wet = (cold_kw > 0) & self._radiant & (self._rooms.floor_c < self.dew_point_c)
        self.wet_hours += seconds / 3600 * (wet & external[layout.zone_part])
        outside_k = np.abs(tanks.water_c - np.clip(tanks.water_c, tanks.min_c, tanks.max_c))
        return {
            "wet_zones": float(wet.sum()),
            "dew_point_c": self.dew_point_c,
            "cold_tank_violation_k": float(outside_k @ self.changeovers.cooling),
            "changeovers_per_hour": (self.changeovers.changes - changes) * 3600 / seconds,
            **{
                f"tank_c {key}": -mirrored_c
                for key, mirrored_c in zip(tanks.group.keys, tanks.water_c, strict=True)
            },
        }

    def readings(self, gauges: Gauges) -> dict[str, Floats]:
        """Return by role what its sensors show."""
        layout, air_c, pumps = self._layout, self._rooms.air_c, self._free_coolers
        mean_c = layout.per_building(air_c) / layout.per_building(np.ones_like(air_c))
        humidity = np.minimum(100 * _saturation_pa(self.dew_point_c) / _saturation_pa(mean_c), 100)
        return {
            "cold_tank": gauges.thermometer(-self.tanks.water_c, self.tanks.group),
            "borehole": gauges.thermometer(pumps.borehole_c, pumps.group),
            "dew_point": gauges.thermometer(np.full_like(mean_c, self.dew_point_c)),
            "humidity": gauges.thermometer(humidity),
            "changeover": self.changeovers.cooling.astype(float),
            "cooling": np.minimum(layout.per_building(self.zones_cooling.astype(float)), 1),
        }

    def stored_electric_kwh(self, rooms_kwh: Floats, tanks_kwh: Floats) -> float:
        """Return the electricity for the cold in store, given what zones and cold tanks have gained."""
        eer = np.zeros(len(self.tanks))
        np.maximum.at(eer, self.chillers.tank, self.chillers.rated_eer)
        per_kwh = self.changeovers.cooling / np.where(eer > 0, eer, np.inf)
        return float(tanks_kwh @ per_kwh - rooms_kwh @ self._by_zone(per_kwh))

    def _highest_c(self, day: Day, minute: int) -> Floats:
        """Return each thermostat's setpoint, which falls ahead of a cooler period as it rises for heating."""
        ahead_c = day.max_c[minute : minute + len(day.max_c) - MINUTES + 1 : 15]
        ramp_k = self._settings.preheat_k_per_hour / 4 * np.arange(len(ahead_c))[:, None]
        return np.asarray((ahead_c + ramp_k).min(axis=0) - self._settings.below_max_k)

    def _by_zone(self, by_hub: Floats | Flags) -> Floats:
        return np.asarray(np.append(by_hub, 0.0)[self._hub_of_zone])


def _saturation_pa(air_c: Floats | float) -> Floats:
    """By Tetens' formula."""
    return np.asarray(610.78 * np.exp(17.27 * air_c / (air_c + 237.3)))
