"""`ehubd export`: write the journal as CSV."""

import argparse
import sys
from pathlib import Path

from ehubd.cli.common import add_site, add_state_dir, moment
from ehubd.cli.journal_input import reading_journal
from ehubd.cli.outputs import EXPORT
from ehubd.daemon.instance import journal_path
from ehubd.errors import InputError
from ehubd.site import load_site
from ehubd.telemetry.export import cycles_csv, events_csv
from ehubd.telemetry.journal import read_cycles, read_events


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add_state_dir(parser)
    parser.add_argument(
        "--from", dest="since", metavar="TIME", help="a local date and time (default: the start)"
    )
    parser.add_argument("--to", dest="until", metavar="TIME", help="a local date and time (default: the end)")
    parser.add_argument("--events", action="store_true", help="write the events instead of the cycles")
    parser.add_argument("--output", "-o", type=Path, metavar="FILE", help="default: standard output")


def run(args: argparse.Namespace) -> int:
    site = load_site(args.site)
    path = journal_path(site, args.state_dir)
    if args.output and str(args.output.resolve()).startswith(str(path.resolve())):
        raise InputError("is the journal itself", file=args.output)
    EXPORT.require_free(args.output)
    span = (
        args.since and moment(args.since, site, "--from"),
        args.until and moment(args.until, site, "--to"),
    )
    with reading_journal(path, site) as (damage, _):
        if args.events:
            text = events_csv(read_events(path, *span, damage))
        else:
            text = cycles_csv(read_cycles(path, *span, damage))
    if args.output:
        EXPORT.write(args.output, text)
    else:
        sys.stdout.write(text)
    return 0
