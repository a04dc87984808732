"""One planning step, by any strategy."""

import time
from typing import TYPE_CHECKING

from ehubd.config.planning import Strategy
from ehubd.devices.paper import require_plannable
from ehubd.model.plan import Plan
from ehubd.model.snapshot import Snapshot
from ehubd.planning.agents.statements import completed
from ehubd.planning.coordination.decentralized import plan_alone
from ehubd.planning.coordination.distributed import coordinate
from ehubd.planning.coordination.paper import coordinate_as_published
from ehubd.planning.coordination.warm_start import start_from
from ehubd.planning.protocol import Start, links_of
from ehubd.planning.verify import problems
from ehubd.site import Site

if TYPE_CHECKING:
    from ehubd.planning.agents.host import Host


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
    has nobody to negotiate with here, so it is planned `decentralized`. A plan that fails its check is
    made again on the solver libraries alone, if there is time.
    """
    from ehubd.planning.agents.host import Host  # SciPy is slow to load, and a parent process never plans.

    require_plannable(site.hubs, site.control.objective, strategy or site.control.strategy)
    began, site = time.monotonic(), snapshot.within_reach(site)
    control, snapshot = site.control, completed(site, snapshot, previous)
    strategy, steps = strategy or control.strategy, control.horizon_steps
    deadline = began + control.budget_seconds if deadline is None else deadline
    links = links_of(site)
    if any(link.hub not in site.hubs for link in links):
        strategy = "decentralized"
    start = start_from(previous, links, snapshot.time, control.step, steps) if previous else None
    result = _plan_by(strategy, Host(site, snapshot, links, deadline), start, deadline)
    if control.solver == "auto" and time.monotonic() < deadline and problems(site, snapshot, result):
        on_libraries = site.model_copy(update={"control": control.model_copy(update={"solver": "libraries"})})
        result = _plan_by(strategy, Host(on_libraries, snapshot, links, deadline), None, deadline)
    return result.model_copy(update={"strategy": strategy, "solve_seconds": time.monotonic() - began})


def _plan_by(strategy: Strategy, host: "Host", start: Start | None, deadline: float) -> Plan:
    links, control = host.links, host.site.control
    steps = control.horizon_steps
    if strategy == "centralized":
        from ehubd.planning.centralized.search import plan_centrally  # It loads OSQP, which is slow.

        return plan_centrally(host, deadline, start)
    if strategy == "paper":
        negotiation = coordinate_as_published(links, steps, control.paper, deadline)
    elif strategy == "decentralized":
        negotiation = plan_alone(links, steps)
    else:
        negotiation = coordinate(links, steps, deadline, start)
    return host.plan(host.negotiate(negotiation))
