"""`ehubd coordinator`: update prices for a networked site, or stand by to do so."""

import argparse
import asyncio
from pathlib import Path

from ehubd.cli.common import add_log_level
from ehubd.daemon.coordinator_service import CoordinatorService
from ehubd.telemetry.logs import configure_logging


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", type=Path, help="coordinator.yaml from `ehubd split`")
    add_log_level(parser)


def run(args: argparse.Namespace) -> int:
    configure_logging(args.log_level)
    asyncio.run(CoordinatorService(args.file).run())
    return 0
