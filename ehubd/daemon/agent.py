"""The daemon, with plans that come from a negotiation over the network."""

from functools import partial
from pathlib import Path

from ehubd.clock import Clock
from ehubd.daemon.faults import Faults
from ehubd.daemon.lifecycle import Daemon
from ehubd.errors import InputError
from ehubd.network.networked_planner import NetworkedPlanner
from ehubd.site import Site, site_path


def agent_daemon(path: Path, *, state_dir: Path | None = None, clock: Clock | None = None) -> Daemon:
    """Return the daemon for an owner's site file."""

    def planner(site: Site, clock: Clock, faults: Faults) -> NetworkedPlanner:
        if site.network is None:
            cause = "has no `network` section; run it with `ehubd run`, or cut it up with `ehubd split`"
            raise InputError(cause, file=path)
        return NetworkedPlanner(site, clock, partial(faults.set_all, "network"))

    return Daemon(site_path(str(path)), state_dir=state_dir, clock=clock, planner=planner)
