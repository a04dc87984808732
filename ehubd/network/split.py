"""Cut a site into the files that each owner, the coordinator and the broker need."""

from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import yaml

from ehubd.config.network import COORDINATOR_PORT
from ehubd.config.opcua import is_loopback
from ehubd.config.schema import MAX_NAME_LENGTH, suggest
from ehubd.errors import InputError
from ehubd.files import write_atomically
from ehubd.network.authority import Authority, Key, kept_or_new_key, key_text, login
from ehubd.network.broker_files import Node, configuration
from ehubd.network.subjects import token
from ehubd.site import Site

COORDINATOR_FILE = Path("coordinator/coordinator.yaml")
AUTHORITY_KEY = Path("authority-key.pem")
CLUSTER_AUTHORITY_KEY = Path("cluster-authority-key.pem")
SHARED = ("timezone", "mode", "estimator", "tariff", "safety", "journal", "opcua", "weather")
"""The sections that every owner gets whole. They hold nothing of any one hub or building."""

Owners = Mapping[str, Sequence[str]]


def owner_file(owner: str) -> Path:
    """Return where an owner's site file lies in the folder of a split."""
    return Path("owners", token(owner), "site.yaml")


def group_owners(site: Site, groups: Sequence[Sequence[str]] = ()) -> dict[str, list[str]]:
    """Return each owner's agents. A group is a name, then agents or patterns; other agents own themselves."""
    agents = [*site.hubs, *site.buildings]
    owner_of: dict[str, str] = {}
    for owner, *patterns in groups:
        if not (patterns and owner.strip() and owner.isprintable() and len(owner) <= MAX_NAME_LENGTH):
            raise InputError("--owner: expected a name, and then that owner's hubs and buildings")
        for pattern in patterns:
            found = (
                [pattern] if pattern in agents else [name for name in agents if fnmatchcase(name, pattern)]
            )
            if not found:
                raise InputError(
                    f"--owner {owner}: there is no agent {pattern!r}; {suggest(pattern, agents)}"
                )
            for agent in found:
                if owner_of.setdefault(agent, owner) != owner:
                    raise InputError(f"--owner {owner}: {agent!r} already belongs to {owner_of[agent]!r}")
    for owner in set(owner_of.values()).intersection(agents) - owner_of.keys():
        raise InputError(f"--owner {owner}: is the name of an agent that has no owner; list it, or rename")
    owners: dict[str, list[str]] = {}
    for agent in agents:
        owners.setdefault(owner_of.get(agent, agent), []).append(agent)
    return owners


def require_splittable(site: Site, file: Path | str) -> None:
    """Refuse a site that cannot run networked."""
    if site.network:
        raise InputError("is already one owner's part; this needs the whole site's file", file=file)
    if (strategy := site.control.strategy) != "distributed":
        raise InputError(
            f"control.strategy: networked operation needs distributed, not {strategy}", file=file
        )
    for name, hub in site.hubs.items():
        if (rule := hub.changeover_rule) and not rule.state:
            cause = "is required, so that other owners know whether the hub cools"
            raise InputError(f"hubs.{name}.{'.'.join(hub.keys_of(rule.name))}.state: {cause}", file=file)


def split(site: Site, folder: Path, owners: Owners, nodes: Sequence[Node]) -> None:
    """Write every file. Keys that the folder already holds are kept, so running owners stay valid."""
    authority = Authority(kept_or_new_key(folder / AUTHORITY_KEY))
    document, local = site.as_document(), is_loopback(nodes[0].host)
    broker = [node.url for node in nodes] if len(nodes) > 1 else nodes[0].url
    files: dict[Path, str] = {AUTHORITY_KEY: key_text(authority.key)}

    def certify(place: Path, host: str = "") -> Key:
        key = kept_or_new_key(folder / place / "network-key.pem")
        files[place / "network-key.pem"] = key_text(key)
        files[place / "network.pem"] = (
            authority.server(key, host) if host else authority.client(key, place.name)
        )
        files[place / "authority.pem"] = authority.certificate
        return key

    coordinators, logins = login(certify(COORDINATOR_FILE.parent)), {}
    for index, (owner, agents) in enumerate(owners.items()):
        part = _part(site, document, owner, agents, broker)
        if local and site.monitoring.port:  # all run on one machine, so each needs a port of its own
            part["monitoring"] = part.get("monitoring", {}) | {
                "port": min(site.monitoring.port + 10 + index, 65535)
            }
        files[owner_file(owner)] = _yaml(
            part, "One owner's part of a networked site. Run it with `ehubd agent`."
        )
        logins[token(owner)] = login(certify(owner_file(owner).parent))
    files[COORDINATOR_FILE] = _yaml(_roster(site, owners, broker), "Run this with `ehubd coordinator`.")
    keys = {node: certify(node.file.parent, node.host) for node in nodes}
    files |= {node.file: configuration(node, nodes, coordinators, logins) for node in nodes}
    if len(nodes) > 1:
        files |= _cluster_certificates(folder, keys)
    _write(folder, files)


def _cluster_certificates(folder: Path, keys: Mapping[Node, Key]) -> dict[Path, str]:
    authority = Authority(kept_or_new_key(folder / CLUSTER_AUTHORITY_KEY), "ehubd cluster authority")
    files = {CLUSTER_AUTHORITY_KEY: key_text(authority.key)}
    for node, key in keys.items():
        files[node.file.with_name("cluster.pem")] = authority.node(key, node.host)
        files[node.file.with_name("cluster-authority.pem")] = authority.certificate
    return files


def _part(
    site: Site, document: Mapping[str, Any], owner: str, agents: Sequence[str], broker: str | list[str]
) -> dict[str, Any]:
    hubs = [name for name in agents if name in site.hubs]
    buildings = [name for name in agents if name in site.buildings]
    suppliers = dict.fromkeys(hub for name in buildings for hub in site.buildings[name].supplied_by)
    name = f"{site.name}/{owner}"
    forecast = dict(document.get("forecast", {}))
    files = forecast.pop("demand", {})
    ours = (one.subject for one in site.foreseen() if one.place.agent in hubs)
    part = {
        "version": site.version,
        "name": name if len(name) <= MAX_NAME_LENGTH else f"{site.name[:100]}/{token(owner)}",
        "state_dir": site.state_dir and str(site.state_dir / token(owner)),
        "network": _filled(
            broker=broker, owner=owner, remote_hubs=[hub for hub in suppliers if hub not in hubs]
        ),
        **{key: document.get(key) for key in (*SHARED, "monitoring", "trial")},
        "control": document.get("control", {}) | {"horizon_steps": site.control.horizon_steps},
        "forecast": _filled(**forecast, demand={name: files[name] for name in ours if name in files}),
        "hubs": {name: document["hubs"][name] for name in hubs},
        "buildings": {name: document["buildings"][name] | _signal(site, name, hubs) for name in buildings},
    }
    return _filled(**part)


def _signal(site: Site, building: str, own_hubs: Sequence[str]) -> dict[str, Any]:
    """Return the node that tells a building whether another owner's hub cools."""
    hub = site.buildings[building].supplied_by[0]
    if hub in own_hubs or not (rule := site.hubs[hub].changeover_rule):
        return {}
    return {"changeover_state": rule.state}


def _roster(site: Site, owners: Owners, broker: str | list[str]) -> dict[str, Any]:
    return {
        "version": 1,
        "name": site.name,
        "step_minutes": site.control.step_minutes,
        "horizon_steps": site.control.horizon_steps,
        "network": {"broker": broker},
        "monitoring": {"host": site.monitoring.host, "port": site.monitoring.port and COORDINATOR_PORT},
        "owners": {owner: list(agents) for owner, agents in owners.items()},
        "links": {name: list(building.supplied_by) for name, building in site.buildings.items()},
    }


def _filled(**keys: Any) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value}


def _yaml(document: Mapping[str, Any], comment: str) -> str:
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    text = yaml.dump(
        document, Dumper=dumper, sort_keys=False, allow_unicode=True, default_flow_style=None, width=110
    )
    return f"# {comment}\n{text}"


def _write(folder: Path, files: Mapping[Path, str]) -> None:
    for path, text in files.items():
        try:
            (folder / path).parent.mkdir(0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot be made: {error.strerror}", file=(folder / path).parent) from None
        write_atomically(folder / path, text, 0o600 if path.name.endswith("-key.pem") else 0o644)
