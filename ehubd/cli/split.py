"""`ehubd split`: write the files for networked operation."""

import argparse
from pathlib import Path

from ehubd.cli.common import add_json, add_site, print_json, print_table
from ehubd.cli.outputs import CERTIFICATE, SPLIT
from ehubd.config.network import DEFAULT_BROKER, broker_addresses
from ehubd.errors import InputError
from ehubd.network import split
from ehubd.network.broker_files import nodes_at
from ehubd.site import load_site, site_path

_CERTIFICATES = ("network.pem", "authority.pem", "cluster.pem", "cluster-authority.pem")


def _brokers(text: str) -> tuple[str, ...]:
    try:
        return broker_addresses(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument("folder", metavar="DIR", type=Path, help="a new or empty folder")
    parser.add_argument(
        "--broker",
        type=_brokers,
        action="extend",
        metavar="URL",
        help=f"where every machine reaches nats-server; three for a cluster (default: {DEFAULT_BROKER})",
    )
    parser.add_argument(
        "--owner",
        nargs="+",
        action="append",
        default=[],
        metavar=("NAME", "AGENT"),
        help="run these hubs and buildings, or patterns such as 'hub-*', in one process (default: one each)",
    )
    parser.add_argument(
        "--update", action="store_true", help="replace the files of an earlier split, keeping its keys"
    )
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    site, folder = load_site(args.site), args.folder
    split.require_splittable(site, site_path(args.site))
    owners = split.group_owners(site, args.owner)
    nodes = nodes_at(args.broker or [DEFAULT_BROKER])
    _require_room(folder, args.update)
    _require_own_files(
        folder, [split.COORDINATOR_FILE, *map(split.owner_file, owners), *(n.file for n in nodes)]
    )
    split.split(site, folder, owners, nodes)
    files = {owner: str(folder / split.owner_file(owner)) for owner in owners}
    coordinator, brokers = str(folder / split.COORDINATOR_FILE), [str(folder / node.file) for node in nodes]
    if args.json:
        parts = {owner: {"file": files[owner], "agents": agents} for owner, agents in owners.items()}
        print_json({"owners": parts, "coordinator": coordinator, "broker": brokers[0], "brokers": brokers})
        return 0
    rows = [("ehubd agent", file) for file in files.values()]
    rows += [("ehubd coordinator", coordinator), *(("nats-server -c", file) for file in brokers)]
    print_table(rows, left=2)
    print("\nStart nats-server in the folder of its file.")
    print(f"Give each machine its own folder only, and keep the keys at the top of {folder} to yourself.")
    return 0


def _require_room(folder: Path, update: bool) -> None:
    try:
        used = folder.exists() and any(folder.iterdir())
    except OSError as error:
        raise InputError(f"cannot be used as a folder: {error.strerror}", file=folder) from None
    if update and not (folder / split.AUTHORITY_KEY).is_file():
        raise InputError(f"holds no earlier split to update: {split.AUTHORITY_KEY} is missing", file=folder)
    if used and not update:
        raise InputError("is not empty; name a new folder, or add --update to replace a split", file=folder)


def _require_own_files(folder: Path, files: list[Path]) -> None:
    """Check each machine's main file, and the certificates beside it. Keys are checked as they are read."""
    for path in (folder / file for file in files if (folder / file).parent.is_dir()):
        SPLIT.require_free(path, "name a new folder")
        for name in _CERTIFICATES:
            CERTIFICATE.require_free(path.with_name(name), "name a new folder")
