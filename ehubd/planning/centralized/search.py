"""`centralized`: the whole mixed-integer programme, with a proved bound."""

import math
import time

import numpy as np

from ehubd.model.plan import Plan
from ehubd.planning.agents.host import Host
from ehubd.planning.centralized.whole import TRACE_KW, Whole
from ehubd.planning.coordination.distributed import coordinate
from ehubd.planning.protocol import Agreement, Start
from ehubd.planning.results import Decisions
from ehubd.planning.solvers.osqp import solve_relaxation
from ehubd.planning.solvers.sparse import Outcome
from ehubd.statement import Floats

SOLVER_GAP = 1e-6
SOLVER_SLACK = 1e-3
"""Costs this close, as a share and in all, count as equal: the solvers' tolerances allow no finer proof."""


def plan_centrally(host: Host, deadline: float, start: Start | None) -> Plan:
    """Try the relaxation first. If it proves nothing, let SCIP improve on a `distributed` plan.

    Where heat can be scarce the negotiation comes first. Buildings keep what it gives them from an
    overloaded hub, since the cheapest plan of all would take that from them for the sake of a tank's band.
    """
    control = host.site.control
    search = _Search(host, max(control.centralized.gap, SOLVER_GAP))
    negotiation = coordinate(host.links, control.horizon_steps, deadline, start)
    agreement, least_kw = None, np.zeros((len(host.links), control.horizon_steps))
    if math.isfinite(host.scarce_price):
        agreement = host.negotiate(negotiation)
        least_kw = _promised_kw(host, agreement)
    if (now := time.monotonic()) < deadline:
        relaxed = Whole(host.agents, host.links, relaxed=True, least_kw=least_kw)
        search.learn(relaxed, solve_relaxation(relaxed.programme, now + (deadline - now) / 3))
    if not search.proved:
        agreement = agreement or host.negotiate(negotiation)
        search.offer(host.decisions(agreement))
    if not search.proved and time.monotonic() < deadline:
        from ehubd.planning.solvers.scip import solve_exactly  # Slow to load, and often not needed.

        whole = Whole(host.agents, host.links, least_kw=least_kw)
        search.learn(
            whole, solve_exactly(whole.programme, deadline, control.centralized.gap, whole.point(search.best))
        )
    plan = host.describe(search.best, agreement.prices if agreement else None)
    result = {"cost": search.cost, "bound": search.bound, "gap": search.gap, "converged": search.proved}
    return plan.model_copy(update=result | {"iterations": len(agreement.trace) if agreement else 0})


def _promised_kw(host: Host, agreement: Agreement) -> Floats:
    """Return the agreed (links, steps) flows of hubs that ever sell scarce heat, and zero elsewhere."""
    sold = (agreement.prices > host.scarce_price) & (agreement.flows_kw > TRACE_KW)
    overloaded = {link.hub for link, steps in zip(host.links, sold, strict=True) if steps.any()}
    promised = np.array([link.hub in overloaded for link in host.links], bool)
    return np.where(promised[:, None], agreement.flows_kw, 0.0)


class _Search:
    """The best plan and the best bound so far."""

    def __init__(self, host: Host, wanted_gap: float) -> None:
        self._agents, self._wanted_gap = host.agents, wanted_gap
        self.best: dict[str, Decisions] = {}
        self.cost = math.inf
        self._bounds: list[float] = []

    @property
    def bound(self) -> float | None:
        return min(max(self._bounds), self.cost) if self._bounds else None

    @property
    def gap(self) -> float | None:
        if self.bound is None or not self.best:
            return None
        return (self.cost - self.bound) / max(abs(self.cost), 1e-9)

    @property
    def proved(self) -> bool:
        if self.bound is None or not self.best:
            return False
        return self.cost - self.bound <= self._wanted_gap * abs(self.cost) + SOLVER_SLACK

    def offer(self, decisions: dict[str, Decisions]) -> None:
        cost = sum(agent.cost(*decisions[agent.name]) for agent in self._agents)
        if not cost >= self.cost:
            self.best, self.cost = decisions, cost

    def learn(self, whole: Whole, outcome: Outcome) -> None:
        if outcome.bound is not None:
            self._bounds.append(outcome.bound)
        if outcome.x is not None and (decisions := whole.decisions(outcome.x)):
            self.offer(decisions)
