"""`ehubd status`: who controls each actuator, and why."""

import argparse
import os
import sys
from datetime import UTC, datetime

from ehubd.cli.common import add_json, add_site, add_state_dir, print_json, print_table
from ehubd.cli.journal_input import reading_journal
from ehubd.daemon.instance import ask_daemon, journal_path
from ehubd.errors import InputError
from ehubd.model.status import ActuatorStatus, Status
from ehubd.site import Site, load_site
from ehubd.telemetry.journal import read_last_cycle
from ehubd.wiring import outputs

_FIELDS = {
    **dict.fromkeys(("time", "healthy", "connected", "source", "actuators", "faults", "forecasts"), True),
    "last_cycle": {"time", "source", "solve_seconds"},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add_state_dir(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    site = load_site(args.site)
    try:
        live = ask_daemon(site)
        daemon = "running" if live else "not running"
    except TimeoutError:
        live, daemon = None, "not answering"
    status = live or _without_daemon(site, args, daemon)
    if args.json:
        print_json({"site": site.name, "daemon": daemon, **status.model_dump(mode="json", include=_FIELDS)})  # type: ignore[arg-type]
    else:
        _print(site, daemon, status)
    return int(daemon != "not running" and not status.healthy)


def _without_daemon(site: Site, args: argparse.Namespace, daemon: str) -> Status:
    last_cycle, path = None, journal_path(site, args.state_dir)
    try:
        with reading_journal(path, site) as (damage, _):
            last_cycle = read_last_cycle(path, damage)
    except InputError as error:
        if os.path.lexists(path):
            print(f"warning: {error}", file=sys.stderr)
    caveat = "; with no handshake it keeps its last setpoint until `ehubd release`"
    actuators = {
        key: ActuatorStatus(
            controller="plc", reason=f"the daemon is {daemon}{'' if output.actuator.handshake else caveat}"
        )
        for key, output in outputs(site).items()
    }
    return Status(
        time=datetime.now(UTC),
        healthy=False,
        connected=False,
        source="released",
        actuators=actuators,
        last_cycle=last_cycle,
    )


def _print(site: Site, daemon: str, status: Status) -> None:
    def local(time: datetime) -> str:
        return f"{time.astimezone(site.zone_info):%Y-%m-%d %H:%M %Z}"

    print(f"{site.name}: the daemon is {daemon}.")
    if cycle := status.last_cycle:
        print(f"Last cycle: {local(cycle.time)}, {cycle.source}, solved in {cycle.solve_seconds:.2f} s.")
    rows = [
        (key, state.controller, "" if state.command is None else f"{state.command:g}", state.reason)
        for key, state in status.actuators.items()
    ]
    print()
    print_table([("actuator", "controller", "setpoint", "why"), *rows], left=4)
    if status.faults:
        print()
        faults = [(local(fault.time), fault.kind, fault.subject, fault.message) for fault in status.faults]
        print_table([("fault since", "kind", "subject", "problem"), *faults], left=4)
