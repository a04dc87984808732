"""`ehubd report`: what the journal says that a period cost and saved."""

import argparse
import sys
from pathlib import Path

from ehubd.cli.common import (
    add_json,
    add_site,
    add_state_dir,
    moment,
    print_json,
    print_table,
)
from ehubd.cli.journal_input import reading_journal
from ehubd.cli.outputs import REPORT
from ehubd.daemon.instance import journal_path
from ehubd.errors import InputError
from ehubd.site import load_site
from ehubd.telemetry.accounts import page
from ehubd.telemetry.accounts.account import account_of
from ehubd.telemetry.accounts.records import read_records
from ehubd.telemetry.report import render

DEFAULT_PAGE = Path("report.html")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add_state_dir(parser)
    add = parser.add_argument
    add("--from", dest="since", metavar="TIME", help="a local date, or date and time (default: the start)")
    add("--to", dest="until", metavar="TIME", help="the first moment after the period (default: the end)")
    add(
        "--report",
        "--output",
        "-o",
        type=Path,
        metavar="FILE",
        help=f"the page to write (default: {DEFAULT_PAGE}, but none with --json)",
    )
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    site = load_site(args.site)
    since, until = (
        moment(text, site, option) if text else None
        for text, option in ((args.since, "--from"), (args.until, "--to"))
    )
    if since and until and since >= until:
        raise InputError("--to must be later than --from; for one day, name the next day in --to")
    output: Path | None = args.report or (None if args.json else DEFAULT_PAGE)
    REPORT.require_free(output, "name another file with --report")
    path = journal_path(site, args.state_dir)
    with reading_journal(path, site) as (damage, visits):
        records = read_records(site, path, damage, visits)
        skipped = damage.news()
    try:
        account = account_of(site, records, since, until)
    except InputError as error:
        raise InputError(error.cause, file=path) from None
    warnings = list(page.warnings(site, account))
    if skipped:
        warnings.append(f"{path}: {skipped}")
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    if output:
        REPORT.write(output, render(page.owner_report(site, account)))
    if args.json:
        about = {"site": site.name, "currency": site.tariff.currency}
        print_json(about | account.as_json() | {"warnings": warnings, "report": output and str(output)})
        return 0
    print(f"{site.name}, {page.period_in_words(site, account)}\n{page.control_in_words(account)}\n")
    figures = page.headline(site, account).items
    print_table([(one.label, f"{one.value} {one.unit}", one.detail) for one in figures], left=3)
    print(f"\n{page.saving_in_words(site, account)}\nReport: {output}")
    return 0
