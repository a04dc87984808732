"""The server's certificate, and its check of who connects."""

import hmac
import ipaddress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

from asyncua import Server, ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.user_managers import UserManager
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding

APPLICATION_URI = "urn:ehubd:emulator"
_POLICIES = [
    ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
    ua.SecurityPolicyType.Aes128Sha256RsaOaep_SignAndEncrypt,
    ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
]


@dataclass(frozen=True, repr=False)
class Identity:
    """A certificate with its private key."""

    certificate: x509.Certificate
    key: rsa.RSAPrivateKey


def make_identity(host: str, *, issuer: Identity | None = None, authority: bool = False) -> Identity:
    """Make a server's identity for a year, self-signed unless it has an issuer; or else an authority's."""
    key, now = rsa.generate_private_key(65537, 2048), datetime.now(UTC)
    subject = x509.Name.from_rfc4514_string(
        "CN=ehubd emulator authority" if authority else "CN=ehubd emulator"
    )
    address: x509.GeneralName
    try:
        address = x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        address = x509.DNSName(host.encode("idna").decode())
    builder = x509.CertificateBuilder(
        issuer_name=issuer.certificate.subject if issuer else subject,
        subject_name=subject,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
    )
    builder = builder.not_valid_before(now - timedelta(days=1)).not_valid_after(now + timedelta(days=365))
    names = x509.SubjectAlternativeName([x509.UniformResourceIdentifier(APPLICATION_URI), address])
    builder = builder.add_extension(names, False).add_extension(x509.BasicConstraints(authority, None), True)
    return Identity(builder.sign(issuer.key if issuer else key, hashes.SHA256()), key)


@dataclass(frozen=True)
class ServerSecurity:
    """SignAndEncrypt only, for one client. With neither kind of user the login is anonymous."""

    identity: Identity
    client_certificate: x509.Certificate
    user: str | None = None
    password: str = field(default="", repr=False)
    user_certificate: x509.Certificate | None = None


class _Login(UserManager):
    def __init__(self, security: ServerSecurity) -> None:
        self._security = security

    def get_user(
        self,
        iserver: object,
        username: str | None = None,
        password: str | None = None,
        certificate: bytes | None = None,
    ) -> User | None:
        """`certificate` is the user's for a certificate login, and otherwise the secure channel's."""
        wanted = self._security
        known = (wanted.user_certificate or wanted.client_certificate).public_bytes(Encoding.DER)
        matches = hmac.compare_digest((password or "").encode(), wanted.password.encode())
        return User(UserRole.User) if certificate == known and username == wanted.user and matches else None


def configure(server: Server, security: ServerSecurity | None) -> None:
    """Offer exactly one kind of link and login; asyncua by itself offers all and checks nothing."""
    if security is None:
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.set_identity_tokens([ua.AnonymousIdentityToken])
        return

    async def check_client(certificate: x509.Certificate, _: ua.ApplicationDescription) -> None:
        if certificate != security.client_certificate:
            raise ServiceError(ua.StatusCodes.BadCertificateUntrusted)

    server.iserver.certificate = security.identity.certificate
    server.iserver.private_key = security.identity.key
    server.iserver.user_manager = _Login(security)
    server.set_certificate_validator(check_client)
    server.set_security_policy(_POLICIES)
    without_certificate = ua.UserNameIdentityToken if security.user else ua.AnonymousIdentityToken
    server.set_identity_tokens([ua.X509IdentityToken if security.user_certificate else without_certificate])
