"""One planning step, by any strategy."""

import time

from ehubd.config.planning import Strategy
from ehubd.model.expectations import with_expectations
from ehubd.model.plan import Plan
from ehubd.model.snapshot import Snapshot
from ehubd.planning.agents.host import Host
from ehubd.planning.coordination.decentralized import plan_alone
from ehubd.planning.coordination.distributed import coordinate
from ehubd.planning.coordination.paper import coordinate_as_published
from ehubd.planning.coordination.warm_start import start_from
from ehubd.planning.protocol import links_of
from ehubd.site import Site


def plan(
    site: Site,
    snapshot: Snapshot,
    *,
    strategy: Strategy | None = None,
    previous: Plan | None = None,
    deadline: float | None = None,
) -> Plan:
    """Plan every hub and building of a site over its horizon.

    `strategy` defaults to the site's. `previous` is any earlier plan, to start from. `deadline` is a
    value of time.monotonic(), by default the site's budget from now. At the deadline, even if it has
    already passed, the best valid plan so far is returned. One owner's part of a networked site
    has nobody to negotiate with here, so it is planned `decentralized`.
    """
    began, site = time.monotonic(), snapshot.within_reach(site)
    control, snapshot = site.control, with_expectations(site, snapshot, previous)
    strategy, steps = strategy or control.strategy, control.horizon_steps
    deadline = began + control.budget_seconds if deadline is None else deadline
    host = Host(site, snapshot, links := links_of(site))
    if any(link.hub not in site.hubs for link in links):
        strategy = "decentralized"
    start = start_from(previous, links, snapshot.time, control.step, steps) if previous else None
    if strategy == "centralized":
        from ehubd.planning.centralized.search import plan_centrally  # Only this loads outside solvers.

        result = plan_centrally(host, deadline, start)
    elif strategy == "paper":
        result = host.plan(host.negotiate(coordinate_as_published(links, steps, control.paper, deadline)))
    elif strategy == "decentralized":
        result = host.plan(host.negotiate(plan_alone(links, steps)))
    else:
        result = host.plan(host.negotiate(coordinate(links, steps, deadline, start)))
    return result.model_copy(update={"strategy": strategy, "solve_seconds": time.monotonic() - began})
