"""One agent's programme of staged.py, restated sparsely and solved by OSQP, PIQP or SCIP."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ehubd.planning.solvers.piqp import solve_interior
from ehubd.planning.solvers.sparse import Builder, Outcome, Programme
from ehubd.planning.solvers.staged import UNBOUNDED, Dynamics, Iterate, Variables, clip
from ehubd.planning.solvers.switches import add_switch
from ehubd.statement import Flags, Floats, Switch

Library = Callable[[Programme], Outcome]

OSQP_ITERATIONS = 4000
SCIP_GAP = 1e-4
IDLE_SEPARATORS = (
    "aggregation",
    "clique",
    "cmir",
    "flowcover",
    "gomory",
    "gomorymi",
    "mixing",
    "rlt",
    "zerohalf",
)
SCIP_PARAMETERS = {
    "limits/nodes": 200,  # Unlike a limit on time, this gives the same schedule on every machine.
    "nlp/disable": True,
    "presolving/maxrestarts": 0,
    "propagating/obbt/freq": -1,
    **{f"separating/{name}/freq": -1 for name in IDLE_SEPARATORS},
}
"""What is switched off took most of the time on agents' programmes, and found nothing."""


def by_osqp(programme: Programme) -> Outcome:
    from ehubd.planning.solvers.osqp import solve_relaxation  # Slow to load, and often not needed.

    return solve_relaxation(programme, math.inf, OSQP_ITERATIONS)


PIQP_FIRST: tuple[Library, ...] = (solve_interior, by_osqp)
OSQP_FIRST: tuple[Library, ...] = (by_osqp, solve_interior)


class Restated:
    """Every argument is a batch of this one agent."""

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics = dynamics
        self._programme = self._build().finish()

    def solve(self, variables: Variables, libraries: Sequence[Library]) -> Iterate | None:
        """Return the solution from the first library that finds it."""
        programme = self._with(self._programme, variables)
        for library in libraries:
            outcome = library(programme)
            if outcome.x is not None and outcome.multipliers is not None:
                x = clip(outcome.x[self._x][None], variables.lower, variables.upper)
                return Iterate(x, outcome.x[self._states][None], outcome.multipliers[self._equations][None])
        return None

    def schedules(
        self,
        variables: Variables,
        switches: Mapping[int, tuple[Switch, Floats]],
        known: tuple[Iterate, Flags],
        deadline: float,
    ) -> Flags:
        """Return the best (inputs, steps) schedules that SCIP finds, starting from a known solution.

        `switches` gives each switched input's switch and its minimums, for the steps that are binary.
        """
        from ehubd.planning.solvers.scip import solve_exactly  # Slow to load, and often not needed.

        builder, (point, on), places = self._build(), known, {}
        for series, (switch, minimums) in switches.items():
            at = np.s_[0, series, : len(minimums)]
            bounds = variables.lower[at], variables.upper[at]
            places[series] = add_switch(builder, switch, self._x[at[1:]], minimums, bounds)
        programme = self._with(builder.finish(), variables)
        start = np.zeros_like(programme.lower)
        start[self._x], start[self._states] = point.x[0], point.states[0]
        start[self._excess] = self._dynamics.excess(point.states)[0][self._soft]
        for series, (running, starts) in places.items():
            start[running] = on[series, : len(running)]
            start[starts] = switches[series][0].starts(on[series])[: len(starts)]
        x = solve_exactly(programme, deadline, SCIP_GAP, start, SCIP_PARAMETERS).x
        best = on.copy()
        if x is not None:
            for series, (running, _) in places.items():
                best[series, : len(running)] = x[running] > 0.5
        return best

    def _build(self) -> Builder:
        """State all but the variables' costs and bounds. Positions are the same on every call."""
        dynamics, builder = self._dynamics, Builder()
        transition, gain, drift = dynamics.transition[0], dynamics.gain[0], dynamics.drift[0]
        low = np.where(dynamics.low[0] > -UNBOUNDED, dynamics.low[0], -np.inf)
        high = np.where(dynamics.high[0] < UNBOUNDED, dynamics.high[0], np.inf)
        compliance = np.broadcast_to(dynamics.compliance[0], low.shape)
        hard = compliance == 0
        self._soft = soft = ~hard & (np.isfinite(low) | np.isfinite(high))

        self._x = builder.variables(np.zeros(gain.shape[1:]), 0)
        self._states = states = builder.variables(np.where(hard, low, -np.inf), np.where(hard, high, np.inf))
        self._equations = equations = builder.rows(-drift, -drift)
        builder.add(equations, -1, states)
        to, source = np.nonzero(transition)
        builder.add(equations[to, 1:], transition[to, source, None], states[source, :-1])
        to, source = np.nonzero(gain.any(axis=2))
        builder.add(equations[to], gain[to, source], self._x[source])

        self._excess = builder.variables(-np.inf, np.inf, 0.5 / compliance[soft])
        bands = builder.rows(low[soft], high[soft])
        builder.add(bands, 1, states[soft])
        builder.add(bands, -1, self._excess)
        return builder

    def _with(self, programme: Programme, variables: Variables) -> Programme:
        """Return a programme with these costs and bounds on its variables, which come first."""

        def led_by(first: Floats, rest: Floats) -> Floats:
            return np.concatenate([first.ravel(), rest[first.size :]])

        return replace(
            programme,
            quadratic=led_by(variables.curvature / 2, programme.quadratic),
            linear=led_by(variables.slope, programme.linear),
            lower=led_by(variables.lower, programme.lower),
            upper=led_by(variables.upper, programme.upper),
        )
