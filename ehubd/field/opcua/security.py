"""Secure an OPC-UA client: SignAndEncrypt, a checked server certificate, and a login."""

import os
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import get_args
from urllib.parse import urlsplit

from asyncua import ua
from asyncua.client.client import Client
from asyncua.crypto import security_policies, uacrypto
from asyncua.ua.uaerrors import UaError
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey, RSAPublicKey

from ehubd.config.opcua import OpcUa, Policy, Security
from ehubd.errors import InputError, RunError
from ehubd.field.opcua import certificates
from ehubd.field.opcua.certificates import read_certificates
from ehubd.files import read_secret

_MODE = ua.MessageSecurityMode.SignAndEncrypt


@dataclass(frozen=True, repr=False)
class _Identity:
    certificate: x509.Certificate
    issuers: list[x509.Certificate]
    key: RSAPrivateKey


@dataclass(frozen=True, repr=False)
class _Files:
    """What the files of a `security` section hold."""

    client: _Identity
    uri: str
    user: _Identity | None
    password: str | None
    pins: list[x509.Certificate]
    authorities: list[x509.Certificate]
    revocations: list[x509.CertificateRevocationList]


def _identity(certificate_file: Path, key_file: Path) -> _Identity:
    (certificate, *issuers), key = read_certificates(certificate_file), certificates.read_key(key_file)
    if certificate.public_key() != key.public_key():
        raise InputError(f"does not belong to the private key {key_file}", file=certificate_file)
    return _Identity(certificate, issuers, key)


def _read(security: Security) -> _Files:
    for path, option in ((security.certificate, ""), (security.server_certificate, " --pin")):
        if path and not os.path.lexists(path):
            raise InputError(f"cannot be found; `ehubd certificate SITE{option}` makes it", file=path)
    client, user = _identity(security.certificate, security.private_key), None
    if (uri := certificates.application_uri(client.certificate)) is None:
        raise InputError("has no application URI among its alternative names", file=security.certificate)
    if security.user_certificate and security.user_private_key:
        user = _identity(security.user_certificate, security.user_private_key)
    password = read_secret(security.password_file) if security.password_file else None
    authorities = read_certificates(security.certificate_authority) if security.certificate_authority else []
    if authorities and not any(map(certificates.is_authority, authorities)):
        cause = "is not an authority's certificate; to pin a server's own, use server_certificate"
        raise InputError(cause, file=security.certificate_authority)
    pins = read_certificates(security.server_certificate) if security.server_certificate else []
    revocations = certificates.read_revocations(security.revocation_list) if security.revocation_list else []
    return _Files(client, uri, user, password, pins, authorities, revocations)


def check_security(opcua: OpcUa) -> None:
    """Raise InputError for a certificate, key or secret that is unreadable or mismatched. Uses no network."""
    if opcua.security:
        _read(opcua.security)


def certificate_expiry(opcua: OpcUa) -> datetime | None:
    """Return when the client's certificate, or the user's if sooner, expires; None without one."""
    if opcua.security is None:
        return None
    paths = filter(None, (opcua.security.certificate, opcua.security.user_certificate))
    try:
        return min(read_certificates(path)[0].not_valid_after_utc for path in paths)
    except InputError:  # the next connect reports it
        return None


async def server_offer(opcua: OpcUa) -> tuple[type[security_policies.SecurityPolicy], x509.Certificate]:
    """Ask the server for its best policy and its certificate. Nothing vouches for the answer yet."""
    scout = Client(opcua.endpoint, timeout=opcua.timeout_seconds)
    try:
        endpoints = await scout.connect_and_get_server_endpoints()
    finally:
        scout.disconnect_socket()
    offers = {end.SecurityPolicyUri: end.ServerCertificate for end in endpoints if end.SecurityMode == _MODE}
    names = [opcua.security.policy] if opcua.security and opcua.security.policy else get_args(Policy)
    for name in names:
        policy = getattr(security_policies, f"SecurityPolicy{name}")
        if policy.URI in offers:
            return policy, _server_certificate(offers[policy.URI])
    raise RunError(f"the server does not offer SignAndEncrypt with {' or '.join(names)}")


def _server_certificate(data: bytes | None) -> x509.Certificate:
    try:
        certificate: x509.Certificate | None = uacrypto.x509_from_der(data)
        key = certificate.public_key() if certificate else None
    except ValueError as error:
        raise RunError(f"the server's certificate cannot be read: {error}") from None
    if certificate is None or not isinstance(key, RSAPublicKey) or key.key_size < 2048:
        raise RunError("the server shows no certificate with an RSA key of at least 2048 bits")
    return certificate


def _explain_refusal(client: Client) -> None:
    """Name the usual cause of a refused channel. For node-opcua's, asyncua raises a bare AssertionError."""
    open_channel = client.open_secure_channel

    async def explained(renew: bool = False) -> None:
        try:
            await open_channel(renew)
        except (AssertionError, ConnectionError, UaError) as error:
            if renew:
                raise
            cause = "the server refused the encrypted channel; does it trust the client's certificate?"
            raise RunError(f"{cause} ({error})" if str(error) else cause) from None

    client.open_secure_channel = explained  # type: ignore[method-assign]


async def secure(client: Client, opcua: OpcUa) -> None:
    """Prepare a new client for `connect`, from the files as they are now.

    Raises InputError for a bad file, RunError for a server that is not trusted, and whatever a
    connect raises if the server cannot be reached. The channel is then keyed to the certificate
    that was checked, so only the holder of its private key can read the login.
    """
    if (security := opcua.security) is None:
        return
    files = _read(security)
    policy, server = await server_offer(opcua)
    if files.pins:
        cause = None if server in files.pins else f"is not the one pinned in {security.server_certificate}"
    else:
        host = urlsplit(opcua.endpoint).hostname or ""
        cause = certificates.objection(server, host, files.authorities, files.revocations)
    if cause:
        raise RunError(
            f"the server's certificate (SHA-256 {certificates.fingerprints(server)['sha256']}) {cause}"
        )
    own = files.client
    client.application_uri, client.name, client.description = files.uri, "ehubd", "ehubd"
    channel = policy(server, own.certificate, own.key, _MODE, host_cert_chain=own.issuers)
    client.security_policy = channel  # type: ignore[assignment]
    client.uaclient.set_security(channel)
    _explain_refusal(client)
    if files.user:
        client.user_certificate, client.user_private_key = files.user.certificate, files.user.key
        client.user_certificate_chain = files.user.issuers
    if security.user and files.password is not None:
        client.set_user(security.user)
        client.set_password(files.password)
