"""ehubd identify: fit a building model to trend logs or to the daemon's journal."""

import argparse
import sys
from dataclasses import asdict, replace
from datetime import UTC, timedelta
from pathlib import Path

import numpy as np
from tqdm import tqdm

from ehubd.cli.common import add_json, positive, print_json, print_table, require_writable
from ehubd.cli.identify_report import build_report, model_text, zone_rows
from ehubd.cli.series_options import add_series_arguments, series_options
from ehubd.config.buildings import Building
from ehubd.config.schema import MAX_NAME_LENGTH, suggest
from ehubd.config.site import Site, load_site
from ehubd.errors import InputError
from ehubd.estimation.identification.assessment import Assessment, identify
from ehubd.estimation.identification.records import (
    MAX_ZONES,
    Records,
    ZoneColumns,
    from_observations,
    from_series,
    share_meter,
)
from ehubd.files import read_text, write_atomically
from ehubd.telemetry.journal import read_observations
from ehubd.telemetry.report import write_report
from ehubd.timeseries import Column, Series, parse_series
from ehubd.timeseries.reader import MAX_BYTES
from ehubd.timeseries.table import find_table

_DOUBTFUL_KW = 500.0
"""Few zones take more, while many take that many watts."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a CSV file, a journal, or its folder")
    parser.add_argument(
        "--zone",
        nargs="+",
        action="extend",
        default=[],
        metavar="TEMP_COL:HEAT_COL",
        help="a zone's temperature and its heat, or with --meter its valve position; one for each zone",
    )
    parser.add_argument("--ambient", metavar="COL", help="the outdoor temperature")
    parser.add_argument("--irradiance", metavar="COL", help="the global irradiance")
    parser.add_argument(
        "--meter", metavar="COL", help="one heat meter, shared among the zones by valve position"
    )
    parser.add_argument(
        "--site", metavar="SITE", help="take the step, zone names and valve sizes from a site"
    )
    parser.add_argument("--building", metavar="NAME", help="which building of the site or the journal")
    parser.add_argument(
        "--step-minutes",
        type=positive(180),
        metavar="N",
        help="the model's step (default: the site's, or 30)",
    )
    parser.add_argument("--output", type=Path, metavar="FILE", help="write the model file")
    parser.add_argument("--report", type=Path, metavar="FILE", help="write an HTML report")
    add_json(parser)
    add_series_arguments(parser)


def run(args: argparse.Namespace) -> int:
    _check_outputs(args)
    site = load_site(args.site) if args.site else None
    minutes = args.step_minutes or (site.control.step_minutes if site else 30)
    # A shorter step than this adds work to the fit, but nothing that a room's temperature shows.
    step = timedelta(minutes=max(minutes, 15))
    notes: list[str] = []
    try:
        read = _read_journal if _is_journal(args.file) else _read_logs
        records = read(args, site, step, notes)
        if not (records.weather[:, 1] > 0).any():
            notes.append("no irradiance was given, so the model takes no account of the sun")
        for note in notes:
            print(f"note: {note}", file=sys.stderr)
        with tqdm(total=len(records.zones) + 1, desc="Fitting", disable=None, leave=False) as bar:
            result = identify(records, bar.update)
    except InputError as error:
        raise (InputError(error.cause, file=args.file) if str(error) == error.cause else error) from None
    if args.output:
        model = result.fit.rc_model.model(result.fit.parameters, minutes)
        write_atomically(args.output, model_text(model, result))
    if args.report:
        write_report(
            args.report, build_report(result, args.file.name, notes, site.zone_info if site else UTC)
        )
    _print(args, result)
    return 0


def _check_outputs(args: argparse.Namespace) -> None:
    taken = [Path(path).resolve() for path in (args.file, args.site) if path]
    for path in filter(None, (args.output, args.report)):
        require_writable(path)
        if path.resolve() in taken or (path.is_file() and _is_journal(path)):
            raise InputError(
                "is an input or another output of this command; name a file of its own", file=path
            )
        taken.append(path.resolve())


def _is_journal(path: Path) -> bool:
    if not path.is_file():  # a pipe can be read only once
        return path.is_dir()
    try:
        with path.open("rb") as file:
            return file.read(16) == b"SQLite format 3\0"
    except OSError:
        return False  # the reader of CSV files says why


def _choose(name: str | None, buildings: list[str], place: Path | str) -> str:
    if name is None and len(buildings) == 1:
        return buildings[0]
    if name not in buildings:
        cause = f"has no building {name!r}" if name else f"has {len(buildings)} buildings, so give --building"
        raise InputError(f"{cause}; {suggest(name or '', buildings)}", file=place)
    return str(name)


def _read_journal(args: argparse.Namespace, site: Site | None, step: timedelta, notes: list[str]) -> Records:
    if args.zone or args.ambient or args.irradiance or args.meter:
        raise InputError("is a journal, which needs no --zone, --ambient, --irradiance or --meter")
    observations = read_observations(args.file)
    recorded = list(
        dict.fromkeys(name for cycle in observations for name, zones in cycle.zones_c.items() if zones)
    )
    if not recorded:
        raise InputError("holds no room temperatures yet")
    building = _choose(args.building, recorded, args.file)
    records = from_observations(observations, building, step)
    if np.isnan(records.weather[:, 0]).all():
        raise InputError("holds no ambient temperature; the site file needs the point weather.ambient")
    if site is None:
        return records
    names = list(site.buildings[_choose(building, list(site.buildings), args.site)].zones)
    if missing := [name for name in names if name not in records.zones]:
        raise InputError(f"holds no temperature of the site's zone {missing[0]!r}")
    return records.of_zones([records.zones.index(name) for name in names])


def _read_logs(args: argparse.Namespace, site: Site | None, step: timedelta, notes: list[str]) -> Records:
    text = read_text(args.file, MAX_BYTES)
    if not args.zone or not args.ambient:
        raise InputError(
            "is not a journal, so name its columns with --zone TEMP_COL:HEAT_COL and --ambient COL"
        )
    building = site.buildings[_choose(args.building, list(site.buildings), args.site)] if site else None
    zones = _zones(args, text, building)
    columns = [
        *(Column(zone.temperature, "temperature") for zone in zones),
        *(Column(zone.heat, "fraction" if args.meter else "power") for zone in zones),
        Column(args.ambient, "temperature"),
        *([Column(args.irradiance, "irradiance")] if args.irradiance else []),
        *([Column(args.meter, "power")] if args.meter else []),
    ]
    names = [column.name for column in columns]
    if twice := [name for name in names if names.count(name) > 1]:
        hint = "to share one heat meter, give --meter and each zone's valve position"
        raise InputError(f"column {twice[0]!r} is named twice; {hint}")
    series = parse_series(text, str(args.file), columns, series_options(args))
    notes += series.notes
    _check_columns(series, columns, bool(args.output))
    if args.meter:
        given_kw = [zone.max_heat_kw for zone in building.zones.values()] if building else None
        series, sizes_kw = share_meter(series, args.meter, [zone.heat for zone in zones], given_kw, step)
        sizes = ", ".join(f"{zone.heat} {kw:.3g} kW" for zone, kw in zip(zones, sizes_kw, strict=True))
        notes.append(
            f"the meter is shared by valve sizes {'from the site' if site else 'fitted to it'}: {sizes}"
        )
    return from_series(series, zones, args.ambient, args.irradiance, step)


def _zones(args: argparse.Namespace, text: str, building: Building | None) -> list[ZoneColumns]:
    if len(args.zone) > MAX_ZONES:
        raise InputError(f"cannot be fitted with more than the limit of {MAX_ZONES} zones")
    zones = [_zone(pair, text, args) for pair in args.zone]
    if building is None:
        return zones
    if len(building.zones) != len(zones):
        cause = f"has the zones {', '.join(building.zones)}: give one --zone for each, in that order"
        raise InputError(cause, file=args.site)
    if {zone.name for zone in zones} == set(building.zones):
        return sorted(zones, key=lambda zone: list(building.zones).index(zone.name))
    return [replace(zone, name=name) for zone, name in zip(zones, building.zones, strict=True)]


def _zone(pair: str, text: str, args: argparse.Namespace) -> ZoneColumns:
    """Split TEMP_COL:HEAT_COL. Where names hold colons themselves, the file's header decides."""
    splits = [(pair[:at], pair[at + 1 :]) for at, mark in enumerate(pair) if mark == ":"]
    splits = [split for split in splits if all(name.strip() for name in split)]
    if not splits:
        raise InputError("write TEMP_COL:HEAT_COL, such as room_c:heat_kw", file=f"--zone {pair}")
    for split in splits if len(splits) > 1 else ():
        try:
            find_table(text, str(args.file), [Column(name) for name in split], args.time_column)
        except InputError:
            continue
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


def _print(args: argparse.Namespace, result: Assessment) -> None:
    warnings = result.warnings
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    if args.json:
        zones = {name: asdict(zone) for name, zone in result.zones.items()}
        errors = {"rmse_k": result.rmse_k, "persistence_rmse_k": result.persistence_rmse_k}
        print_json({**errors, "zones": zones, "warnings": warnings})
        return
    print_table(zone_rows(result), left=2)
    print(
        f"\nOn the last third, up to 12 h ahead: RMSE {result.rmse_k:.3f} K, "
        f"against {result.persistence_rmse_k:.3f} K for persistence."
    )
    print(f"Model: {args.output}" if args.output else "Add --output FILE to save the model.")
    if args.report:
        print(f"Report: {args.report}")
