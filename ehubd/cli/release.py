"""`ehubd release`: hand every actuator back to the PLC, after a daemon that could not."""

import argparse
import asyncio
import time
from contextlib import suppress

from ehubd.cli.common import add_json, add_site, print_json
from ehubd.config.channels import require_points
from ehubd.config.site import Site, load_site, site_path
from ehubd.daemon.instance import ask_daemon
from ehubd.errors import RunError
from ehubd.field.image import ProcessImage
from ehubd.telemetry.logs import configure_logging


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    site = load_site(args.site)
    require_points(site, site_path(args.site))
    configure_logging("error")
    released = asyncio.run(_release(site)) if site.mode == "active" else []
    if args.json:
        print_json({"site": site.name, "mode": site.mode, "released": released})
    else:
        print(
            f"Released {len(released)} actuators."
            if released
            else "The site is in shadow mode: nothing was written."
        )
    return 0


async def _release(site: Site) -> list[str]:
    # systemd runs this after a refused second start too, which must not disturb the first.
    with suppress(TimeoutError):
        if ask_daemon(site):
            raise RunError("the daemon is running; stop it, or set `mode: shadow` and send it SIGHUP")
    image = ProcessImage(site)
    try:
        await image.release(list(image.drivers), time.monotonic())
    finally:
        await image.link.close()
    return list(image.drivers)
