"""`ehubd release`: hand every actuator back to the PLC, after a daemon that could not."""

import argparse
import asyncio
from contextlib import suppress
from pathlib import Path

from ehubd.cli.common import add_json, add_site, add_state_dir, print_json
from ehubd.clock import Clock
from ehubd.daemon import last_active
from ehubd.daemon.instance import ask_daemon, service_folder, state_folder
from ehubd.daemon.release import release_site
from ehubd.errors import InputError, RunError
from ehubd.site import Site, load_site, site_path
from ehubd.telemetry.logs import configure_logging
from ehubd.wiring import require_points


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add_state_dir(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    site, folder = _site_to_release(args)
    configure_logging("error")
    released: list[str] = []
    overridden: list[str] = []
    if site.mode == "active":
        _refuse_beside_daemon(site)
        released, overridden = asyncio.run(release_site(site, folder, Clock()))
    if args.json:
        print_json({"site": site.name, "mode": site.mode, "released": released, "overridden": overridden})
    elif site.mode == "shadow":
        print("The site is in shadow mode: nothing was written.")
    else:
        print(f"Released {len(released)} actuators.")
        for key in overridden:
            print(f"Left {key} alone, since somebody else has changed its setpoint.")
    return 0


def _site_to_release(args: argparse.Namespace) -> tuple[Site, Path]:
    """Return the site as the daemon last ran it, or else as its file is now, and its state folder."""
    try:
        site = load_site(args.site)
        require_points(site, site_path(args.site))
    except InputError:
        folder = args.state_dir or service_folder()
        if folder and (last := last_active.recall(folder)):
            return last, folder
        raise
    folder = state_folder(site, args.state_dir)
    last = last_active.recall(folder)
    same_plant = last and last.opcua and site.opcua and last.opcua.endpoint == site.opcua.endpoint
    return last if last and same_plant else site, folder


def _refuse_beside_daemon(site: Site) -> None:
    # systemd runs this after a refused second start too, which must not disturb the first.
    with suppress(TimeoutError):
        if ask_daemon(site):
            raise RunError("the daemon is running; stop it, or set `mode: shadow` and send it SIGHUP")
