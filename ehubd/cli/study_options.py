"""The arguments, progress bars and output that `simulate` and `compare` share."""

import argparse
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import asdict, replace
from datetime import datetime
from pathlib import Path
from typing import Any, get_args

from tqdm import tqdm

from ehubd.cli.common import (
    PLANT_YEARS,
    add_json,
    add_site,
    date_within,
    positive,
    print_json,
    print_table,
)
from ehubd.cli.outputs import REPORT
from ehubd.cli.series_options import add_series_arguments, series_options
from ehubd.config.planning import Objective, Strategy
from ehubd.devices.paper import require_plannable
from ehubd.forecast.prices import noted_prices_per_kwh
from ehubd.site import Site, load_site
from ehubd.telemetry.report import render
from ehubd.timeseries import Series
from ehubd_hil.simulation.comparison import compare
from ehubd_hil.simulation.report import planning_figures, result_rows, study_report
from ehubd_hil.simulation.run import Run
from ehubd_hil.simulation.scenario import CENTRALIZED_SECONDS, Controller, PlantKind, Scenario
from ehubd_hil.simulation.weather import read_weather, weather_between

DEFAULT_DAYS = 2
CONTROLLERS: tuple[Controller, ...] = (*get_args(Strategy), "standard", "tuned")


def _seed(text: str) -> int:
    if not text.isdecimal() or len(text) > 18:
        raise argparse.ArgumentTypeError(f"expected a whole number from 0 up, not {text!r}")
    return int(text)


def add_study_arguments(parser: argparse.ArgumentParser) -> None:
    """Add all but the choice of strategies."""
    add_site(parser)
    add = parser.add_argument
    add("--days", type=positive(366), metavar="D", help=f"how long to simulate (default: {DEFAULT_DAYS})")
    add("--objective", choices=get_args(Objective), help="what plans minimise (default: the site's)")
    add("--weather", type=Path, metavar="FILE", help="measured weather (default: generated from the seed)")
    add("--ambient", metavar="COL", help="its outdoor temperature (default: the column named like one)")
    add("--irradiance", metavar="COL", help="its global irradiance (default: the column named like one)")
    add(
        "--start",
        type=date_within(PLANT_YEARS),
        metavar="DATE",
        help="in the site's time zone (default: the start of the weather file, or 2020-12-15)",
    )
    add(
        "--plant",
        choices=get_args(PlantKind),
        default="emulator",
        help="the emulator's physics (default), or the controller's own model with perfect forecasts",
    )
    add(
        "--seed", type=_seed, default=0, metavar="N", help="of the plant, its weather and demand (default: 0)"
    )
    add(
        "--time-limit",
        type=positive(86400),
        metavar="SECONDS",
        help=f"for each plan (default: the site's budget, but {CENTRALIZED_SECONDS:g} for centralized)",
    )
    add("--report", type=Path, metavar="FILE", help="write an HTML report")
    add_json(parser)
    add_series_arguments(parser)


def study_site(args: argparse.Namespace) -> Site:
    """Load the site, with the objective that the arguments ask for."""
    site = load_site(args.site)
    require_plannable(site.hubs, args.objective, None)
    return site.changed({"control": {"objective": args.objective}}) if args.objective else site


def study_weather(args: argparse.Namespace) -> Series | None:
    """Read the weather file, if the arguments name one."""
    if not args.weather:
        return None
    return read_weather(args.weather, series_options(args), args.ambient, args.irradiance)


def study_scenario(
    args: argparse.Namespace, site: Site, series: Series | None, start: datetime | None, days: float
) -> tuple[Scenario, list[str]]:
    """Return the scenario, and what the user should know about its inputs."""
    start = start and start.replace(tzinfo=start.tzinfo or site.zone_info)
    scenario = Scenario(days, start, args.plant, args.seed, time_limit_seconds=args.time_limit)
    length, notes = scenario.steps(site) * site.control.step, list[str]()
    if series:
        scenario = replace(scenario, start=start or series.start)
        start = scenario.first_step(site)
        scenario = replace(scenario, weather=weather_between(series, start, start + length, args.weather))
        notes += series.remarks
        if "irradiance_w_m2" not in series.values:
            notes.append("the weather file has no irradiance, so the sun never shines")
        if start + length + (site.control.horizon_steps - 1) * site.control.step > series.end:
            notes.append("the last forecasts reach beyond the weather file, and hold its last values")
    if (demands_kw := [one.size for one in site.foreseen() if one.method == "weather"]) and not any(
        demands_kw
    ):
        notes.append("no hub sets demand.typical_kw, so there is no uncontrolled demand")
    if "tariff" not in site.model_fields_set:
        notes.append("the site has no tariff, so every kilowatt-hour costs 1")
    count = scenario.steps(site) + site.control.horizon_steps
    prices, price_notes = noted_prices_per_kwh(site, scenario.first_step(site), count)
    return replace(scenario, price_per_kwh=prices), [*notes, *price_notes]


def progress_bar(steps: int) -> Any:
    """Return one bar for all runs. In a log it writes a line twice a minute."""
    return tqdm(desc="simulating", total=steps, unit="step", mininterval=0.1 if sys.stderr.isatty() else 30)


def _with_progress(site: Site, controllers: Sequence[Controller], scenario: Scenario) -> list[Run]:
    scenario.require_fit(site, len(controllers))
    steps, width = scenario.steps(site), max(map(len, controllers))
    if not sys.stderr.isatty():  # a log cannot move its cursor among several bars
        with progress_bar(steps * len(controllers)) as bar:
            return compare(site, controllers, scenario, lambda _: bar.update())
    with ExitStack() as stack:
        bars = {
            name: stack.enter_context(tqdm(desc=name.ljust(width), total=steps, unit="step", leave=False))
            for name in controllers
        }
        return compare(site, controllers, scenario, lambda name: bars[name].update())


def run_document(run: Run) -> dict[str, Any]:
    """Return a run's part of the JSON output."""
    settings = asdict(run.settings) if run.settings else None
    return {"kpis": run.recording.kpis(), "planning": planning_figures(run), "plc_settings": settings}


def run_study(
    args: argparse.Namespace,
    site: Site,
    controllers: Sequence[Controller],
    document: Callable[[list[Run]], dict[str, Any]],
) -> int:
    """Simulate, print the results, and write the report."""
    REPORT.require_free(args.report)
    scenario, notes = study_scenario(args, site, study_weather(args), args.start, args.days or DEFAULT_DAYS)
    for note in notes:
        print(f"note: {note}", file=sys.stderr)
    runs = _with_progress(site, controllers, scenario)
    for run in runs:
        if run.controller == "tuned" and run.settings:
            notes.append(f"tuned has {run.settings.worded()}")
            print(f"note: {notes[-1]}", file=sys.stderr)
    if args.json:
        inputs = {"start": scenario.first_step(site).isoformat(), "plant": scenario.plant}
        print_json(inputs | {"objective": site.control.objective} | document(runs))
    else:
        print_table(result_rows(site, runs))
    if args.report:
        REPORT.write(args.report, render(study_report(site, scenario, runs, notes)))
        print(f"report: {args.report}", file=sys.stderr)
    return 0
