"""`ehubd compare`: several strategies on the same inputs."""

import argparse

from ehubd.cli.study_options import CONTROLLERS, add_study_arguments, run_document, run_study, study_site
from ehubd.config.schema import suggest

DEFAULT = "distributed,centralized,decentralized,standard"


def _strategies(text: str) -> list[str]:
    names = list(dict.fromkeys(text.replace(",", " ").split())) or [""]
    for name in names:
        if name not in CONTROLLERS:
            raise argparse.ArgumentTypeError(f"{name!r} is no strategy; {suggest(name, list(CONTROLLERS))}")
    return names


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--strategies",
        type=_strategies,
        default=DEFAULT,
        metavar="S,S",
        help=f"of {', '.join(CONTROLLERS)}; the first is the reference (default: {DEFAULT})",
    )
    add_study_arguments(parser)


def run(args: argparse.Namespace) -> int:
    return run_study(
        args,
        study_site(args),
        args.strategies,
        lambda runs: {"strategies": {run.controller: run_document(run) for run in runs}},
    )
