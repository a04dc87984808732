"""`ehubd compare --season`: estimate a heating season from sample weeks."""

import argparse
import sys
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

from ehubd.cli.common import print_json, print_table
from ehubd.cli.outputs import REPORT
from ehubd.cli.study_options import progress_bar, study_scenario, study_weather
from ehubd.errors import InputError
from ehubd.site import Site
from ehubd.telemetry.report import render
from ehubd.timeseries import Series
from ehubd_hil.plant.kpis import Kpis
from ehubd_hil.simulation.comparison import compare
from ehubd_hil.simulation.scenario import Controller
from ehubd_hil.simulation.season import WEEK, Season, Week, choose_samples, describe_week
from ehubd_hil.simulation.season_report import season_in_words, season_report, season_rows, week_rows
from ehubd_hil.simulation.weather import weather_between

DEFAULT_DAYS = 212
"""October to April."""
DEFAULT_WEEKS = 4
MOST_DAYS = 366
LEAST_USABLE_SHARE = 0.75


def run_season(args: argparse.Namespace, site: Site, controllers: Sequence[Controller]) -> int:
    """Simulate the sample weeks, print the estimate, and write the report."""
    REPORT.require_free(args.report)
    series = study_weather(args)
    start, days = _span(args, site, series)
    weeks, notes = _weeks(args, site, series, start, days)
    samples = choose_samples(weeks, args.weeks or DEFAULT_WEEKS, days)
    scenarios = []
    for sample in samples:
        scenario, more = study_scenario(args, site, series, sample.week.start, 7)
        scenario.require_fit(site, len(controllers))
        scenarios.append(scenario)
        notes += [note for note in more if note not in notes]
    for note in notes:
        print(f"note: {note}", file=sys.stderr)
    weekly: dict[str, list[Kpis]] = {name: [] for name in controllers}
    with progress_bar(sum(scenario.steps(site) for scenario in scenarios) * len(controllers)) as bar:
        for number, scenario in enumerate(scenarios, start=1):
            bar.set_description(f"week {number} of {len(scenarios)}")
            for run in compare(site, controllers, scenario, lambda _: bar.update()):
                weekly[run.controller].append(run.recording.kpis())
    season = Season(start, days, samples, weekly)
    if args.json:
        inputs = {"start": start.isoformat(), "plant": args.plant, "objective": site.control.objective}
        print_json(inputs | _document(season))
    else:
        print(f"{season_in_words(site, season)}\n")
        print_table(season_rows(site, season))
        print()
        print_table(week_rows(site, season))
    if args.report:
        REPORT.write(args.report, render(season_report(site, season, notes)))
        print(f"report: {args.report}", file=sys.stderr)
    return 0


def _span(args: argparse.Namespace, site: Site, series: Series | None) -> tuple[datetime, float]:
    start = args.start or (series.start if series else datetime(2020, 10, 1, tzinfo=site.zone_info))
    start = start.replace(tzinfo=start.tzinfo or site.zone_info)
    if series and not args.days and series.end - start < WEEK:
        raise InputError(f"has less than a week from {start:%Y-%m-%d}, so no season", file=args.weather)
    days = args.days or (
        min((series.end - start) // timedelta(days=1), MOST_DAYS) if series else DEFAULT_DAYS
    )
    if days < 7:
        raise InputError("--days: a season is at least 7 days")
    return start, days


def _weeks(
    args: argparse.Namespace, site: Site, series: Series | None, start: datetime, days: float
) -> tuple[list[Week], list[str]]:
    """Return the season's whole weeks that have usable weather, and a note on the others."""
    weeks, problems = [], []
    for first in (start + number * WEEK for number in range(int(days // 7))):
        try:
            weather = weather_between(series, first, first + WEEK, args.weather) if series else None
        except InputError as error:
            problems.append(error)
        else:
            weeks.append(describe_week(site, args.seed, weather, first))
    if len(weeks) < LEAST_USABLE_SHARE * (len(weeks) + len(problems)):
        raise problems[0]
    note = f"{len(problems)} of the season's weeks have no usable weather, and are taken to be like the rest"
    return weeks, [note] if problems else []


def _document(season: Season) -> dict[str, Any]:
    samples = [
        {"start": sample.week.start.isoformat(), "ambient_c": sample.week.ambient_c, "days": sample.days}
        for sample in season.samples
    ]
    strategies = {name: {"kpis": kpis, "weeks": season.weekly[name]} for name, kpis in season.kpis().items()}
    return {"days": season.days, "weeks": samples, "strategies": strategies}
