"""Solve the programmes of agents that have a hard band, such as a battery's.

The kernel lets go of a state when that moves back into its band. A hard band gives no way at all, so the
kernel would hold a state at its edge for good. Here the sign of the force on it decides instead.
"""

import numpy as np

from ehubd.planning.solvers.choice import BatchSolver
from ehubd.planning.solvers.libraries import PIQP_FIRST
from ehubd.planning.solvers.staged import Dynamics, Point, Variables
from ehubd.statement import Flags, Indices

EDGE = 1e-6
"""A state this close to an edge rests on it."""
FORCE_SHARE = 1e-6
"""Of an agent's dearest variable: a smaller force is none."""
RELEASES = 2
"""How often the kernel gets a corrected guess before a library takes over."""


def hard_bands(dynamics: Dynamics) -> Flags:
    """Flag the (agents, states, steps) that may move, but not beyond their limits."""
    return np.asarray((dynamics.compliance == 0) & (dynamics.high > dynamics.low))


class HardBandSolver(BatchSolver):
    def solve(self, variables: Variables, agents: Indices) -> Point:
        kernel, left = self._kernel, list[int]()
        for attempt in range(1 + RELEASES):
            if attempt:
                kernel.start_from(agents, kernel.point.take(agents).copy(), variables.take(agents))
            left += kernel.solve(variables, agents).tolist()
            agents = np.setdiff1d(agents[self._held_wrongly(variables)[agents]], left).astype(np.intp)
            if not len(agents):
                break
        for agent in (*left, *agents.tolist()):
            own = variables.take(one := np.array([agent]))
            if point := self.restated(agent).solve(own, PIQP_FIRST):
                kernel.start_from(one, point, own)
        return kernel.point.copy()

    def _held_wrongly(self, variables: Variables) -> Flags:
        """Flag the agents with a state that pulls away from the edge at which the kernel holds it."""
        dynamics, point = self._dynamics, self._kernel.point
        forces = dynamics.forces(point.costates) * hard_bands(dynamics)
        least = FORCE_SHARE * np.abs(variables.slope).max(axis=(1, 2), keepdims=True)
        up, down = forces > least, forces < -least
        wrong = (up & (point.states < dynamics.high - EDGE)) | (down & (point.states > dynamics.low + EDGE))
        return np.asarray(wrong.any(axis=(1, 2)))
