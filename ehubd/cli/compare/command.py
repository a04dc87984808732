"""`ehubd compare`: several strategies on the same inputs."""

import argparse
from typing import Any

from ehubd.cli.compare.season import DEFAULT_WEEKS, run_season
from ehubd.cli.study_options import CONTROLLERS, add_study_arguments, run_document, run_study, study_site
from ehubd.config.schema import suggest
from ehubd.errors import InputError

DEFAULT = "distributed,centralized,decentralized,standard"
SEASON_DEFAULT = "standard,distributed"


def _strategies(text: str) -> list[Any]:
    names = list(dict.fromkeys(text.replace(",", " ").split())) or [""]
    for name in names:
        if name not in CONTROLLERS:
            raise argparse.ArgumentTypeError(f"{name!r} is no strategy; {suggest(name, list(CONTROLLERS))}")
    return names


def _weeks(text: str) -> int:
    if not (text.isdecimal() and 1 <= int(text) <= 52):
        raise argparse.ArgumentTypeError(f"expected a whole number from 1 to 52, not {text!r}")
    return int(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--strategies",
        type=_strategies,
        metavar="S,S",
        help=f"of {', '.join(CONTROLLERS)}; the first is the reference (default: {DEFAULT}; "
        f"with --season: {SEASON_DEFAULT})",
    )
    parser.add_argument(
        "--season",
        action="store_true",
        help="estimate the period of --start and --days from sample weeks "
        "(default: October to April, or a weather file's first year)",
    )
    parser.add_argument(
        "--weeks", type=_weeks, metavar="N", help=f"how many weeks --season runs (default: {DEFAULT_WEEKS})"
    )
    add_study_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if args.season:
        return run_season(args, study_site(args), args.strategies or _strategies(SEASON_DEFAULT))
    if args.weeks:
        raise InputError("--weeks goes with --season")
    return run_study(
        args,
        study_site(args),
        args.strategies or _strategies(DEFAULT),
        lambda runs: {"strategies": {run.controller: run_document(run) for run in runs}},
    )
