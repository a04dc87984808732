"""Solve a batch of the programmes in staged.py, each agent's by whatever is fastest for it."""

import numpy as np

from ehubd.planning.solvers.active_set import ActiveSet
from ehubd.planning.solvers.libraries import OSQP_FIRST, PIQP_FIRST, Restated
from ehubd.planning.solvers.staged import Dynamics, Iterate, Variables
from ehubd.statement import Indices


class BatchSolver:
    """The kernel goes first, since from a good guess it is many times faster than any library.

    An agent that it does not settle goes to the libraries, whose answer is also the kernel's next guess.
    With `libraries_only`, every agent goes there every time.
    """

    def __init__(self, dynamics: Dynamics, own: Variables, libraries_only: bool) -> None:
        self._kernel, self._libraries_only = ActiveSet(dynamics, own), libraries_only
        self._dynamics = dynamics
        self._restated: dict[int, Restated] = {}

    def restated(self, agent: int) -> Restated:
        """Return one agent's sparse statement."""
        if agent not in self._restated:
            self._restated[agent] = Restated(self._dynamics.take(np.array([agent])))
        return self._restated[agent]

    def solve(self, variables: Variables, agents: Indices) -> Iterate:
        """Solve for some agents, given in rising order. The others keep their last point."""
        left = agents if self._libraries_only else self._kernel.solve(variables, agents)
        libraries = OSQP_FIRST if self._libraries_only else PIQP_FIRST
        for agent in left.tolist():
            one = np.array([agent])
            own = variables.take(one)
            if point := self.restated(agent).solve(own, libraries):
                self._kernel.start_from(one, point, own)
        return self._kernel.point.copy()
