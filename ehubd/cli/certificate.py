"""`ehubd certificate`: make the client's certificate, or pin the server's."""

import argparse
import asyncio
import os
import re
import socket
import sys
from pathlib import Path

from asyncua.ua.uaerrors import UaError
from cryptography import x509

from ehubd.cli.common import add_json, add_site, positive, print_json, print_table
from ehubd.cli.outputs import CERTIFICATE, keep_copy, require_writable
from ehubd.config.opcua import OpcUa, Security, load_server_access
from ehubd.errors import InputError, RunError
from ehubd.field.opcua import certificates
from ehubd.field.opcua.security import server_offer
from ehubd.files import read_bytes, secret_path, write_atomically
from ehubd.site import site_path
from ehubd.telemetry.logs import configure_logging

_ADVICE = "name another file in opcua.security"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument(
        "--days", type=positive(36500), default=1825, help="how long a new certificate lasts (default: 1825)"
    )
    action = parser.add_mutually_exclusive_group()
    action.add_argument("--renew", action="store_true", help="replace the certificate, keeping its key")
    action.add_argument(
        "--pin",
        nargs="?",
        const="",
        metavar="FINGERPRINT",
        help="show the server's certificate; given its SHA-256 or SHA-1 fingerprint, also pin it",
    )
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    configure_logging("critical")
    site = load_server_access(site_path(args.site))
    if site.opcua.security is None:
        raise InputError("has no opcua.security section to name the certificate's files", file=args.site)
    if args.pin is None:
        certificate, path = _client(site.opcua.security, site.name, args.days, renew=args.renew)
    else:
        certificate, path = _pin(site.opcua, site.opcua.security, args.pin)
    facts = {
        "file": path and str(path),
        "subject": certificate.subject.rfc4514_string(),
        "application_uri": certificates.application_uri(certificate),
        "expires": certificate.not_valid_after_utc.isoformat(),
        **certificates.fingerprints(certificate),
    }
    if args.json:
        print_json(facts)
    else:  # a server that is not yet trusted chose some of this text
        rows = [(key, "".join(filter(str.isprintable, value))) for key, value in facts.items() if value]
        print_table(rows, left=2)
    return 0


def _client(
    security: Security, name: str, days: float, *, renew: bool
) -> tuple[x509.Certificate, Path | None]:
    path, key_path = security.certificate, security.private_key
    if path.resolve() == key_path.resolve():
        raise InputError("is named for both certificate and private_key; give each its own file", file=path)
    if os.path.lexists(path) and not renew:
        print("The certificate exists and stays as it is; --renew replaces it.", file=sys.stderr)
        return certificates.read_certificates(path)[0], path
    CERTIFICATE.require_free(path, _ADVICE)
    if os.path.lexists(path) or os.path.lexists(secret_path(key_path)):
        key = certificates.read_key(key_path)
    else:
        require_writable(key_path)
        write_atomically(key_path, certificates.encoded(key := certificates.make_key(), key_path), mode=0o600)
    certificate = certificates.make_certificate(key, name, socket.gethostname(), days)
    _save(certificate, path)
    print("Add this certificate to the server's list of trusted clients.", file=sys.stderr)
    return certificate, path


def _pin(opcua: OpcUa, security: Security, fingerprint: str) -> tuple[x509.Certificate, Path | None]:
    wanted = re.sub(r"[\s:\-\u200e]", "", fingerprint).lower()  # Windows copies a U+200E along with it
    if fingerprint and not re.fullmatch(r"[0-9a-f]{40}|[0-9a-f]{64}", wanted):
        raise InputError("--pin expects a fingerprint of 64 (SHA-256) or 40 (SHA-1) hexadecimal digits")
    if wanted and security.server_certificate is None:
        raise InputError("--pin needs opcua.security.server_certificate to name the file")
    try:
        _, certificate = asyncio.run(server_offer(opcua))
    except (OSError, UaError) as error:
        raise RunError(f"{opcua.endpoint} cannot be reached: {str(error) or 'no answer'}") from None
    if not wanted or security.server_certificate is None:
        print("Compare a fingerprint with the PLC's own, then give it to --pin.", file=sys.stderr)
        return certificate, None
    if wanted not in certificates.fingerprints(certificate).values():
        raise RunError("the server's certificate has another fingerprint; nothing was pinned")
    _save(certificate, security.server_certificate)
    return certificate, security.server_certificate


def _save(certificate: x509.Certificate, path: Path) -> None:
    """Write a certificate, and keep the one that it replaces."""
    CERTIFICATE.require_free(path, _ADVICE)
    content = certificates.encoded(certificate, path)
    if path.is_file() and read_bytes(path, certificates.MAX_FILE_BYTES) != content:
        print(f"The previous file is kept as {keep_copy(path)}.", file=sys.stderr)
    CERTIFICATE.write(path, content)
