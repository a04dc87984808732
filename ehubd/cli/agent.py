"""`ehubd agent`: the daemon for one owner's part of a networked site."""

import argparse
import asyncio
from pathlib import Path

from ehubd.cli.common import add_log_level, add_state_dir
from ehubd.daemon.agent import agent_daemon
from ehubd.telemetry.logs import configure_logging


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", metavar="SITE", type=Path, help="an owner's site file from `ehubd split`")
    add_state_dir(parser)
    add_log_level(parser)


def run(args: argparse.Namespace) -> int:
    configure_logging(args.log_level)
    asyncio.run(agent_daemon(args.site, state_dir=args.state_dir).run())
    return 0
