"""What `ehubd identify` reads: trend logs, or the daemon's journal."""

import argparse
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np

from ehubd.cli.journal_input import reading_journal
from ehubd.cli.series_options import series_options
from ehubd.config.schema import MAX_NAME_LENGTH, suggest
from ehubd.devices.buildings.building import Building
from ehubd.errors import InputError
from ehubd.estimation.identification.records import (
    MAX_ZONES,
    Records,
    ZoneColumns,
    from_observations,
    from_series,
    share_meter,
    with_cold,
)
from ehubd.model.state import Observation
from ehubd.site import Site
from ehubd.telemetry.journal import stream_observations
from ehubd.timeseries import Column, Export, Series

_ROOM_C = (0.0, 45.0)
_DOUBTFUL_KW = 500.0
"""Few zones take more, while many take that many watts."""


def is_journal(path: Path) -> bool:
    """Tell a journal, or its folder, from a data file."""
    if not path.is_file():  # a pipe can be read only once
        return path.is_dir()
    try:
        with path.open("rb") as file:
            return file.read(16) == b"SQLite format 3\0"
    except OSError:
        return False  # the reader of data files says why


def _choose(name: str | None, buildings: list[str], place: Path | str) -> str:
    if name is None and len(buildings) == 1:
        return buildings[0]
    if name not in buildings:
        cause = f"has no building {name!r}" if name else f"has {len(buildings)} buildings, so give --building"
        raise InputError(f"{cause}; {suggest(name or '', buildings)}", file=place)
    return str(name)


def building_of(args: argparse.Namespace, site: Site) -> str:
    """Return the name of the site's building that is to be fitted."""
    return _choose(args.building, list(site.buildings), args.site)


def own_observations(path: Path, site: Site | None) -> list[Observation]:
    """Return a journal's observations, without those that another site made."""
    with reading_journal(path, site) as (damage, visits):
        observations = stream_observations(path, damage=damage)
        return [seen for seen in observations if not any(visit.holds(seen.time) for visit in visits)]


def read_journal(args: argparse.Namespace, site: Site | None, step: timedelta, notes: list[str]) -> Records:
    """Return one building's records from the daemon's observations."""
    if args.zone or args.ambient or args.irradiance or args.meter or args.valve_kw or args.cooling:
        raise InputError(
            "is a journal, which needs no --zone, --ambient, --irradiance, --meter, --cooling or --valve-kw"
        )
    observations = own_observations(args.file, site)
    recorded = list(
        dict.fromkeys(name for cycle in observations for name, zones in cycle.zones_c.items() if zones)
    )
    if not recorded:
        raise InputError("holds no room temperatures yet")
    building = args.building = _choose(args.building, recorded, args.file)
    records = from_observations(observations, building, step)
    if np.isnan(records.weather[:, 0]).all():
        raise InputError("holds no ambient temperature; the site file needs the point weather.ambient")
    if site is None:
        return records
    names = list(site.buildings[building_of(args, site)].zones)
    if missing := [name for name in names if name not in records.zones]:
        raise InputError(f"holds no temperature of the site's zone {missing[0]!r}")
    return records.of_zones([records.zones.index(name) for name in names])


def read_logs(args: argparse.Namespace, site: Site | None, step: timedelta, notes: list[str]) -> Records:
    """Return the records in the columns that the arguments name."""
    export = Export.at(args.file)
    if not args.zone or not args.ambient:
        raise InputError(
            "is not a journal, so name its columns with --zone TEMP_COL:HEAT_COL and --ambient COL"
        )
    building = site.buildings[building_of(args, site)] if site else None
    zones = _zones(args, export, building)
    columns = [
        *(Column(zone.temperature, "temperature", usual=_ROOM_C) for zone in zones),
        *(Column(zone.heat, "fraction" if args.meter else "power", or_valve=True) for zone in zones),
        Column(args.ambient, "temperature"),
        *([Column(args.irradiance, "irradiance")] if args.irradiance else []),
        *([Column(args.meter, "power")] if args.meter else []),
        *([Column(args.cooling, "fraction")] if args.cooling else []),
    ]
    names = [column.name for column in columns]
    if twice := [name for name in names if names.count(name) > 1]:
        hint = "to share one heat meter, give --meter and each zone's valve position"
        raise InputError(f"column {twice[0]!r} is named twice; {hint}")
    series = export.series(columns, series_options(args))
    notes += series.remarks
    _check_columns(series, columns, bool(args.output or (building and building.model_is_guessed)))
    sizes_kw = _given_sizes_kw(args, building, zones)
    if args.meter and args.cooling:
        series = replace(series, values={**series.values, args.meter: np.abs(series.values[args.meter])})
    if args.meter:
        valves = [zone.heat for zone in zones]
        series, shared_kw = share_meter(series, args.meter, valves, sizes_kw, step)
        sizes = ", ".join(f"{valve} {kw:.3g} kW" for valve, kw in zip(valves, shared_kw, strict=True))
        notes.append(
            f"the meter is shared by valve sizes {'as given' if sizes_kw else 'fitted to it'}: {sizes}"
        )
    else:
        series = _valves_as_heat(series, zones, sizes_kw, bool(args.output), notes)
    records = from_series(series, zones, args.ambient, args.irradiance, step)
    if not args.cooling:
        return records
    cold_shares = np.ones(len(zones))
    if building and not (args.meter or args.valve_kw):
        for index, (zone, stated) in enumerate(zip(zones, building.zones.values(), strict=True)):
            if series.units[zone.heat].quantity == "fraction" and stated.max_heat_kw:
                cold_shares[index] = stated.max_cold_kw / stated.max_heat_kw
    return with_cold(records, series.resample(records.step).values[args.cooling], cold_shares)


def _given_sizes_kw(
    args: argparse.Namespace, building: Building | None, zones: list[ZoneColumns]
) -> list[float] | None:
    if not args.valve_kw:
        return [zone.max_heat_kw for zone in building.zones.values()] if building else None
    if len(args.valve_kw) == 1:
        return [args.valve_kw[0]] * len(zones)
    if len(args.valve_kw) != len(zones):
        raise InputError("give one value, or one for each --zone", file="--valve-kw")
    # A site may have put the zones into another order than that of the arguments.
    pairs = [f"{zone.temperature}:{zone.heat}" for zone in zones]
    return [args.valve_kw[args.zone.index(pair)] for pair in pairs]


def _valves_as_heat(
    series: Series,
    zones: list[ZoneColumns],
    sizes_kw: list[float] | None,
    writes_model: bool,
    notes: list[str],
) -> Series:
    """With no meter, a valve gives its opening times its zone's size."""
    values = dict(series.values)
    for zone, size_kw in zip(zones, sizes_kw or [1.0] * len(zones), strict=True):
        if series.units[zone.heat].quantity != "fraction":
            continue
        if sizes_kw:
            notes.append(f"{zone.heat!r} is a valve position: fully open is taken as {size_kw:g} kW")
        else:
            cause = f"{zone.heat!r} is a valve position, and its zone's size is unknown"
            if writes_model:
                raise InputError(f"{cause}; give --valve-kw, --site or --meter")
            notes.append(f"{cause}: the rise is for a fully open valve, not for 1 kW (see --valve-kw)")
        values[zone.heat] = size_kw * np.clip(values[zone.heat], 0.0, 1.0)
    return replace(series, values=values)


def _zones(args: argparse.Namespace, export: Export, building: Building | None) -> list[ZoneColumns]:
    if len(args.zone) > MAX_ZONES:
        raise InputError(f"cannot be fitted with more than the limit of {MAX_ZONES} zones")
    zones = [_zone(pair, export, args) for pair in args.zone]
    if building is None:
        return zones
    if len(building.zones) != len(zones):
        cause = f"has the zones {', '.join(building.zones)}: give one --zone for each, in that order"
        raise InputError(cause, file=args.site)
    if {zone.name for zone in zones} == set(building.zones):
        return sorted(zones, key=lambda zone: list(building.zones).index(zone.name))
    return [replace(zone, name=name) for zone, name in zip(zones, building.zones, strict=True)]


def _zone(pair: str, export: Export, args: argparse.Namespace) -> ZoneColumns:
    """Split TEMP_COL:HEAT_COL. Where names hold colons themselves, the file's header decides."""
    splits = [(pair[:at], pair[at + 1 :]) for at, mark in enumerate(pair) if mark == ":"]
    splits = [split for split in splits if all(name.strip() for name in split)]
    if not splits:
        raise InputError("write TEMP_COL:HEAT_COL, such as room_c:heat_kw", file=f"--zone {pair}")
    for split in splits if len(splits) > 1 else ():
        if export.has([Column(name) for name in split], series_options(args)):
            break
    else:
        split = splits[len(splits) // 2]
    name = "".join(mark if mark.isprintable() else " " for mark in split[0])
    return ZoneColumns(name[:MAX_NAME_LENGTH], *split)


def _check_columns(series: Series, columns: list[Column], writes_model: bool) -> None:
    for column in columns:
        values = series.values[column.name]
        if np.isnan(values).all():
            raise InputError(f"column {column.name!r} holds no usable value")
        # The errors are the same in W and in kW, but the model's B is not.
        assumed = column.quantity == "power" and column.name in series.assumed_units
        if writes_model and assumed and (peak := np.nanmax(values)) > _DOUBTFUL_KW:
            raise InputError(
                f"column {column.name!r} states no unit, and its {peak:g} may be W or kW; "
                f"give --unit '{column.name}=W' or --unit '{column.name}=kW'"
            )
