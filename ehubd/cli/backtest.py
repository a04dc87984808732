"""`ehubd backtest`: test the forecast of heat demand, load or generation on a history."""

import argparse
import math
import sys
from collections.abc import Iterator
from datetime import datetime, timedelta, tzinfo
from pathlib import Path

import numpy as np
from tqdm import tqdm

from ehubd.cli.common import add_json, date_within, positive, print_json, print_table
from ehubd.cli.series_options import add_series_arguments, print_notes, series_options
from ehubd.config.series import find_zone
from ehubd.errors import InputError
from ehubd.forecast.backtest import Batch, Score, replay, replay_load, replay_solar, score
from ehubd.forecast.features import Conditions
from ehubd.forecast.steps import Steps
from ehubd.timeseries import Column, Series, read_series

MAX_YEARS = 30
_STEP_MINUTES = [minutes for minutes in range(1, 241) if 24 * 60 % minutes == 0]
_FINEST_DEFAULT_MINUTES = 15


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a history of what is to be forecast")
    subject = parser.add_mutually_exclusive_group(required=True)
    subject.add_argument("--demand", metavar="COL", help="the column of heat demand, as a power or an energy")
    subject.add_argument("--load", metavar="COL", help="or that of electric load")
    subject.add_argument("--pv", dest="generation", metavar="COL", help="or that of photovoltaic generation")
    parser.add_argument("--ambient", metavar="COL", help="with --demand, the column of ambient temperature")
    parser.add_argument("--irradiance", metavar="COL", help="with --pv, that of irradiance, if there is one")
    parser.add_argument(
        "--test-from",
        required=True,
        type=date_within(range(1, 10000)),
        metavar="DATE",
        help="train before, and test from: 2015-01-01",
    )
    parser.add_argument(
        "--horizon-hours", type=positive(72), default=12, metavar="H", help="how far ahead (default: 12)"
    )
    parser.add_argument(
        "--step-minutes", type=int, metavar="N", help="the forecast's step (default: the file's, at least 15)"
    )
    add_json(parser)
    add_series_arguments(parser)


def run(args: argparse.Namespace) -> int:
    columns, options = _columns(args), series_options(args)
    series = read_series(args.file, columns, options)
    print_notes(series)
    try:
        steps = Steps(60 * _step_minutes(series, args.step_minutes), find_zone(options.timezone or "UTC"))
        result = _backtest(series, steps, args)
    except InputError as error:
        raise InputError(error.cause, file=args.file) from None
    if result.cv_rmse_percent >= result.persistence_cv_rmse_percent:
        print("warning: on these data the model does not beat yesterday's profile", file=sys.stderr)
    leads = [((k + 1) * steps.hours, percent) for k, percent in enumerate(result.by_lead_percent)]
    if args.json:
        print_json(
            {
                "cv_rmse_percent": result.cv_rmse_percent,
                "persistence_cv_rmse_percent": result.persistence_cv_rmse_percent,
                "mean_demand_kw": result.mean_demand_kw,
                "forecasts": result.forecasts,
                "step_minutes": steps.seconds // 60,
                "leads": [{"hours": hours, "cv_rmse_percent": percent} for hours, percent in leads],
            }
        )
    else:
        weather = "ambient" if args.ambient else "irradiance" if args.irradiance else ""
        _print(result, leads, _subject(args), weather)
    return 0


def _subject(args: argparse.Namespace) -> str:
    """Return the option that names the column to forecast."""
    return next(option for option in ("demand", "load", "generation") if getattr(args, option) is not None)


def _columns(args: argparse.Namespace) -> list[Column]:
    subject = _subject(args)
    if (subject == "demand") != (args.ambient is not None):
        raise InputError("--demand needs --ambient, and nothing else takes it")
    if args.irradiance and subject != "generation":
        raise InputError("--irradiance goes only with --pv")
    if (name := getattr(args, subject)) in (args.ambient, args.irradiance):
        flags = "--pv and --irradiance" if args.generation else f"--{subject} and --ambient"
        raise InputError(f"{flags} name the same column")
    columns = [Column(name, "power")]
    columns += [Column(args.ambient, "temperature")] if subject == "demand" else []
    return columns + ([Column(args.irradiance, "irradiance")] if args.irradiance else [])


def _step_minutes(series: Series, wanted: int | None) -> int:
    """Never go finer than the data: a row's first part would give away the rest."""
    own = series.step.total_seconds() / 60
    possible = [minutes for minutes in _STEP_MINUTES if minutes >= 0.98 * own]
    if not possible:
        raise InputError(f"its rows are {own / 60:g} h apart; the forecast needs a step of 4 h or less")
    if wanted is None:
        wanted = next(minutes for minutes in possible if minutes >= _FINEST_DEFAULT_MINUTES)
    if wanted not in possible:
        raise InputError(f"--step-minutes must divide a day evenly and lie between {possible[0]} and 240")
    return wanted


def _backtest(series: Series, steps: Steps, args: argparse.Namespace) -> Score:
    span = f"the data run from {_day(series.start, steps.zone)} to {_day(series.end, steps.zone)}"
    if series.end - series.start > timedelta(366 * MAX_YEARS):
        raise InputError(f"{span}, more than the limit of {MAX_YEARS} years")
    stepped = series.resample(timedelta(seconds=steps.seconds))
    subject, first = _subject(args), steps.slot(series.start)
    demand_kw = stepped.values[getattr(args, subject)]
    test_from = args.test_from if args.test_from.tzinfo else args.test_from.replace(tzinfo=steps.zone)
    start = math.ceil((test_from - series.start).total_seconds() / steps.seconds)
    horizon_steps = steps.count(args.horizon_hours)
    if start <= 0 or np.isnan(demand_kw[:start]).all():
        raise InputError(f"has no {subject} before --test-from to train on; {span}")
    if start + horizon_steps > len(demand_kw):
        raise InputError(f"has less than {args.horizon_hours:g} h from --test-from on to test on; {span}")
    if subject == "load":
        batches = replay_load(demand_kw, first, steps, start, horizon_steps)
    elif subject == "generation":
        sun_w_m2 = stepped.values[args.irradiance] if args.irradiance else np.full_like(demand_kw, np.nan)
        batches = replay_solar(demand_kw, sun_w_m2, steps, start, horizon_steps)
    elif np.isnan(ambient_c := stepped.values[args.ambient]).all():
        raise InputError(f"column {args.ambient!r} holds no temperatures")
    else:
        batches = replay(Conditions(steps, first, ambient_c), demand_kw, start, horizon_steps)
    return score(_shown(batches, start, len(demand_kw) - horizon_steps + 1), demand_kw, steps.per_day)


def _day(moment: datetime, zone: tzinfo) -> str:
    return f"{moment.astimezone(zone):%Y-%m-%d %H:%M}"


def _shown(batches: Iterator[Batch], start: int, stop: int) -> Iterator[Batch]:
    with tqdm(total=stop - start, unit="forecast", disable=None, leave=False) as progress:
        for batch in batches:
            progress.update(int(batch[0][-1]) + 1 - start - progress.n)
            yield batch


def _print(result: Score, leads: list[tuple[float, float | None]], subject: str, weather: str) -> None:
    given = f", with measured {weather} as its forecast" if weather else ""
    print(f"{result.forecasts} forecasts of {leads[-1][0]:g} h{given}")
    shown = sorted({0, *(len(leads) * quarter // 4 - 1 for quarter in (1, 2, 3, 4))} - {-1})
    print_table(
        [
            ("", f"RMSE, % of mean {subject}"),
            ("ehubd, all leads", f"{result.cv_rmse_percent:.2f}"),
            *(
                (f"  {leads[k][0]:.3g} h ahead", "-" if leads[k][1] is None else f"{leads[k][1]:.2f}")
                for k in shown
            ),
            ("yesterday's profile", f"{result.persistence_cv_rmse_percent:.2f}"),
        ]
    )
