"""`ehubd run`: the daemon."""

import argparse
import asyncio

from ehubd.cli.common import add_log_level, add_site, add_state_dir
from ehubd.config.site import site_path
from ehubd.daemon.service import Daemon
from ehubd.telemetry.logs import configure_logging


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add_state_dir(parser)
    add_log_level(parser)


def run(args: argparse.Namespace) -> int:
    configure_logging(args.log_level)
    asyncio.run(Daemon(site_path(args.site), state_dir=args.state_dir).run())
    return 0
