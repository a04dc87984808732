"""What happens to a site whatever its controller does: weather, demand, occupants, bands and prices.

All of it is a function of the seed and the time alone, so two runs meet the same world at the same
moment wherever they start. The climate resembles the Swiss plateau's.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from ehubd.devices.demand import Demand
from ehubd.devices.electric.load import Load
from ehubd.site import Site
from ehubd_hil.plant.arrays import Floats, floats, generator
from ehubd_hil.plant.groups import Group
from ehubd_hil.plant.layout import Layout

HOUR = 3600.0
DAY = 86400.0
MINUTES = 1440
LATITUDE = np.radians(47.4)
HEATING_LIMIT_C = 16.0
HOT_WATER_SHARE = 0.12
"""Of the uncontrolled demand at 0 °C: the part that does not follow the weather."""
LOOK_AHEAD_MINUTES = 720
DEW_POINT_OFFSET_K = 1.0
"""The dew point is then 15 °C after a day of 20 °C, as on the Swiss plateau."""
PANEL_RATIO = 0.88
"""Of their peak power, what panels at 25 °C give at 1,000 W/m²."""
PANEL_LOSS_PER_K = 0.004
PANEL_K_PER_W_M2 = 0.03

Price = Callable[[datetime], float]


def default_start(site: Site) -> datetime:
    """Return the start of the paper's experiment: local midnight on 15 December 2020."""
    return datetime(2020, 12, 15, tzinfo=site.zone_info).astimezone(UTC)


@dataclass(frozen=True)
class Weather:
    """Measured weather at rising instants, in seconds since 1970. It is interpolated linearly."""

    seconds: Floats
    ambient_c: Floats
    irradiance_w_m2: Floats


@dataclass(frozen=True)
class Day:
    """One UTC day, with a row a minute and, where there are columns, one a device or zone."""

    ambient_c: Floats
    irradiance_w_m2: Floats
    mean_ambient_c: Floats
    dew_point_c: Floats
    """Indoors. Both are empty on a site that does not cool."""
    source_c: Floats
    price_per_kwh: Floats
    demand_kw: Floats
    load_kw: Floats
    """It has a column for each hub with an electricity balance."""
    pv_kw: Floats
    facade_w_m2: Floats
    occupancy: Floats
    local_hour: list[int]
    min_c: Floats
    """With LOOK_AHEAD_MINUTES further rows, as has `max_c`."""
    max_c: Floats


class _Noise:
    """Correlated noise of unit variance, as a sum of waves so that it has a value at any time."""

    def __init__(self, random: np.random.Generator, shortest_hours: float, longest_hours: float) -> None:
        periods = np.exp(random.uniform(np.log(shortest_hours), np.log(longest_hours), 48))
        self._rates = 2 * np.pi / (periods * HOUR)
        self._phases = random.uniform(0, 2 * np.pi, len(periods))
        self._weights = np.sqrt(2 * periods / periods.sum())

    def __call__(self, seconds: Floats) -> Floats:
        return np.asarray(np.cos(np.outer(seconds, self._rates) + self._phases) @ self._weights)


def _summer(seconds: Floats, lag_days: float) -> Floats:
    """Return the season, from −1 in winter to 1 in summer, some days behind the sun."""
    return np.asarray(-np.cos(2 * np.pi * (seconds / DAY + 10 - lag_days) / 365.2422))


class World:
    """A site's surroundings. Methods take an array of seconds since 1970."""

    def __init__(
        self, site: Site, seed: int = 0, weather: Weather | None = None, price: Price | None = None
    ) -> None:
        self._site, self._seed, self._weather = site, seed, weather
        self._price = price or site.tariff.price_at
        self._layout = layout = Layout(site)
        self.demands, self.loads = Group(site, Demand, layout.hubs), Group(site, Load, layout.balances)
        self.arrays = layout.arrays
        self._fronts = _Noise(generator(seed, "fronts"), 8, 400)
        self._clouds = _Noise(generator(seed, "clouds"), 1, 120)
        self._demand_noise = [_Noise(one, 0.5, 30) for one in self.demands.generators(seed, "demand")]
        self._facing = floats(generator(seed, "facade", *zone).uniform(-1, 1) for zone in self._layout.zones)
        winter = datetime(2021, 1, 1, tzinfo=site.zone_info)
        self._solar_offset = datetime(2021, 1, 1, tzinfo=UTC).timestamp() - winter.timestamp()

    def _hour_angle(self, seconds: Floats) -> Floats:
        return 2 * np.pi * ((seconds + self._solar_offset) % DAY / DAY - 0.5)

    def _clearness(self, seconds: Floats) -> Floats:
        """Return the share of a clear sky's irradiance that comes through."""
        return np.asarray(0.58 + 0.42 * np.tanh(self._clouds(seconds) + 0.4 * _summer(seconds, 10)))

    def ambient_c(self, seconds: Floats) -> Floats:
        if self._weather:
            return np.asarray(np.interp(seconds, self._weather.seconds, self._weather.ambient_c))
        swing_k = (3.2 + 1.5 * _summer(seconds, 0)) * np.cos(self._hour_angle(seconds - 3 * HOUR))
        return 9.8 + 9.2 * _summer(seconds, 27) + swing_k + 2.8 * self._fronts(seconds)

    def irradiance_w_m2(self, seconds: Floats) -> Floats:
        """Return the global irradiance on the horizontal."""
        if self._weather:
            measured = np.interp(seconds, self._weather.seconds, self._weather.irradiance_w_m2)
            return np.asarray(np.maximum(measured, 0))
        declination = np.radians(23.44) * _summer(seconds, 0)
        turning = np.cos(LATITUDE) * np.cos(declination) * np.cos(self._hour_angle(seconds))
        height = np.maximum(np.sin(LATITUDE) * np.sin(declination) + turning, 0)
        return np.asarray(1050 * height**1.15 * self._clearness(seconds))

    def source_c(self, seconds: Floats) -> Floats:
        """Return the temperature of a borehole."""
        return 8 + 3 * _summer(seconds, 70)

    def mean_ambient_c(self, seconds: Floats) -> Floats:
        """Return the mean over the last 24 hours."""
        knots = np.arange(seconds.min() // HOUR - 24, seconds.max() // HOUR + 2) * HOUR
        means_c = np.convolve(self.ambient_c(knots), np.full(24, 1 / 24), "valid")
        return np.asarray(np.interp(seconds, knots[23:], means_c))

    def dew_point_c(self, seconds: Floats) -> Floats:
        """Return the dew point indoors, which follows the last day's warmth and the passing air masses."""
        damp = _Noise(generator(self._seed, "dew point"), 3, 200)(seconds)
        return 0.7 * self.mean_ambient_c(seconds) + DEW_POINT_OFFSET_K + 1.5 * damp

    def demand_kw(self, seconds: Floats) -> Floats:
        """Return the uncontrolled demand, with a column for each."""
        local = self._local(seconds)
        hours = floats(moment.hour + moment.minute / 60 for moment in local)
        felt_c = sum(self.ambient_c(seconds - lag * HOUR) for lag in (0, 2, 5, 9)) / 4
        felt_c += self.irradiance_w_m2(seconds - HOUR) / 200
        cold = np.maximum(1 - felt_c / HEATING_LIMIT_C, 0)
        daily = 1 + 0.08 * np.cos(2 * np.pi * (hours - 11) / 24) + 0.07 * np.cos(2 * np.pi * (hours - 7) / 12)
        weekly = floats(0.95 if moment.weekday() >= 5 else 1.02 for moment in local)
        shape = (HOT_WATER_SHARE + (1 - HOT_WATER_SHARE) * cold) * daily * weekly
        demand_kw = np.zeros((len(seconds), len(self.demands)))
        for column, demand in enumerate(self.demands.devices):
            demand_kw[:, column] = (
                demand.typical_kw * shape * np.exp(0.06 * self._demand_noise[column](seconds))
            )
        return demand_kw

    def load_kw(self, seconds: Floats) -> Floats:
        """Return the other electric load, with a column for each hub that has an electricity balance."""
        load_kw = np.zeros((len(seconds), len(self._layout.balances)))
        randoms = self.loads.generators(self._seed, "load")
        for column, load, random in zip(self.loads.hub, self.loads.devices, randoms, strict=True):
            local = self._local(seconds)
            hours = floats(moment.hour + moment.minute / 60 for moment in local)
            shape = (
                1 + 0.35 * np.cos(2 * np.pi * (hours - 14) / 24) + 0.15 * np.cos(2 * np.pi * (hours - 7) / 12)
            )
            shape *= floats(0.8 if moment.weekday() >= 5 else 1.08 for moment in local)
            noise = _Noise(random, 0.1, 12)(seconds)
            load_kw[:, column] = load.typical_kw * shape * np.exp(0.15 * noise)
        return load_kw

    def pv_kw(self, seconds: Floats) -> Floats:
        """Return what each array could give. Each faces a little east or west."""
        pv_kw = np.zeros((len(seconds), len(self.arrays)))
        for column, random in enumerate(self.arrays.generators(self._seed, "panels")):
            facing = random.uniform(-0.25, 0.25)
            sun_w_m2 = self.irradiance_w_m2(seconds) * (1 + facing * np.sin(self._hour_angle(seconds)))
            warmer_k = self.ambient_c(seconds) + PANEL_K_PER_W_M2 * sun_w_m2 - 25
            share = PANEL_RATIO * sun_w_m2 / 1000 * (1 - PANEL_LOSS_PER_K * warmer_k)
            pv_kw[:, column] = self.arrays.devices[column].peak_kw * np.clip(share, 0, 1)
        return pv_kw

    def foreseeable(self, seconds: Floats) -> dict[str, Floats]:
        """Return by key the true values of every channel that plans need a forecast of."""
        found = dict.fromkeys((one.place.key for one in self._site.foreseen()), self.source_c(seconds))
        found |= zip(self.demands.keys, self.demand_kw(seconds).T, strict=True)
        found |= zip(self.loads.keys, self.load_kw(seconds).T[self.loads.hub], strict=True)
        return found | dict(zip(self.arrays.keys, self.pv_kw(seconds).T, strict=True))

    def price_per_kwh(self, seconds: Floats) -> Floats:
        return floats(map(self._price, self._local(seconds)))

    def _local(self, seconds: Floats) -> list[datetime]:
        zone = self._site.zone_info
        return [datetime.fromtimestamp(second, zone) for second in seconds.tolist()]

    def _occupancy(self, local: list[datetime]) -> Floats:
        """Return 1 while a zone's people are up and about, 0.6 while they sleep and 0 while away."""
        hours = floats(moment.hour + moment.minute / 60 for moment in local)
        dates = np.array([moment.toordinal() for moment in local])
        occupancy = np.zeros((len(local), len(self._layout.zones)))
        for date in np.unique(dates).tolist():
            rows = dates == date
            hour = hours[rows, None]
            weekend = date % 7 in (0, 6)
            for index, name in enumerate(self._layout.buildings):
                columns = np.flatnonzero(self._layout.building_of_zone == index)
                luck = generator(self._seed, "occupants", name, date).random((4, len(columns)))
                leave = (10 if weekend else 7) + 2 * luck[0]
                back = leave + (5 * luck[1] if weekend else 7 + 4 * luck[1])
                awake = (hour > leave - 1.5) & (hour < 22 + 2 * luck[2])
                at_home = ((hour < leave) | (hour > back)) & (luck[3] > 0.15)
                occupancy[np.ix_(rows, columns)] = at_home * np.where(awake, 1.0, 0.6)
        return occupancy

    def _bands(self, local: list[datetime]) -> Floats:
        bands = np.zeros((2, len(local), len(self._layout.zones)))
        known: dict[object, Floats] = {}
        for column, zone in enumerate(self._layout.zone_settings):
            if (key := (zone.min_c, zone.max_c, zone.schedule)) not in known:
                moments = local if zone.schedule else local[:1]
                known[key] = np.array([zone.band_c(moment) for moment in moments]).T
            bands[:, :, column] = known[key]
        return bands

    def day(self, number: int) -> Day:
        """Return the UTC day that is `number` days after 1 January 1970."""
        starts = number * DAY + 60.0 * np.arange(MINUTES + LOOK_AHEAD_MINUTES)
        local = self._local(starts)
        seconds = starts[:MINUTES] + 30
        irradiance_w_m2 = self.irradiance_w_m2(seconds)
        morning_or_evening = np.outer(np.sin(self._hour_angle(seconds)), self._facing)
        min_c, max_c = self._bands(local)
        cools = len(self._layout.changeovers) > 0
        return Day(
            ambient_c=self.ambient_c(seconds),
            irradiance_w_m2=irradiance_w_m2,
            mean_ambient_c=self.mean_ambient_c(seconds) if cools else np.zeros(0),
            dew_point_c=self.dew_point_c(seconds) if cools else np.zeros(0),
            source_c=self.source_c(seconds),
            price_per_kwh=floats(map(self._price, local[:MINUTES])),
            demand_kw=self.demand_kw(seconds),
            load_kw=self.load_kw(seconds),
            pv_kw=self.pv_kw(seconds),
            facade_w_m2=irradiance_w_m2[:, None] * (1 + 0.7 * morning_or_evening),
            occupancy=self._occupancy(local[:MINUTES]),
            local_hour=[moment.hour for moment in local[:MINUTES]],
            min_c=min_c,
            max_c=max_c,
        )
