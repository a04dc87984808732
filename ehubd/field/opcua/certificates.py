"""Read, make and judge the X.509 certificates of an OPC-UA link."""

import ipaddress
import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TypeVar
from urllib.parse import quote

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from ehubd.errors import InputError
from ehubd.files import decode, secret_path

MAX_FILE_BYTES = 4 * 2**20
KEY_BITS = 2048
"""The one size that all three security policies and small PLCs accept."""

T = TypeVar("T")

_PEM_BLOCK = re.compile(r"-----BEGIN ([A-Z0-9 ]{1,40})-----\n(?:(?!-----).*\n)*-----END \1-----")


def _read(path: Path, kind: str, label: str, der: Callable[[bytes], T], pem: Callable[[bytes], T]) -> list[T]:
    """Read a DER file, or each PEM block whose label ends as given, whatever the file's suffix."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", file=path) from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"is too large for a {kind}: the limit is {MAX_FILE_BYTES >> 20} MiB", file=path)
    try:
        if data[:1] == b"\x30" and data[1:2] >= b"\x80":
            return [der(data)]
        text = "\n".join(filter(None, map(str.strip, decode(data, path).split("\n"))))
        if found := [pem(block[0].encode()) for block in _PEM_BLOCK.finditer(text) if label in block[1]]:
            return found
    except TypeError:
        cause = "is protected by a passphrase; remove it with `openssl pkey`, and restrict the file instead"
        raise InputError(cause, file=path) from None
    except (ValueError, InputError, UnsupportedAlgorithm, x509.InvalidVersion):
        pass
    raise InputError(f"holds no {kind} in PEM or DER form", file=path)


def read_certificates(path: Path) -> list[x509.Certificate]:
    """Read one or more certificates."""
    loaders = x509.load_der_x509_certificate, x509.load_pem_x509_certificate
    return _read(path, "certificate", "CERTIFICATE", *loaders)


def read_revocations(path: Path) -> list[x509.CertificateRevocationList]:
    """Read one or more revocation lists."""
    return _read(path, "revocation list", "CRL", x509.load_der_x509_crl, x509.load_pem_x509_crl)


def read_key(path: Path) -> rsa.RSAPrivateKey:
    """Read a private key from the systemd credential of the file's name, or else from the file."""
    # The key is the operator's own, and validating its primes would stall the fast loop at each connect.
    key = _read(
        path := secret_path(path),
        "private key",
        "PRIVATE KEY",
        lambda data: serialization.load_der_private_key(data, None, unsafe_skip_rsa_key_validation=True),
        lambda data: serialization.load_pem_private_key(data, None, unsafe_skip_rsa_key_validation=True),
    )[0]
    if not isinstance(key, rsa.RSAPrivateKey) or not 2048 <= key.key_size <= 4096:
        raise InputError("must be an RSA key of 2048 to 4096 bits", file=path)
    return key


def encoded(item: x509.Certificate | rsa.RSAPrivateKey, path: Path) -> bytes:
    """Return a certificate or key as DER if the path ends in .der or .cer, and else as PEM."""
    binary = path.suffix.lower() in (".der", ".cer")
    encoding = serialization.Encoding.DER if binary else serialization.Encoding.PEM
    if isinstance(item, x509.Certificate):
        return item.public_bytes(encoding)
    return item.private_bytes(encoding, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())


def fingerprints(certificate: x509.Certificate) -> dict[str, str]:
    """Return the SHA-256 fingerprint, and the SHA-1 thumbprint that most PLC tools show."""
    return {kind.name: certificate.fingerprint(kind).hex() for kind in (hashes.SHA256(), hashes.SHA1())}


def _other_names(certificate: x509.Certificate) -> x509.SubjectAlternativeName:
    try:
        return certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except x509.ExtensionNotFound:
        return x509.SubjectAlternativeName([])


def application_uri(certificate: x509.Certificate) -> str | None:
    """Return the URI by which a certificate names its OPC-UA application."""
    return next(iter(_other_names(certificate).get_values_for_type(x509.UniformResourceIdentifier)), None)


def make_key() -> rsa.RSAPrivateKey:
    """Make a private key."""
    return rsa.generate_private_key(public_exponent=65537, key_size=KEY_BITS)


def make_certificate(key: rsa.RSAPrivateKey, name: str, host: str, days: float) -> x509.Certificate:
    """Make a self-signed OPC-UA application certificate, valid from yesterday for PLCs whose clock lags."""
    now, public = datetime.now(UTC), key.public_key()
    host = re.sub(r"[^A-Za-z0-9.-]", "-", host)
    common_name = f"ehubd {name}".encode()[:64].decode(errors="ignore")
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common_name)])
    names = [x509.UniformResourceIdentifier(f"urn:{host}:ehubd:{quote(name, safe='')}"), x509.DNSName(host)]
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_agreement=False,
        key_cert_sign=True,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    purposes = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH])
    return (
        x509.CertificateBuilder(subject, subject, public, x509.random_serial_number())
        .not_valid_before(now - timedelta(days=1))
        .not_valid_after(now + timedelta(days=days))
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(purposes, critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(public), critical=False)
        .sign(key, hashes.SHA256())
    )


def is_authority(certificate: x509.Certificate) -> bool:
    """Say whether a certificate may issue others."""
    return any(isinstance(e.value, x509.BasicConstraints) and e.value.ca for e in certificate.extensions)


def _issued_by(certificate: x509.Certificate, authority: x509.Certificate) -> bool:
    try:
        certificate.verify_directly_issued_by(authority)
    except (ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm):
        return False
    return is_authority(authority)


def _in_date(certificate: x509.Certificate) -> bool:
    return certificate.not_valid_before_utc <= datetime.now(UTC) <= certificate.not_valid_after_utc


def _names_host(certificate: x509.Certificate, host: str) -> bool:
    names = _other_names(certificate)
    try:
        if ipaddress.ip_address(host) in names.get_values_for_type(x509.IPAddress):
            return True
    except ValueError:
        pass
    return host.lower() in map(str.lower, names.get_values_for_type(x509.DNSName))


def objection(
    certificate: x509.Certificate,
    host: str,
    authorities: Sequence[x509.Certificate],
    revocations: Sequence[x509.CertificateRevocationList],
) -> str | None:
    """Say why a server's certificate is not to be trusted, or return None if it is."""
    issuers = [authority for authority in authorities if _issued_by(certificate, authority)]
    if not issuers:
        return "was not issued by the certificate_authority"
    if not any(map(_in_date, issuers)):
        return "comes from an authority whose own certificate is out of date"
    if not _in_date(certificate):
        start, end = certificate.not_valid_before_utc, certificate.not_valid_after_utc
        return f"is valid only from {start:%Y-%m-%d} to {end:%Y-%m-%d}"
    for revoked in revocations:
        for link in (certificate, *issuers):
            entry = revoked.get_revoked_certificate_by_serial_number(link.serial_number)
            if entry is not None and revoked.issuer == link.issuer:
                return "has been revoked"
    for extension in certificate.extensions:
        purposes = extension.value
        if isinstance(purposes, x509.ExtendedKeyUsage) and ExtendedKeyUsageOID.SERVER_AUTH not in purposes:
            return "was not issued for a server"
    return None if _names_host(certificate, host) else f"was not issued for the host {host}"
