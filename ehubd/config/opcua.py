"""The site file's `opcua` section: where the server is and how the link is secured."""

import ipaddress
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from ehubd.config.schema import Invalid, Named, Positive, Section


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
    """SignAndEncrypt, and who logs in."""


class OpcUa(Section):
    """The link to the PLC."""

    endpoint: Annotated[str, AfterValidator(_endpoint)]
    namespaces: Named[str] = Field(default_factory=dict)
    """By the index that node ids in this file use, the namespace's URI. It is resolved at each connect."""
    timeout_seconds: Positive = 4
    security: Security | None = None
    allow_unencrypted: bool = False
    """Permit a link with no `security` to leave this machine."""

    @model_validator(mode="after")
    def _is_safe(self) -> Self:
        for index in self.namespaces:
            if not index.isdecimal():
                raise Invalid("expected a namespace index, such as 2", "namespaces", index)
        if not (
            self.security or self.allow_unencrypted or is_loopback(urlsplit(self.endpoint).hostname or "")
        ):
            cause = (
                "leaves this machine unencrypted; add `security`, or opt in with `allow_unencrypted: true`"
            )
            raise Invalid(cause, "endpoint")
        return self
