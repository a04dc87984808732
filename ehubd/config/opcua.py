"""The site file's `opcua` section: where the server is and how the link is secured."""

import ipaddress
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from ehubd.config.documents import read_yaml, validate
from ehubd.config.schema import Invalid, LocalPath, Name, Named, Positive, Section

Policy = Literal["Aes256Sha256RsaPss", "Aes128Sha256RsaOaep", "Basic256Sha256"]

_NEEDS = (
    ("user", "password_file"),
    ("password_file", "user"),
    ("user_certificate", "user_private_key"),
    ("user_private_key", "user_certificate"),
    ("revocation_list", "certificate_authority"),
)


def is_loopback(host: str) -> bool:
    """Say whether a host name or address stays on this machine, without looking it up."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _endpoint(url: str) -> str:
    parts = urlsplit(url)
    if "@" in url:
        raise ValueError("must hold no user or password; see opcua.security")
    if parts.scheme != "opc.tcp" or not parts.hostname or not parts.port:
        raise ValueError("expected an address such as opc.tcp://127.0.0.1:4840")
    return url


class Security(Section):
    """SignAndEncrypt, which server to trust, and who logs in. With no user the login is anonymous."""

    certificate: LocalPath
    private_key: LocalPath
    server_certificate: LocalPath | None = None
    """Accept only a server that has a certificate in this file."""
    certificate_authority: LocalPath | None = None
    """Accept a server whose certificate was issued, for the endpoint's host, by one in this file."""
    revocation_list: LocalPath | None = None
    policy: Policy | None = None
    """Default: the first of these policies that the server offers."""
    user: Name | None = None
    password_file: LocalPath | None = None
    user_certificate: LocalPath | None = None
    user_private_key: LocalPath | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not (self.server_certificate or self.certificate_authority):
            raise Invalid("is required, unless you give certificate_authority", "server_certificate")
        for one, other in (("server_certificate", "certificate_authority"), ("user", "user_certificate")):
            if getattr(self, one) and getattr(self, other):
                raise Invalid(f"cannot be combined with {one}; keep one of them", other)
        for given, needed in _NEEDS:
            if getattr(self, given) and not getattr(self, needed):
                raise Invalid(f"needs {needed} beside it", given)
        return self


class OpcUa(Section):
    """The link to the PLC."""

    endpoint: Annotated[str, AfterValidator(_endpoint)]
    namespaces: Named[str] = Field(default_factory=dict)
    """By the index that node ids in this file use, the namespace's URI. It is resolved at each connect."""
    timeout_seconds: Positive = 4
    security: Security | None = None
    allow_unencrypted: bool = False
    """Permit a link with no `security` to leave this machine."""

    @property
    def on_loopback(self) -> bool:
        return is_loopback(urlsplit(self.endpoint).hostname or "")

    @model_validator(mode="after")
    def _is_safe(self) -> Self:
        for index in self.namespaces:
            if not index.isdecimal():
                raise Invalid("expected a namespace index, such as 2", "namespaces", index)
        if not (self.security or self.allow_unencrypted or self.on_loopback):
            cause = (
                "leaves this machine unencrypted; add `security`, or opt in with `allow_unencrypted: true`"
            )
            raise Invalid(cause, "endpoint")
        return self


class ServerAccess(Section):
    """As much of a site file as it takes to reach the server."""

    name: Name = "ehubd"
    opcua: OpcUa


def load_server_access(path: Path) -> ServerAccess:
    """Read only `name` and `opcua`, so that a server can be explored before the rest is written."""
    document = read_yaml(path)
    if isinstance(document, dict):
        for key in document.keys() - ServerAccess.model_fields.keys():
            del document[key]
    return validate(ServerAccess, document, path)
