"""ehubd identify: fit a building model to trend logs or to the daemon's journal."""

import argparse
import sys
from dataclasses import asdict
from datetime import UTC, timedelta
from pathlib import Path

from tqdm import tqdm

from ehubd.cli.common import add_json, positive, print_json, print_table
from ehubd.cli.identify.hub import identify_hub
from ehubd.cli.identify.input import building_of, is_journal, read_journal, read_logs
from ehubd.cli.identify.report import build_report, by_estimator, model_text, zone_rows
from ehubd.cli.identify.site import Outcome, offer_to_site
from ehubd.cli.outputs import MODEL, REPORT, require_two_files
from ehubd.cli.series_options import add_series_arguments
from ehubd.daemon.instance import journal_path
from ehubd.errors import InputError
from ehubd.estimation.identification.assessment import Assessment, identify
from ehubd.estimation.identification.records import SHORTEST_STEP
from ehubd.site import load_site
from ehubd.telemetry.report import render


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        type=Path,
        nargs="?",
        metavar="FILE",
        help="a data file, a journal, or its folder (default: the site's journal)",
    )
    parser.add_argument(
        "--zone",
        nargs="+",
        action="extend",
        default=[],
        metavar="TEMP_COL:HEAT_COL",
        help="a zone's temperature and its heat, or its valve position; one for each zone",
    )
    parser.add_argument("--ambient", metavar="COL", help="the outdoor temperature")
    parser.add_argument("--irradiance", metavar="COL", help="the global irradiance")
    parser.add_argument(
        "--meter", metavar="COL", help="one heat meter, shared among the zones by valve position"
    )
    parser.add_argument(
        "--cooling",
        metavar="COL",
        help="1 while the pipes carry cold, where heat columns do not turn negative",
    )
    parser.add_argument(
        "--valve-kw",
        nargs="+",
        type=positive(1e6),
        metavar="KW",
        help="each zone's heat with its valve open, or one value for all (default: the site's)",
    )
    parser.add_argument(
        "--site",
        metavar="SITE",
        help="fit a building of this site, and write the model where the site finds it",
    )
    parser.add_argument("--building", metavar="NAME", help="which building of the site or the journal")
    parser.add_argument("--hub", metavar="NAME", help="fit this hub's COP and tank, and no building")
    parser.add_argument(
        "--step-minutes",
        type=positive(180),
        metavar="N",
        help="the model's step (default: the site's, or 30)",
    )
    parser.add_argument("--output", type=Path, metavar="FILE", help="write the model file")
    parser.add_argument("--report", type=Path, metavar="FILE", help="write an HTML report")
    add_json(parser)
    add_series_arguments(parser)


def run(args: argparse.Namespace) -> int:
    site = load_site(args.site) if args.site else None
    if args.file is None:
        if site is None:
            raise InputError("name a data file or a journal, or give --site to use that site's journal")
        args.file = journal_path(site)
        if not args.file.exists():
            raise InputError("there is no journal here; name the daemon's state folder", file=args.file)
    MODEL.require_free(args.output)
    REPORT.require_free(args.report)
    require_two_files(args.output, args.report, "--output and --report")
    if args.hub:
        return identify_hub(args, site)
    minutes = args.step_minutes or (site.control.step_minutes if site else 30)
    step = max(timedelta(minutes=minutes), SHORTEST_STEP)
    notes: list[str] = []
    try:
        read = read_journal if is_journal(args.file) else read_logs
        records = read(args, site, step, notes)
        if not (records.weather[:, 1] > 0).any():
            notes.append("no irradiance was given, so the model takes no account of the sun")
        for note in notes:
            print(f"note: {note}", file=sys.stderr)
        with tqdm(total=len(records.zones) + 1, desc="Fitting", disable=None, leave=False) as bar:
            result = identify(records, bar.update, site.estimator if site else None)
    except InputError as error:
        raise (InputError(error.cause, file=args.file) if str(error) == error.cause else error) from None
    if args.output:
        model = result.fit.rc_model.model(result.fit.parameters, minutes)
        MODEL.write(args.output, model_text(model, result))
    if args.report:
        report = build_report(result, args.file.name, notes, site.zone_info if site else UTC)
        REPORT.write(args.report, render(report))
    if site:
        outcome = offer_to_site(args, site, building_of(args, site), result)
    else:
        words = f"Model: {args.output}" if args.output else "Add --output FILE to save the model."
        outcome = Outcome(None, args.output, words)
    _print(args, result, outcome)
    return 0


def _print(args: argparse.Namespace, result: Assessment, outcome: Outcome) -> None:
    warnings = result.warnings
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    if args.json:
        zones = {name: asdict(zone) for name, zone in result.zones.items()}
        errors = {"rmse_k": result.rmse_k, "persistence_rmse_k": result.persistence_rmse_k}
        estimators = {"estimator": result.estimator, "rmse_by_estimator_k": result.rmse_by_estimator_k}
        model = {"site_rmse_k": outcome.site_rmse_k, "model": outcome.written and str(outcome.written)}
        print_json({**errors, **estimators, **model, "zones": zones, "warnings": warnings})
        return
    print_table(zone_rows(result), left=2)
    print(
        f"\nOn the last third, up to 12 h ahead: RMSE {result.rmse_k:.3f} K, "
        f"against {result.persistence_rmse_k:.3f} K for persistence."
    )
    print(by_estimator(result))
    print(outcome.words)
    if args.report:
        print(f"Report: {args.report}")
