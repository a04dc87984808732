"""`ehubd hil`: serve the emulator alone, or run the commissioning scenarios against it."""

import argparse
import asyncio
import signal
import sys
from datetime import datetime
from pathlib import Path
from urllib.parse import urlsplit

from pydantic import ValidationError

from ehubd.cli.common import add_site
from ehubd.clock import Clock
from ehubd.config.channels import require_points
from ehubd.config.opcua import OpcUa
from ehubd.config.site import Site, load_site, site_path
from ehubd.errors import InputError
from ehubd.field.certificates import fingerprints, read_certificates, read_key
from ehubd.files import read_secret
from ehubd_hil.server import Emulator, Identity, ServerSecurity, make_identity

SERVE_RECORD_SECONDS = 86400
"""Nobody reads a served plant's recording, and it must not fill the memory."""


def _seed(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"expected a whole number from 0 up, not {text}")
    return int(text)


def _date(text: str) -> datetime:
    try:
        if 1971 <= (moment := datetime.fromisoformat(text)).year <= 2200:
            return moment
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected a date such as 2021-01-15 or 2021-01-15T06:00, not {text}")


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
    serve.add_argument("--start", type=_date, metavar="DATE", help="the plant's local date (default: now)")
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


def run(args: argparse.Namespace) -> int:
    site = load_site(args.site)
    require_points(site, site_path(args.site))
    asyncio.run(_serve(site, args))
    return 0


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
