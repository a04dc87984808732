"""A warm-started primal-dual active-set method for a batch of the programmes in staged.py.

Given a guess of which limits bind, variables and states follow linearly from the costates, and those from
one banded system. The result corrects the guess. From one round to the next an agent's binding limits
hardly change, so most solves cost one back-substitution with a kept factor.

From a poor guess, stiff bands let the limits move by only a step at a time, or throw them about. So the
bands are then eased, and stiffened again from guess to guess. The guesses can still cycle, so an agent that
has not settled after a few more is given up.
"""

from dataclasses import replace

import numpy as np

from ehubd.planning.solvers.banded import Banded
from ehubd.planning.solvers.staged import Dynamics, Iterate, Variables, clip
from ehubd.statement import Flags, Floats, Indices

GUESSES = 8
SHARED_GUESSES = 4
MOST_GUESSES = 48
"""A library's solve takes about as long as GUESSES guesses. Agents of a batch share the cost of a guess, so
each further one that is pending adds SHARED_GUESSES."""
EASE = 1000
MOST_EASE = 10
"""A band's compliance is eased to EASE · (limits a state and step that the first guess had wrong)⁶ times the
inputs' reach. The power spares a guess that was nearly right."""
TOLERANCE = 1e-7
"""How far a limit may be passed, in kW or K, before it counts as broken."""
MISS = 1e-5
"""How far a state's equation may be missed."""
SOFTNESS = 1e-8
"""The share of the inputs' stiffness with which a state inside its band clings to its last value, and by
which an equation yields. Without either, the system would have no inverse."""


class ActiveSet:
    """Solves the programmes of one batch again and again as costs and bounds change.

    `own` holds the inputs, which are the first of the series. An argument `agents` holds positions in the
    batch, in rising order, and arrays beside it have one entry for each of those.
    """

    def __init__(self, dynamics: Dynamics, own: Variables) -> None:
        self._dynamics, self._banded = dynamics, Banded(dynamics)
        count, _, series, steps = dynamics.gain.shape
        middle = clip(dynamics.drift[..., :1], dynamics.low, dynamics.high)
        self.point = Iterate(np.zeros((count, series, steps)), middle, np.zeros_like(middle))
        # Sides are -1 at or below the lower limit, +1 at or above the upper one, and 0 between.
        self._variable_side, self._state_side = np.zeros_like(self.point.x), np.zeros_like(middle)
        inputs = own.curvature.shape[1]
        reach = (dynamics.gain[:, :, :inputs] ** 2 / own.curvature[:, None]).max(axis=(2, 3))[..., None]
        stored, self._several_states = dynamics.compliance > 0, middle.shape[1] > 1
        self._reach = np.where(stored, (reach * stored).max(axis=1, keepdims=True), reach) + 1e-12
        """(agents, states, 1): how far the inputs move a state for a unit of its costate."""

    def solve(self, variables: Variables, agents: Indices) -> Indices:
        """Update `point` for some agents, and return those for which it is not the solution."""
        if not len(agents):
            return agents
        right, wrong = self._step(self._dynamics.take(agents), variables.take(agents), agents)
        agents, guesses = agents[~right], 1
        ease = np.minimum(EASE * wrong[~right] ** 6, MOST_EASE) * self._several_states
        while len(agents) and guesses < self._most_guesses(len(agents)):
            dynamics, eased = _eased(self._dynamics.take(agents), ease[:, None, None] * self._reach[agents])
            pending = ~self._step(dynamics, variables.take(agents), agents)[0] | eased
            agents, ease = agents[pending], ease[pending] / 2
            guesses += not eased.any()
        return agents

    def _most_guesses(self, pending: int) -> int:
        """Return after how many guesses with the true bands the libraries become the faster way."""
        if not self._several_states:  # A single state settles soon or never.
            return GUESSES
        return min(GUESSES + SHARED_GUESSES * (pending - 1), MOST_GUESSES)

    def start_from(self, agents: Indices, point: Iterate, variables: Variables) -> None:
        """Take a point of some agents, and the limits that its costates press on, as the next guess."""
        dynamics = self._dynamics.take(agents)
        wish = -(variables.slope + dynamics.pull(point.costates)) / variables.curvature
        pressed = point.states + self._reach[agents] * dynamics.forces(point.costates)
        self._variable_side[agents] = 1.0 * (wish > variables.upper) - (wish < variables.lower)
        self._state_side[agents] = 1.0 * (pressed > dynamics.high) - (pressed < dynamics.low)
        self.point.put(agents, point)

    def _step(self, dynamics: Dynamics, variables: Variables, agents: Indices) -> tuple[Flags, Floats]:
        """Solve with the guessed limits binding, and correct the guess.

        Return who had it right, and how many limits each had wrong, a state and step.
        """
        last, reach = self.point.take(agents), self._reach[agents]
        side, state_side = self._variable_side[agents], self._state_side[agents]
        lower, upper, low, high = variables.lower, variables.upper, dynamics.low, dynamics.high
        movable, banded = upper > lower, high > low
        free, inside = movable & (side == 0), banded & (state_side == 0)
        bound = np.where(side > 0, upper, lower)
        anchor = np.where(inside, last.states, np.where(state_side > 0, high, low))
        yields = np.where(inside, reach / SOFTNESS, dynamics.compliance)

        give, damping = 1 / variables.curvature, SOFTNESS * reach * (dynamics.compliance == 0)

        # Both parts of a state's move are large where it has just been freed, so they must add up exactly.
        wish = -(variables.slope + dynamics.pull(last.costates)) * give
        states = anchor + yields * dynamics.forces(last.costates)
        miss = dynamics.miss(np.where(free, wish, bound), states)
        change = self._banded.solve(agents, free * give, yields, damping + np.zeros_like(miss), miss)
        wish -= dynamics.pull(change) * give
        states += yields * dynamics.forces(change)
        x, costates = np.where(free, wish, bound), last.costates + change
        right = (np.abs(dynamics.miss(x, states)) < MISS).all(axis=(1, 2))
        self.point.put(agents, Iterate(clip(x, lower, upper), states, costates))

        self._variable_side[agents] = new_side = _next_side(side, wish, lower, upper) * movable
        if (held := banded & ~inside & (dynamics.compliance == 0)).any():
            states = states + held * reach * dynamics.forces(costates)  # A hard band shows only the force.
        self._state_side[agents] = new_state_side = _next_side(state_side, states, low, high) * banded
        wrong = ((new_side != side) & movable).sum(axis=(1, 2))
        wrong += ((new_state_side != state_side) & banded).sum(axis=(1, 2))
        return right & (wrong == 0), wrong / states[0].size


def _eased(dynamics: Dynamics, compliance: Floats) -> tuple[Dynamics, Flags]:
    """Give soft bands at least this (agents, states, 1) compliance, and tell whose that changed."""
    raised = (compliance > dynamics.compliance) & (dynamics.compliance > 0)
    compliance = np.where(raised, compliance, dynamics.compliance)
    return replace(dynamics, compliance=compliance), np.asarray(raised.any(axis=(1, 2)))


def _next_side(side: Floats, value: Floats, low: Floats, high: Floats) -> Floats:
    """Bind broken limits and free those that pull inward. Nothing jumps from one limit to the other."""
    slack = TOLERANCE - 2 * TOLERANCE * np.abs(side)
    above = (value > high + slack) & (side >= 0)
    below = (value < low - slack) & (side <= 0)
    return np.asarray(np.subtract(above, below, dtype=np.float64))
