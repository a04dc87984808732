"""Each agent's own search for its best schedule, by trying one after another in the negotiation.

Prices alone cannot settle an on/off schedule: the best one at some prices moves those prices, and
another is then better. So an agent adopts a candidate, waits until its links agree, and judges it.
What the change cost all the others is the area under the link prices between the old flows and the
new ones, which the agent can see for itself. Agents search at the same time and independently.
"""

import numpy as np

from ehubd.planning.arrays import Flags, Floats
from ehubd.planning.local import Local, Solution
from ehubd.planning.solvers.dense import Variables

OUTLOOKS = ((0.0, 0.0, 0.5), (0.5, 0.0, 1.0), (0.0, 0.0, 0.1), (1.0, 0.0, 1.0), (0.0, 1.0, 0.3))
"""Guesses at how the others would respond, each of which yields one candidate.

The first two numbers move the prices and flows from those of the best schedule toward those of the
latest one and of the relaxation. The third scales the penalty: less expects others to give way more.
"""
PROMISING = 2e-4
"""The share of its cost that a candidate must promise an agent to be worth a trial."""


class Trials:
    """The searches of a batch of agents, starting from a settled solution."""

    def __init__(self, local: Local, relaxed: Solution, first: Solution) -> None:
        self._local, self._relaxed = local, relaxed
        self.best = self._latest = first
        self._outlook = np.zeros(local.count, np.intp)
        self._tried: list[Flags] = [first.on]

    def judge(self, settled: Solution) -> None:
        """Keep a settled solution for the agents whose schedule proved better, or is still the best."""
        best, inputs = self.best, self._local.inputs
        others = (settled.marginal + best.marginal) / 2 * (settled.x - best.x)[:, inputs:]
        same = (settled.on == best.on).all(axis=(1, 2))
        better = ~same & (settled.cost - best.cost + others.sum(axis=(1, 2)) < 0)
        self.best, self._latest = settled.where(same | better, best), settled
        self._outlook[better] = 0

    def candidates(self, links: Variables) -> Flags:
        """Return each agent's next schedules to try, or its best if it has run out of ideas."""
        local, on = self._local, self.best.on.copy()
        looking = np.ones(local.count, bool)
        while (looking := looking & (self._outlook < len(OUTLOOKS))).any():
            terms = self._expected(links)
            old = local.solve(terms, self.best.on, np.flatnonzero(looking))
            new = local.improve(terms, old, self._relaxed.y, looking)
            self._outlook += looking
            found = looking & (
                local.value(terms, old) - local.value(terms, new) > PROMISING * np.abs(old.cost)
            )
            for tried in self._tried:
                found &= (new.on != tried).any(axis=(1, 2))
            on[found] = new.on[found]
            looking &= ~found
        self._tried.append(on)
        return on

    def _expected(self, links: Variables) -> Variables:
        """Return the terms on the links that each agent's present outlook expects."""
        latest, relaxed, scale = np.array(OUTLOOKS)[self._outlook % len(OUTLOOKS)].T[:, :, None, None]
        curvature = scale * links.curvature

        def slope(solution: Solution) -> Floats:
            return solution.marginal - curvature * solution.x[:, self._local.inputs :]

        blend = (
            (1 - latest - relaxed) * slope(self.best)
            + latest * slope(self._latest)
            + relaxed * slope(self._relaxed)
        )
        return Variables(curvature, blend, links.lower, links.upper)
