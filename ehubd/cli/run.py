"""`ehubd run`: the daemon."""

import argparse
import asyncio

from ehubd.cli.common import add_log_level, add_site, add_state_dir
from ehubd.daemon.lifecycle import Daemon
from ehubd.errors import InputError
from ehubd.planning.worker import Worker
from ehubd.site import Site, site_path
from ehubd.telemetry.logs import configure_logging


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add_state_dir(parser)
    add_log_level(parser)


def run(args: argparse.Namespace) -> int:
    configure_logging(args.log_level)
    path = site_path(args.site)

    def planner(site: Site, *_: object) -> Worker:
        if site.network:
            raise InputError("has a `network` section; run it with `ehubd agent`", file=path)
        return Worker()

    asyncio.run(Daemon(path, state_dir=args.state_dir, planner=planner).run())
    return 0
