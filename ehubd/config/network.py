"""The site file's `network` section, for agents that run apart, and the coordinator's file."""

import ipaddress
import re
from pathlib import Path
from typing import Annotated, Any, Self
from urllib.parse import urlsplit

from pydantic import BeforeValidator, Field, model_validator

from ehubd.config.operation import Monitoring
from ehubd.config.points import listed
from ehubd.config.schema import Invalid, LocalPath, Name, Named, Positive, Section, Version1, suggest

DEFAULT_BROKER = "tls://127.0.0.1:4222"
COORDINATOR_PORT = 9811
MAX_BROKERS = 5

_HOST_NAME = re.compile(r"(?=.{1,253}$)[a-z0-9_-]{1,63}(\.[a-z0-9_-]{1,63})*")


def broker_address(url: str) -> str:
    """Return the address of a NATS server with its scheme and port, or raise ValueError."""
    if "@" in url:
        raise ValueError("must hold no user or password; the certificate is the login")
    url = url.strip()
    try:
        parts = urlsplit(url if "://" in url else f"tls://{url}")
        host, port = parts.hostname or "", 4222 if parts.port is None else parts.port
        if host.isdecimal() or not _HOST_NAME.fullmatch(host):  # a port alone is no host
            host = f"[{ipaddress.IPv6Address(host)}]"
        if parts.scheme in ("tls", "nats") and port and not (parts.path.strip("/") or parts.query):
            return f"tls://{host}:{port}"
    except ValueError:
        pass
    raise ValueError(f"expected an address such as {DEFAULT_BROKER}")


def broker_addresses(value: Any) -> tuple[str, ...]:
    """Return the addresses in a list, or in one text with commas between them. Raise ValueError."""
    texts = listed(value)
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise ValueError(f"expected an address such as {DEFAULT_BROKER}, or a list of them")
    urls = [url for text in texts for url in text.split(",")]
    if not 1 <= len(urls) <= MAX_BROKERS:
        raise ValueError(f"expected from 1 to {MAX_BROKERS} addresses, not {len(urls)}")
    addresses = tuple(map(broker_address, urls))
    for address in addresses:
        if addresses.count(address) > 1:
            raise ValueError(f"names {address} twice")
    return addresses


def _one_or_more_addresses(value: Any) -> str | tuple[str, ...]:
    addresses = broker_addresses(value)
    return addresses if len(addresses) > 1 else addresses[0]


Names = Annotated[tuple[Name, ...], BeforeValidator(listed)]
Seconds = Annotated[Positive, Field(le=3600)]


class BrokerAccess(Section):
    """How a process reaches the broker. The link is always TLS, and the certificate is the login."""

    broker: Annotated[str | tuple[str, ...], BeforeValidator(_one_or_more_addresses)] = DEFAULT_BROKER
    """One nats-server, or the nodes of a cluster."""
    certificate: LocalPath = Field(Path("network.pem"), validate_default=True)
    private_key: LocalPath = Field(Path("network-key.pem"), validate_default=True)
    certificate_authority: LocalPath = Field(Path("authority.pem"), validate_default=True)
    wait_seconds: Seconds = 60
    """How long an agent waits for a sign of a coordinator, and a coordinator for late owners."""

    @property
    def brokers(self) -> tuple[str, ...]:
        return (self.broker,) if isinstance(self.broker, str) else self.broker


class Network(BrokerAccess):
    """How this file's agents reach the others."""

    owner: Name | None = None
    """The name that the coordinator and the broker know this file by. Default: the site's name."""
    remote_hubs: Names = ()
    """Hubs in other owners' files that supply this file's buildings."""


class CoordinatorNetwork(BrokerAccess):
    """How a coordinator reaches the owners, and how patient it is."""

    answer_seconds: Seconds = 10
    """An owner that takes longer over one request is absent for the rest of the cycle."""
    lease_seconds: Annotated[Seconds, Field(ge=1)] = 30
    """A standby takes over once the leader has not renewed its lease for this long."""


class CoordinatorMonitoring(Monitoring):
    """Where a coordinator serves /metrics and /healthz."""

    port: int = Field(COORDINATOR_PORT, ge=0, le=65535)


class Roster(Section):
    """The coordinator's file: names, links and timing."""

    version: Version1
    name: Name
    step_minutes: int = Field(30, ge=1, le=240)
    horizon_steps: int = Field(24, ge=1, le=288)
    network: CoordinatorNetwork = Field(default_factory=dict, validate_default=True)
    monitoring: CoordinatorMonitoring = CoordinatorMonitoring()
    owners: Annotated[Named[Annotated[Names, Field(min_length=1)]], Field(min_length=1)]
    """By owner, its hubs and buildings."""
    links: Named[Annotated[Names, Field(min_length=1)]] = Field(default_factory=dict)
    """By building, the hubs that supply it. Every other agent is a hub."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        owner_of: dict[str, str] = {}
        for owner, agents in self.owners.items():
            for index, agent in enumerate(agents):
                if agent in owner_of:
                    raise Invalid(f"{agent!r} already belongs to {owner_of[agent]!r}", "owners", owner, index)
                owner_of[agent] = owner
        for building, hubs in self.links.items():
            if building not in owner_of:
                raise Invalid(f"has no owner; {suggest(building, list(owner_of))}", "links", building)
            for index, hub in enumerate(hubs):
                if hub not in owner_of or hub in self.links:
                    known = [agent for agent in owner_of if agent not in self.links]
                    raise Invalid(f"there is no hub {hub!r}; {suggest(hub, known)}", "links", building, index)
                if hub in hubs[:index]:
                    raise Invalid(f"names {hub!r} twice", "links", building, index)
        return self
