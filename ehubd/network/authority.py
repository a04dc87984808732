"""The site's own certificate authority, and the certificates by which the broker knows its clients."""

import hashlib
import ipaddress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from ehubd.errors import InputError
from ehubd.files import read_text

VALID = timedelta(days=3650)
BACKDATED = timedelta(days=7)
"""For machines whose clock lags."""

_CLIENT, _SERVER = ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH

Key = ec.EllipticCurvePrivateKey


def kept_or_new_key(path: Path) -> Key:
    """Return the key in a file, or a new one if there is no such file."""
    if not path.exists():
        return ec.generate_private_key(ec.SECP256R1())
    try:
        if isinstance(key := serialization.load_pem_private_key(read_text(path, 2**16).encode(), None), Key):
            return key
    except (ValueError, TypeError, UnsupportedAlgorithm):
        pass
    raise InputError("is not a key that `ehubd split` wrote", file=path)


def key_text(key: Key) -> str:
    """Return a key as PEM."""
    form = serialization.PrivateFormat.PKCS8
    return key.private_bytes(serialization.Encoding.PEM, form, serialization.NoEncryption()).decode()


def login(key: Key) -> str:
    """Return the NATS user of a key. It follows from the key, so replacing a key shuts the old one out."""
    point = key.public_key().public_bytes(
        serialization.Encoding.X962, serialization.PublicFormat.CompressedPoint
    )
    return f"{hashlib.sha256(point).hexdigest()[:32]}@ehubd.invalid"


def expiry(path: Path) -> datetime | None:
    """Return when the PEM certificate in a file expires, if it can be read."""
    try:
        return x509.load_pem_x509_certificate(read_text(path, 2**20).encode()).not_valid_after_utc
    except (InputError, ValueError):
        return None


class Authority:
    """Issues certificates as PEM."""

    def __init__(self, key: Key, name: str = "ehubd authority") -> None:
        self.key = key
        self._name = _name(name)
        builder = self._builder(self._name, key, authority=True)
        self.certificate = self._signed(builder)

    def client(self, key: Key, word: str) -> str:
        """Certify the login of an owner or a coordinator."""
        return self._issue(key, word, x509.RFC822Name(login(key)), [_CLIENT])

    def server(self, key: Key, host: str) -> str:
        """Certify the broker under the name or address that its clients use."""
        return self._issue(key, "ehubd broker", _host_name(host), [_SERVER])

    def node(self, key: Key, host: str) -> str:
        """Certify a node of a cluster to the others, which it both calls and answers."""
        return self._issue(key, "ehubd node", _host_name(host), [_SERVER, _CLIENT])

    def _issue(self, key: Key, word: str, name: x509.GeneralName, uses: list[x509.ObjectIdentifier]) -> str:
        builder = self._builder(_name(word), key, authority=False)
        builder = builder.add_extension(x509.SubjectAlternativeName([name]), critical=False)
        return self._signed(builder.add_extension(x509.ExtendedKeyUsage(uses), critical=False))

    def _builder(self, subject: x509.Name, key: Key, *, authority: bool) -> x509.CertificateBuilder:
        now, public = datetime.now(UTC), key.public_key()
        unused = ("content_commitment", "key_encipherment", "data_encipherment", "key_agreement", "crl_sign")
        usage = dict.fromkeys((*unused, "encipher_only", "decipher_only"), False)
        issuer = x509.AuthorityKeyIdentifier.from_issuer_public_key(self.key.public_key())
        return (
            x509.CertificateBuilder(
                self._name, subject, public, x509.random_serial_number(), now - BACKDATED, now + VALID
            )
            .add_extension(x509.BasicConstraints(ca=authority, path_length=None), critical=True)
            .add_extension(
                x509.KeyUsage(digital_signature=True, key_cert_sign=authority, **usage), critical=True
            )
            .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)
            .add_extension(issuer, critical=False)
        )

    def _signed(self, builder: x509.CertificateBuilder) -> str:
        return builder.sign(self.key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM).decode()


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)


def _name(text: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, text)])
