"""An owner's share of a negotiation, as tasks for the child process that holds its Host."""

import time
from collections.abc import Sequence

from ehubd.model.plan import Plan
from ehubd.model.snapshot import Snapshot
from ehubd.planning.agents.host import Host
from ehubd.planning.protocol import Agreement, Link, Reply, Request
from ehubd.planning.worker import Memory
from ehubd.site import Site


def warm_up(memory: Memory, site: Site) -> None:
    """Keep the site, which is slow to pass on. A first call also loads the solvers."""
    memory["site"] = site


def begin(memory: Memory, snapshot: Snapshot, links: Sequence[Link], seconds: float) -> None:
    """State the agents' problems, forgetting any earlier negotiation."""
    memory["host"] = Host(memory["site"], snapshot, links, time.monotonic() + seconds)


def answer(memory: Memory, request: Request) -> Reply:
    """Solve at the request's terms."""
    host: Host = memory["host"]
    return host.answer(request)


def finish(memory: Memory, agreement: Agreement) -> Plan | None:
    """Return the agreed plan, or None if this host did not give the answers that were agreed on."""
    host: Host = memory["host"]
    return host.plan(agreement) if host.holds(agreement) else None
