"""`ehubd hil`: serve the emulator alone, or run the commissioning scenarios against it."""

import argparse
import asyncio
import os
import signal
import sys
from pathlib import Path
from urllib.parse import urlsplit

from pydantic import ValidationError

from ehubd.cli.common import (
    PLANT_YEARS,
    add_json,
    add_site,
    date_within,
    print_json,
    print_table,
)
from ehubd.cli.outputs import JUNIT, REPORT, require_two_files
from ehubd.clock import Clock
from ehubd.config.opcua import OpcUa
from ehubd.errors import InputError
from ehubd.field.opcua.certificates import fingerprints, read_certificates, read_key
from ehubd.files import is_stream, read_secret
from ehubd.site import Site, load_site, site_path
from ehubd.telemetry.report import render
from ehubd.wiring import require_points
from ehubd_hil.rig.safeguards import SAFEGUARDS
from ehubd_hil.scenarios import reports
from ehubd_hil.scenarios.runner import run_scenarios
from ehubd_hil.scenarios.script import load_scenarios, shipped_files
from ehubd_hil.server import Emulator, Identity, ServerSecurity, make_identity

DEFAULT_REPORT = Path("hil-report.html")
SERVE_RECORD_SECONDS = 86400
"""Nobody reads a served plant's recording, and it must not fill the memory."""


def _seed(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"expected a whole number from 0 up, not {text}")
    return int(text)


def _jobs(text: str) -> int:
    if not text.isdecimal() or not 1 <= int(text) <= 256:
        raise argparse.ArgumentTypeError(f"expected a whole number from 1 to 256, not {text}")
    return int(text)


def _endpoint(text: str) -> str:
    try:
        return OpcUa(endpoint=text, allow_unencrypted=True).endpoint
    except ValidationError:
        raise argparse.ArgumentTypeError("expected an address such as opc.tcp://127.0.0.1:4840") from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")
    serve = actions.add_parser("serve", help="serve the emulated plant over OPC-UA, on the real clock")
    add_site(serve)
    serve.add_argument("--seed", type=_seed, default=0, help="of the plant and its weather (default: 0)")
    serve.add_argument(
        "--start", type=date_within(PLANT_YEARS), metavar="DATE", help="the plant's local date (default: now)"
    )
    serve.add_argument(
        "--endpoint",
        type=_endpoint,
        metavar="URL",
        help="where to listen (default: the site's endpoint, if it is on loopback)",
    )
    serve.add_argument(
        "--certificate",
        nargs=2,
        type=Path,
        metavar=("FILE", "KEY"),
        help="the server's certificate and key, for a site with security (default: new ones)",
    )

    test = actions.add_parser("test", help="run the commissioning scenarios against the real daemon")
    add_site(test)
    test.add_argument(
        "--scenario", action="append", metavar="NAME", help="run only these; * matches any text"
    )
    test.add_argument("--file", action="append", type=Path, help="run this file's scenarios, not the shipped")
    test.add_argument("--list", action="store_true", help="list the scenarios, and run none")
    test.add_argument("--seed", type=_seed, default=0, help="of the plant and its weather (default: 0)")
    test.add_argument("--jobs", type=_jobs, metavar="N", help="scenarios at a time (default: one a core)")
    test.add_argument(
        "--report", type=Path, default=DEFAULT_REPORT, metavar="FILE", help="(default: %(default)s)"
    )
    test.add_argument("--junit", type=Path, metavar="FILE", help="(default: the report's name with .xml)")
    test.add_argument(
        "--without",
        action="append",
        default=[],
        choices=SAFEGUARDS,
        metavar="SAFEGUARD",
        help="break a safeguard on purpose, to see a scenario fail: %(choices)s",
    )
    add_json(test)


def run(args: argparse.Namespace) -> int:
    site = load_site(args.site)
    require_points(site, site_path(args.site))
    if args.action == "test":
        # End on SIGTERM as on Ctrl-C, so that no worker, daemon or temporary folder is left behind.
        previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            return _test(site.changed({"trial": None}), args)  # scenarios need ehubd in control
        finally:
            signal.signal(signal.SIGTERM, previous)
    asyncio.run(_serve(site, args))
    return 0


def _test(site: Site, args: argparse.Namespace) -> int:
    scenarios = load_scenarios(site, args.file or shipped_files(), args.scenario or ["*"])
    if args.list:
        if args.json:
            print_json({"scenarios": [{"name": name, "about": s.about} for name, s in scenarios.items()]})
        else:
            print_table([(name, scenario.about) for name, scenario in scenarios.items()], left=2)
        return 0
    REPORT.require_free(args.report, "name another file with --report")
    junit = args.junit or (DEFAULT_REPORT if is_stream(args.report) else args.report).with_suffix(".xml")
    JUNIT.require_free(junit, "name another file with --junit")
    require_two_files(args.report, junit, "--report and --junit")
    by_name, width = {}, max(map(len, scenarios))
    for result in run_scenarios(site, scenarios, args.seed, args.without, args.jobs or os.cpu_count() or 1):
        by_name[result.name] = result
        word = "skip" if result.skipped else "pass" if result.passed else "FAIL"
        line = f"{word}  {result.name:{width}}  {result.seconds:5.1f} s  {reports.why(result)}"
        print(line.rstrip(), file=sys.stderr if args.json else sys.stdout, flush=True)
    results = [by_name[name] for name in scenarios]
    JUNIT.write(junit, reports.as_junit(site, results))
    REPORT.write(args.report, render(reports.as_report(site, results, args.without)))
    for warning in reports.warnings(site):
        print(warning, file=sys.stderr)
    if args.json:
        print_json(reports.as_json(site, results))
    else:
        total = ", ".join(f"{count} {word}" for word, count in reports.counts(results).items())
        print(f"{total}. Reports: {args.report} and {junit}")
    return 0 if all(result.passed for result in results) else 1


def _server_security(opcua: OpcUa, args: argparse.Namespace) -> ServerSecurity | None:
    """Admit exactly the client and the login that the site file names."""
    if (client := opcua.security) is None:
        if args.certificate:
            raise InputError("--certificate needs a site with opcua.security", file=site_path(args.site))
        return None
    if args.certificate:
        identity = Identity(read_certificates(args.certificate[0])[0], read_key(args.certificate[1]))
        if identity.certificate.public_key() != identity.key.public_key():
            raise InputError(f"is not the key of {args.certificate[0]}", file=args.certificate[1])
    else:
        identity = make_identity(urlsplit(args.endpoint or opcua.endpoint).hostname or "")
    return ServerSecurity(
        identity,
        read_certificates(client.certificate)[0],
        client.user,
        read_secret(client.password_file) if client.password_file else "",
        read_certificates(client.user_certificate)[0] if client.user_certificate else None,
    )


async def _serve(site: Site, args: argparse.Namespace) -> None:
    assert site.opcua
    stop, clock = asyncio.Event(), Clock()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    security = _server_security(site.opcua, args)
    async with Emulator(
        site,
        clock,
        seed=args.seed,
        start=args.start and args.start.replace(tzinfo=args.start.tzinfo or site.zone_info),
        security=security,
        endpoint=args.endpoint,
        record_seconds=SERVE_RECORD_SECONDS,
    ) as emulator:
        if security:
            fingerprint = fingerprints(security.identity.certificate)["sha256"]
            print(f"The server's certificate has SHA-256 {fingerprint}", file=sys.stderr)
        print(f"Serving {site.name} on {emulator.endpoint}; stop with Ctrl-C", file=sys.stderr, flush=True)
        while not stop.is_set():
            await emulator.publish()
            for handover in emulator.plc.handovers:
                owner = "the client" if handover.acknowledged else "the PLC"
                print(f"{handover.key}: {owner} controls it ({handover.cause})", file=sys.stderr, flush=True)
            emulator.plc.handovers.clear()
            emulator.writes.clear()
            await clock.sleep(0.25)
