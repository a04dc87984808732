"""`ehubd simulate`: one strategy in closed loop, without OPC-UA."""

import argparse

from ehubd.cli.study_options import CONTROLLERS, add_study_arguments, run_document, run_study, study_site


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--strategy", choices=CONTROLLERS, help="the controller (default: the site's)")
    add_study_arguments(parser)


def run(args: argparse.Namespace) -> int:
    site = study_site(args)
    strategy = args.strategy or site.control.strategy
    return run_study(args, site, [strategy], lambda runs: {"strategy": strategy} | run_document(runs[0]))
