"""Like agents that answer requests together.

A request becomes costs and bounds on each agent's links, and its stage decides what happens to the
switches. The problem that follows is solved in local.py.
"""

from collections.abc import Sequence

import numpy as np

from ehubd.config.planning import Control
from ehubd.planning.agents.local import Local, Solution
from ehubd.planning.protocol import Request, Stage
from ehubd.planning.solvers.staged import Variables
from ehubd.statement import Agent, Flags, Floats

UNLIMITED_KW = 1e6
SCIP_ALLOWANCE = 800
"""The binary variables that an agent may put to SCIP in one negotiation, summed over its calls."""
CASCADE_CALLS = 1
"""Several machines can end a run just at a band's edge, where the grid of dynamic programming misjudges."""
LIBRARY_CALLS = 32
"""With no search but SCIP's, an agent gets at least this many calls: enough for two searches."""


class Batch:
    """`links` is (agents, links): each agent's rows of a request, filled up with -1 for idle links."""

    def __init__(
        self, agents: Sequence[Agent], links: Sequence[Sequence[int]], control: Control, deadline: float
    ) -> None:
        self.agents, self._paper, self._deadline = agents, control.paper, deadline
        self._libraries_only = control.solver == "libraries"
        width = max(1, *map(len, links))
        self.links = np.array([[*own, *[-1] * (width - len(own))] for own in links])
        self._local = Local(agents, width, self._libraries_only)
        self.inputs = self._local.inputs
        self._always = np.ones(self._local.own.slope.shape, bool)
        self._relaxed: Solution | None = None
        self._latest: Solution
        self._scip_calls_left = _scip_calls(self._local, self._libraries_only)
        self._has_plan = False

    def answer(self, request: Request) -> Solution:
        """Solve at the request's terms, doing with the switches what its stage says."""
        local, links = self._local, self._terms(request)
        if request.stage == "relaxed" or not local.switches or self._relaxed is None:
            local.binary_steps = 0
            self._latest = self._relaxed = local.solve(links, self._always)
        if request.stage != "relaxed" and local.switches:
            self._latest = self._switched(request.stage, links, self._relaxed)
        return self._latest

    def marginal_costs(self, solution: Solution) -> Floats:
        """Return what one more kilowatt on a link would cost its agent, as (agents, links, steps)."""
        return self._local.marginal_costs(solution)

    def _switched(self, stage: Stage, links: Variables, relaxed: Solution) -> Solution:
        """Solve with schedules that are kept, rounded or searched for, at first from `relaxed`."""
        local, on = self._local, self._latest.on
        before = local.binary_steps
        local.binary_steps = (
            min(self._paper.binary_steps, local.steps) if stage == "semi_relaxed" else local.steps
        )
        if stage == "rounded":
            return local.solve(links, on if before == local.steps else self._rounded(before))
        if before != local.binary_steps:
            on = local.held(_spread(relaxed.x[:, : self.inputs], local.minimum))
        elif stage == "fixed":
            self._has_plan = True
            return local.solve(links, on)
        solution = local.solve(links, on)
        if not self._libraries_only:
            solution = local.improve(links, solution, relaxed.states)
        # SCIP is slow, so it waits until the quick search has given one whole plan.
        if (self._has_plan or self._libraries_only) and self._scip_calls_left:
            self._scip_calls_left -= 1
            solution = local.perfect(links, solution, self._deadline)
        return solution

    def _rounded(self, binary_steps: int) -> Flags:
        """Fix the relaxed switches as Algorithm 1 does. A relaxed switch is the share of full power."""
        wanted = self._latest.x[:, : self.inputs] >= self._paper.rounding_bound * self._local.own.upper
        wanted[..., :binary_steps] = self._latest.on[..., :binary_steps]
        return self._local.held(wanted)

    def _terms(self, request: Request) -> Variables:
        """Return the cost and limits of each agent's links, as (agents, links, steps).

        A link costs ± price · flow + penalty/2 · (flow − target)². An idle one is held at zero.
        """
        real = self.links >= 0
        shape, rows = (*real.shape, self._local.steps), self.links[real]
        terms = Variables(np.ones(shape), np.zeros(shape), np.zeros(shape), np.zeros(shape))
        penalties, targets_kw = request.penalties[rows, None], request.targets_kw[rows]
        terms.curvature[real], terms.upper[real] = penalties, UNLIMITED_KW
        terms.slope[real] = self.agents[0].link_sign * request.prices[rows] - penalties * targets_kw
        if request.firm[rows].any():
            self._bind_firm_links(terms, request, real)
        return terms

    def _bind_firm_links(self, terms: Variables, request: Request, real: Flags) -> None:
        """Make hubs deliver exactly the target of a firm link, and buildings draw at most that."""
        rows, upper = self.links[real], terms.upper
        firm = request.firm[rows, None]
        upper[real] = np.where(firm, np.maximum(request.targets_kw[rows], 0), UNLIMITED_KW)
        if request.side == "hubs":
            terms.lower[real] = upper[real] * firm
        else:  # Zones that the PLC controls take their heat whether or not it is offered.
            upper[:, 0] += np.maximum(self._local.own.lower.sum(axis=1) - upper.sum(axis=1), 0)


def _scip_calls(local: Local, libraries_only: bool) -> int:
    """Return how often SCIP may search for an agent's schedules in one negotiation."""
    if local.exact and libraries_only:
        return LIBRARY_CALLS
    if local.exact:
        return CASCADE_CALLS if local.has_cascade else 0
    allowed = SCIP_ALLOWANCE // max(local.binaries, 1)
    return max(allowed, LIBRARY_CALLS) if libraries_only else allowed


def _spread(relaxed: Floats, minimum: Floats) -> Flags:
    """Round (agents, inputs, steps) so that their running totals follow those of the relaxed inputs."""
    share = np.minimum(relaxed / np.maximum(minimum, 1e-12), 1)
    return np.asarray(np.diff(np.floor(share.cumsum(axis=2) + 0.5), axis=2, prepend=0) > 0)
