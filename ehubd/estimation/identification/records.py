"""A building's history on a regular grid, from trend logs or from the daemon's observations."""

from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ehubd.devices.hub import COOLING_STATE
from ehubd.errors import InputError
from ehubd.model.arrays import Array
from ehubd.model.heat_meter import share_heat
from ehubd.model.state import Observation
from ehubd.timeseries import Series

MAX_ZONES = 100
SHORTEST_STEP = timedelta(minutes=15)
"""A shorter one adds work to the fit, but nothing that a room's temperature shows."""
LONGEST_STEP = timedelta(hours=3)
_HOTTEST_ROOM_C = 60.0
_SPIKE_K = 3.0


@dataclass(frozen=True, eq=False)
class Records:
    """Row k holds temperatures at `times[k]`, and mean inputs from then to the next row. NaN is missing."""

    zones: tuple[str, ...]
    step: timedelta
    times: Array
    zones_c: Array
    heat_kw: Array
    weather: Array
    """Ambient in °C and irradiance in W/m², which is zero throughout if it was not recorded."""
    may_cool: bool = False
    """Negative heat is known to be cold, and no slip of a sign."""

    @property
    def hours(self) -> float:
        """The length of a step."""
        return self.step / timedelta(hours=1)

    @property
    def split(self) -> int:
        """The first row of the last third, which is held back from fitting."""
        return 2 * len(self.times) // 3

    @property
    def complete(self) -> NDArray[np.bool_]:
        """Which rows lack nothing."""
        return np.asarray(np.isfinite(np.hstack([self.zones_c, self.heat_kw, self.weather]).sum(axis=1)))

    def rows(self, begin: int, end: int) -> "Records":
        """Return a span of time."""
        return replace(self, **{key: getattr(self, key)[begin:end] for key in _BY_ROW})

    def of_zones(self, zones: list[int]) -> "Records":
        """Return some of the zones."""
        zones_c, heat_kw = self.zones_c[:, zones], self.heat_kw[:, zones]
        return replace(
            self, zones=tuple(self.zones[zone] for zone in zones), zones_c=zones_c, heat_kw=heat_kw
        )


_BY_ROW = ("times", "zones_c", "heat_kw", "weather")


@dataclass(frozen=True)
class ZoneColumns:
    """A zone's name, and the names of its temperature and of its heat or valve position."""

    name: str
    temperature: str
    heat: str


def from_series(
    series: Series, zones: Sequence[ZoneColumns], ambient: str, irradiance: str | None, step: timedelta
) -> Records:
    """Put trend logs on a grid of `step`, or of their own step if that is longer."""
    if series.step > LONGEST_STEP:
        raise InputError(f"has a row every {series.step}; a model needs one at least every {LONGEST_STEP}")
    if series.step > 1.1 * step:
        step = timedelta(minutes=round(series.step / timedelta(minutes=1)))
    grid = series.resample(step)
    sun = np.zeros(len(grid.times)) if irradiance is None else np.maximum(grid.values[irradiance], 0.0)
    return Records(
        zones=tuple(zone.name for zone in zones),
        step=step,
        times=grid.times,
        zones_c=np.column_stack([series.samples(zone.temperature, grid.times) for zone in zones]),
        heat_kw=np.column_stack([grid.values[zone.heat] for zone in zones]),
        weather=np.column_stack([grid.values[ambient], sun]),
    )


class BuildingLog:
    """One building's part of the daemon's observations, as bare numbers that take little room."""

    def __init__(self, building: str) -> None:
        self._building = building
        self._stamps, self._minutes = array("d"), array("d")
        self._columns: dict[str, array[float]] = {}
        self._cooled = False
        self.zones: dict[str, ZoneColumns] = {}
        """Those that had a temperature, by name."""

    def __len__(self) -> int:
        return len(self._stamps)

    def add(self, seen: Observation) -> None:
        zones_c, heat_kw = seen.zones_c.get(self._building, {}), seen.heat_kw.get(self._building, {})
        for name in zones_c:
            if name not in self.zones:
                self.zones[name] = ZoneColumns(name, f"temperature {name}", f"heat {name}")
        row = {"ambient": seen.ambient_c, "sun": seen.irradiance_w_m2}
        row |= {f"temperature {name}": celsius for name, celsius in zones_c.items()}
        row |= {f"heat {name}": kw for name, kw in heat_kw.items()}
        for key in row.keys() - self._columns.keys():
            self._columns[key] = array("d", [np.nan]) * len(self)
        for key, column in self._columns.items():
            column.append(np.nan if (value := row.get(key)) is None else value)
        self._stamps.append(seen.time.timestamp())
        self._minutes.append(seen.minutes)
        self._cooled = self._cooled or any(seen.by_key(COOLING_STATE).values())

    def records(self, step: timedelta) -> Records:
        """Put it on a grid. Of observations with the same time, the last counts."""
        stamps, from_end = np.unique(np.array(self._stamps)[::-1], return_index=True)
        rows, zones = len(self) - 1 - from_end, list(self.zones.values())

        def column(key: str) -> Array:
            return np.array(self._columns[key])[rows] if key in self._columns else np.full(len(rows), np.nan)

        # Means over a small part of a step, as after a restart, do not describe the step.
        partial = 2 * np.array(self._minutes)[rows] < step / timedelta(minutes=1)
        means = ("ambient", "sun", *(zone.heat for zone in zones))
        values = {key: np.where(partial, np.nan, column(key)) for key in means}
        values |= {zone.temperature: column(zone.temperature) for zone in zones}
        irradiance = "sun" if np.isfinite(values["sun"]).any() else None
        series = Series(stamps, values, at_end=True)
        return replace(from_series(series, zones, "ambient", irradiance, step), may_cool=self._cooled)


def from_observations(observations: Iterable[Observation], building: str, step: timedelta) -> Records:
    """Put one building's part of the daemon's observations on a grid."""
    log = BuildingLog(building)
    for observation in observations:
        log.add(observation)
    return log.records(step)


def share_meter(
    series: Series, meter: str, valves: Sequence[str], sizes_kw: Sequence[float] | None, step: timedelta
) -> tuple[Series, Array]:
    """Replace valve positions with each valve's share of a heat meter; also return the valves' sizes.

    Sizes that are not given are regressed from the first two thirds of the data.
    """
    grid = series.resample(max(step, series.step))
    openings = np.clip(np.column_stack([grid.values[valve] for valve in valves]), 0.0, 1.0)
    meter_kw = grid.values[meter]
    if sizes_kw is None:
        usable = np.flatnonzero(np.isfinite(meter_kw + openings.sum(axis=1))[: 2 * len(meter_kw) // 3])
        sizes = _valve_sizes_kw(openings[usable], meter_kw[usable])
    else:
        sizes = np.array(sizes_kw, dtype=float)
    shares_kw = share_heat(meter_kw, openings, sizes)
    # Each row takes the share of the grid's step that it lies in, so temperatures keep their own stamps.
    rows = np.maximum(np.searchsorted(grid.times, series.times + 1e-3) - 1, 0)
    shared = {valve: shares_kw[rows, index] for index, valve in enumerate(valves)}
    return replace(series, values={**series.values, **shared}), sizes


def _valve_sizes_kw(openings: Array, meter_kw: Array) -> Array:
    from scipy.optimize import nnls  # slow to import, and the daemon has no need of it

    count = openings.shape[1]
    if openings.sum() <= 0 or meter_kw.sum() <= 0:
        return np.ones(count)
    # One made-up row a valve, at the common size, decides between valves that always move together.
    common_kw = meter_kw.sum() / openings.sum()
    sizes_kw = nnls(np.vstack([openings, np.eye(count)]), np.append(meter_kw, np.full(count, common_kw)))[0]
    return np.asarray(np.maximum(sizes_kw, 0.02 * common_kw))


def with_cold(records: Records, cooling: Array, cold_shares: Array) -> Records:
    """Turn heat into cold in the rows that cooled, at each zone's share. Blank the rows that did both."""
    cooling = cooling[:, None]
    heat_kw = np.where(cooling > 0.5, -np.abs(records.heat_kw) * cold_shares, records.heat_kw)
    return replace(records, heat_kw=np.where(np.abs(cooling - 0.5) > 0.45, heat_kw, np.nan), may_cool=True)


def without_faults(records: Records) -> tuple[Records, int]:
    """Blank impossible room temperatures and spikes of up to two rows; also return how many."""
    zones_c = records.zones_c.copy()
    faulty = (zones_c == 0) | (zones_c > _HOTTEST_ROOM_C)  # dead sensors often read exactly 0.0
    zones_c[faulty] = np.nan
    windows = sliding_window_view(np.pad(zones_c, ((2, 2), (0, 0)), mode="reflect"), 5, axis=0)
    windows = np.where(np.isnan(windows), zones_c[..., None], windows)
    faulty |= np.abs(zones_c - np.median(windows, axis=-1)) > _SPIKE_K
    zones_c[faulty] = np.nan
    return replace(records, zones_c=zones_c), int(faulty.sum())
