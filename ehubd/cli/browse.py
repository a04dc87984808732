"""`ehubd browse`: list a server's nodes."""

import argparse
import asyncio
import sys
from dataclasses import asdict, astuple, fields

from pydantic import TypeAdapter, ValidationError
from tqdm import tqdm

from ehubd.cli.common import add_json, print_json, print_table
from ehubd.config.opcua import OpcUa, load_server_access
from ehubd.config.points import NodeId
from ehubd.errors import InputError, RunError
from ehubd.field.connection import ConnectionLost
from ehubd.field.opcua.browse import OBJECTS, Variable, browse
from ehubd.field.opcua.security import check_security
from ehubd.site import site_path
from ehubd.telemetry.export import csv_text
from ehubd.telemetry.logs import configure_logging

_VALUE_WIDTH = 30


def _node_id(text: str) -> str:
    try:
        return TypeAdapter[str](NodeId).validate_python(text)
    except ValidationError as error:
        raise argparse.ArgumentTypeError(error.errors()[0]["ctx"]["error"]) from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "server",
        metavar="SERVER",
        help="an address such as opc.tcp://127.0.0.1:4840, or a site file, of which only `opcua` is read",
    )
    parser.add_argument(
        "--filter",
        action="append",
        default=[],
        metavar="TEXT",
        help="list only nodes whose id or path holds this; * and ? are wildcards; repeat it to narrow down",
    )
    parser.add_argument(
        "--root", type=_node_id, default=OBJECTS, metavar="NODE", help="list only what lies below this node"
    )
    parser.add_argument(
        "--allow-unencrypted", action="store_true", help="let an address lead to another machine"
    )
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--csv", action="store_true", help="print CSV, for a spreadsheet")
    add_json(form)


def run(args: argparse.Namespace) -> int:
    settings = _settings(args)
    check_security(settings)
    configure_logging("error")
    try:
        with tqdm(desc="browsing", unit=" nodes", disable=None, leave=False) as bar:
            variables = asyncio.run(browse(settings, args.root, args.filter, bar.update))
    except ConnectionLost as error:
        raise RunError(f"cannot browse {error}") from None
    if args.json:
        print_json({"nodes": [asdict(variable) for variable in variables]})
    elif args.csv:
        sys.stdout.write(csv_text([field.name for field in fields(Variable)], map(astuple, variables)))
    elif variables:
        print_table([("node", "value", "type", "access", "path"), *map(_row, variables)], left=5)
    print(f"{len(variables):,} node{'' if len(variables) == 1 else 's'}.", file=sys.stderr)
    return 0


def _settings(args: argparse.Namespace) -> OpcUa:
    if "://" not in args.server:
        return load_server_access(site_path(args.server)).opcua
    try:
        settings = OpcUa(endpoint=args.server.strip(), allow_unencrypted=True)
    except ValidationError as error:
        raise InputError(f"SERVER: {error.errors()[0]['ctx']['error']}") from None
    if not (settings.on_loopback or args.allow_unencrypted):
        raise InputError(
            f"{settings.endpoint} would be read unencrypted; "
            "name a site file with opcua.security instead, or opt in with --allow-unencrypted"
        )
    return settings


def _row(variable: Variable) -> list[str]:
    """The server chose this text, so it must not be able to steer the terminal."""
    value = variable.problem or ("" if variable.value is None else str(variable.value))
    value = value if len(value) <= _VALUE_WIDTH else value[: _VALUE_WIDTH - 1] + "…"
    cells = (variable.node, value, variable.type, variable.access, variable.path)
    return ["".join(mark if mark.isprintable() else "?" for mark in cell) for cell in cells]
