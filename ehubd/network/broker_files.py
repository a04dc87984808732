"""The folders of the broker: one nats-server, or the three nodes of a cluster."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from ehubd.config.opcua import is_loopback
from ehubd.errors import InputError
from ehubd.network.messages import MAX_BYTES
from ehubd.network.subjects import BUCKET, down, gone, up

CLUSTER_NODES = 3
ROUTE_PORT_OFFSET = 2000
"""Nodes reach each other this far above the clients' port: NATS's usual 6222 for 4222."""

_SERVER = """\
# Start it in this folder: nats-server -c nats.conf
listen: {listen}
max_payload: {max_payload}
ping_interval: "20s"
# Given as a flag instead, the folder would stop nats-server 2.9 from reloading this file.
jetstream {{store_dir: "{store}"}}

tls {{
  cert_file: "network.pem"
  key_file: "network-key.pem"
  ca_file: "authority.pem"
  verify_and_map: true
  timeout: 10
}}

authorization {{
  timeout: 10
  users: [
{users}
  ]
}}
"""
_CLUSTER = """
server_name: "{name}"
client_advertise: {client_address}
cluster {{
  name: "ehubd"
  listen: {listen}
  advertise: {route_address}
  routes: {routes}
  # Nodes have an authority of their own, so that no owner's certificate can pass for a node's.
  tls {{
    cert_file: "cluster.pem"
    key_file: "network-key.pem"
    ca_file: "cluster-authority.pem"
    timeout: 10
  }}
}}
"""


@dataclass(frozen=True)
class Node:
    """One nats-server. `host` is a name or an address, without brackets."""

    name: str
    host: str
    port: int
    route_port: int

    @property
    def file(self) -> Path:
        """Where its configuration lies in the folder of a split."""
        return Path(self.name, "nats.conf")

    @property
    def url(self) -> str:
        return f"tls://{self.address(self.port)}"

    def address(self, port: int) -> str:
        return f"[{self.host}]:{port}" if ":" in self.host else f"{self.host}:{port}"

    def listen(self, port: int) -> str:
        return self.address(port) if is_loopback(self.host) else f"0.0.0.0:{port}"


def nodes_at(urls: Sequence[str], route_ports: Sequence[int] = ()) -> list[Node]:
    """Return the nodes for one or three checked addresses, or raise InputError."""
    if len(urls) not in (1, CLUSTER_NODES):
        raise InputError(f"--broker: expected one address, or three for a cluster, not {len(urls)}")
    nodes = []
    for index, url in enumerate(urls):
        host, port = urlsplit(url).hostname or "", urlsplit(url).port or 0
        route_port = route_ports[index] if route_ports else port + ROUTE_PORT_OFFSET
        nodes.append(Node(f"broker-{index + 1}" if len(urls) > 1 else "broker", host, port, route_port))
    if len(nodes) > 1:
        _require_reachable(nodes)
    return nodes


def _require_reachable(nodes: Sequence[Node]) -> None:
    if len({is_loopback(node.host) for node in nodes}) > 1:
        raise InputError("--broker: other machines cannot reach a node at a loopback address")
    addresses = {node.address(port) for node in nodes for port in (node.port, node.route_port)}
    if len(addresses) < 2 * len(nodes) or max(node.route_port for node in nodes) > 65535:
        raise InputError(
            f"--broker: each node needs a port of its own, and the one {ROUTE_PORT_OFFSET} above it too"
        )


def configuration(node: Node, nodes: Sequence[Node], coordinators: str, owners: Mapping[str, str]) -> str:
    """Return a node's nats.conf, given the coordinators' login and each owner's by its token."""
    publish, listen = [down("*"), "$JS.API.>", f"$KV.{BUCKET}.>"], [up("*"), gone("*"), "_INBOX.>"]
    users = [_user("coordinators", coordinators, publish, listen)]
    users += [_user(word, login, [up(word)], [down(word)]) for word, login in owners.items()]
    others = [other for other in nodes if other != node]
    text = _SERVER.format(
        listen=json.dumps(node.listen(node.port)),
        max_payload=MAX_BYTES,
        store="store/cluster" if others else "store",  # a node must not find a lone server's bucket
        users="\n".join(users),
    )
    if not others:
        return text
    return text + _CLUSTER.format(
        name=node.name,
        client_address=json.dumps(node.address(node.port)),
        listen=json.dumps(node.listen(node.route_port)),
        route_address=json.dumps(node.address(node.route_port)),
        routes=json.dumps([f"nats://{other.address(other.route_port)}" for other in others]),
    )


def _user(word: str, login: str, publish: list[str], subscribe: list[str]) -> str:
    permissions = f"publish: {json.dumps(publish)}, subscribe: {json.dumps(subscribe)}"
    return f'    # {word}\n    {{user: "{login}", permissions: {{{permissions}}}}}'
