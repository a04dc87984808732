"""`ehubd check`: validate a site file and, with --connect, every point in it."""

import argparse
import asyncio
import os
import sys
from dataclasses import asdict
from datetime import datetime
from math import isfinite
from pathlib import Path

from ehubd.cli.check.weeks import print_timetables, timetables
from ehubd.cli.common import add_json, add_site, print_json, print_table
from ehubd.devices.paper import caveat
from ehubd.errors import InputError, RunError
from ehubd.field.connection import ConnectionLost
from ehubd.field.opcua.security import check_security
from ehubd.field.opcua.survey import Survey, survey
from ehubd.files import secret_path
from ehubd.forecast import Forecaster
from ehubd.site import Site, load_site, site_path
from ehubd.telemetry.logs import configure_logging
from ehubd.telemetry.model_advice import guessed
from ehubd.wiring import outputs, require_distinct_nodes, require_points, sensors


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument(
        "--connect", action="store_true", help="read every point and test its type and access"
    )
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    site = load_site(args.site)
    hindrance = _why_it_cannot_run(site, site_path(args.site), strict=args.connect)
    for note in Forecaster(site).check():
        print(f"note: {note}", file=sys.stderr)
    if (warning := caveat(site.control)) and outputs(site):
        print(f"warning: {warning}", file=sys.stderr)
    guesses = [name for name, building in site.buildings.items() if building.model_is_guessed]
    for name in guesses:
        print(
            f"note: {guessed(name)} After a week of recording, run `ehubd identify --site`.", file=sys.stderr
        )
    weeks = timetables(site, datetime.now(site.zone_info).date())
    counts = {
        "hubs": len(site.hubs),
        "buildings": len(site.buildings),
        "zones": sum(len(building.zones) for building in site.buildings.values()),
        "sensors": len(sensors(site)),
        "actuators": len(outputs(site)),
    }
    found = _survey(site) if args.connect else Survey([], {})
    failed = sum(bool(finding.problem) for finding in found.findings)
    if args.json:
        points = [asdict(f) | {"value": f.value if isfinite(f.value or 0) else None} for f in found.findings]
        about = {"site": site.name, "mode": site.mode, "ok": not failed, "runnable": not hindrance}
        more = {"points": points, "guessed_models": guesses, "timetables": [asdict(table) for table in weeks]}
        print_json({**about, **counts, **more})
    else:
        contents = ", ".join(f"{count} {what[:-1] if count == 1 else what}" for what, count in counts.items())
        print(f"{site.name} is valid, in {site.mode} mode: {contents}.")
        if hindrance:
            print(f"`ehubd run` cannot run it yet: {hindrance}.")
        elif site.network:
            print("It is one owner's part, so run it with `ehubd agent`.")
        print_timetables(weeks)
        if args.connect:
            _print_survey(site, found, failed)
    return int(failed > 0)


def _why_it_cannot_run(site: Site, path: Path, *, strict: bool) -> str:
    """Raise InputError where `run` would. But of a file that is not meant to run yet, say what it lacks."""
    uncertified = not strict and _awaits_certificates(site)
    if site.opcua and not uncertified:
        check_security(site.opcua)
    if strict:
        require_points(site, path)
    elif site.opcua and (sensors(site) or outputs(site)):
        require_points(site, path, "names only some of its points, and `ehubd run`")
    else:
        require_distinct_nodes(site, path)
        try:
            require_points(site, path, "it can be simulated, but the daemon")
        except InputError as error:
            return error.cause
    return "make its certificates with `ehubd certificate`, and then with --pin" if uncertified else ""


def _awaits_certificates(site: Site) -> bool:
    """Say whether a site is as `ehubd init` leaves it for a PLC on another machine: with none made yet."""
    security = site.opcua.security if site.opcua else None
    if security is None or security.server_certificate is None or site.mode != "shadow":
        return False
    files = (security.certificate, secret_path(security.private_key), security.server_certificate)
    return not any(map(os.path.lexists, files))


def _survey(site: Site) -> Survey:
    configure_logging("error")
    try:
        return asyncio.run(survey(site))
    except ConnectionLost as error:
        raise RunError(f"cannot connect to {error}") from None


def _print_survey(site: Site, found: Survey, failed: int) -> None:
    rows = [
        (
            f.key,
            f.purpose,
            "" if f.value is None else f"{f.value:g}",
            f"{f.node}: {f.problem}" if f.problem else "ok",
        )
        for f in found.findings
    ]
    print_table([("point", "purpose", "value", "result"), *rows], left=4)
    print(f"{len(rows) - failed} of {len(rows)} points are in order.")
    if site.opcua and (
        unpinned := {i: uri for i, uri in found.namespaces.items() if i not in site.opcua.namespaces}
    ):
        entries = ", ".join(f'{index}: "{uri}"' for index, uri in unpinned.items())
        print(f"A namespace's index can move. To follow it, add under opcua:\n  namespaces: {{{entries}}}")
