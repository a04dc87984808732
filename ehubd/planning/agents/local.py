"""The local problems of a batch of like agents. Each agent's result depends on its own data alone.

    minimise    the cost of its inputs, starts and stores  +  what it pays on its links
    subject to  the inputs' limits, their on/off schedules, and its heat balance

For given schedules this is the programme of solvers/staged.py. `Local.improve` looks for better schedules.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from ehubd.planning.agents.scheduling import propose
from ehubd.planning.agents.stacking import stack
from ehubd.planning.agents.turns import Turn, lone_states, turns
from ehubd.planning.solvers.choice import BatchSolver
from ehubd.planning.solvers.staged import Iterate, Variables
from ehubd.statement import Agent, Flags, Floats, Indices, Switch

WORTHWHILE = 1e-7
"""The share of its cost that a new schedule must save an agent."""
BALANCED_KW = 1e-5
"""A converged solver closes a heat balance at least this well."""


@dataclass(frozen=True)
class Solution(Iterate):
    """A point, the (agents, inputs, steps) schedules it keeps to, and each agent's own cost."""

    on: Flags
    cost: Floats

    def where(self, chosen: Flags, other: "Solution") -> "Solution":
        """Return this solution for the chosen agents and the other for the rest."""
        arrays = [getattr(other, field.name).copy() for field in fields(self)]
        for array, field in zip(arrays, fields(self), strict=True):
            array[chosen] = getattr(self, field.name)[chosen]
        return Solution(*arrays)


class Local:
    """Variables are (agents, inputs and then links, steps); schedules are (agents, inputs, steps).

    An argument `links` holds the links' costs and bounds, as (agents, links, steps). Schedules hold for
    the first `binary_steps` steps, and switches are relaxed after that. `minimum` is each input's least
    power while on, as (agents, inputs, steps).
    """

    def __init__(self, agents: Sequence[Agent], links: int, libraries_only: bool = False) -> None:
        inputs = [agent.inputs for agent in agents]
        bounds = np.array([[series.bounds() for series in own] for own in inputs])
        slopes, constants = map(np.array, zip(*(agent.store_costs(links) for agent in agents), strict=True))
        own_slopes, self._link_slope = np.split(slopes, [len(inputs[0])], axis=1)
        self._constant = constants
        self.own = Variables(
            curvature=2 * np.array([[series.quadratic for series in own] for own in inputs]),
            slope=np.array([[series.linear for series in own] for own in inputs]) + own_slopes,
            lower=bounds[:, :, 0],
            upper=bounds[:, :, 1],
        )
        self.count, self.inputs, self.steps = self.own.slope.shape
        self.switches: dict[tuple[int, int], Switch] = {
            (agent, index): series.switch
            for agent, own in enumerate(inputs)
            for index, series in enumerate(own)
            if series.switch
        }
        self.minimum = np.array([[series.minimums for series in own] for own in inputs])
        self._start_cost = np.zeros((self.count, self.inputs, 1))
        self._was_on = np.zeros((self.count, self.inputs, 1), bool)
        for at, switch in self.switches.items():
            self._start_cost[at], self._was_on[at] = switch.start_cost, switch.was_on
        self.binary_steps, self._balanced = 0, agents[0].side == "buildings"
        self.dynamics = stack(agents, links)
        self._turns = turns(self.switches, lone_states(self.dynamics))
        self._solver = BatchSolver(self.dynamics, self.own, libraries_only)
        self._weights = 0.5 / np.where(self.dynamics.compliance > 0, self.dynamics.compliance, np.inf)

    @property
    def exact(self) -> bool:
        """Whether `improve` finds every agent's best schedules, but for its grid."""
        return all(turn.is_whole for turn in self._turns)

    @property
    def has_cascade(self) -> bool:
        return any(len(turn.series) > 1 for turn in self._turns)

    @property
    def binaries(self) -> int:
        """The most on/off decisions of any agent."""
        return int(self.minimum.any(axis=2).sum(axis=1).max() * self.steps)

    def held(self, wanted: Flags) -> Flags:
        """Return the schedules nearest to these that keep the minimum on and off times."""
        on = np.ones_like(wanted)
        for at, switch in self.switches.items():
            on[at] = switch.hold(wanted[at])
        return on

    def solve(self, links: Variables, on: Flags, agents: Indices | None = None) -> Solution:
        """Solve with these terms on the links. The result means nothing for agents that are left out."""
        own = self.own
        if self.binary_steps:
            on = self._supplied(links, on)
            own = self._scheduled(on)
        agents = np.arange(self.count) if agents is None else agents
        point = self._solver.solve(self._joined(own, links), agents)
        cost = own.cost(point.x[:, : self.inputs]).sum(axis=(1, 2)) + self._start_costs(on)
        cost += (self._weights * self.dynamics.excess(point.states) ** 2).sum(axis=(1, 2))
        # Far outside a band, even the little by which a solver misses the equations shows in the cost.
        cost += (point.costates * self.dynamics.miss(point.x, point.states)).sum(axis=(1, 2))
        x = self._closed(point) if self._balanced else point.x
        cost += (self._link_slope * x[:, self.inputs :]).sum(axis=(1, 2)) + self._constant
        return Solution(x, point.states, point.costates, on, cost)

    def pull(self, solution: Solution) -> Floats:
        """Return what one more unit of each variable would cost through the bands and the heat balance."""
        return self.dynamics.pull(solution.costates)

    def marginal_costs(self, solution: Solution) -> Floats:
        """Return what one more kilowatt on a link would cost its agent, as (agents, links, steps)."""
        return np.asarray(self.pull(solution)[:, self.inputs :] + self._link_slope)

    def value(self, links: Variables, solution: Solution) -> Floats:
        """Return what each agent minimises: its own cost and what it pays on its links."""
        return np.asarray(solution.cost + links.cost(solution.x[:, self.inputs :]).sum(axis=(1, 2)))

    def improve(self, links: Variables, solution: Solution, guess: Floats) -> Solution:
        """Give each group of switched inputs in turn its best schedules under these terms.

        `solution` is optimal for its own schedules. The best ones keep the states near `guess`.
        """
        for turn in self._turns:
            doubtful = np.any([self._doubtful(solution, series) for series in turn.series], axis=0)
            if not len(agents := turn.agents[doubtful[turn.agents]]):
                continue
            on = solution.on.copy()
            on[np.ix_(agents, turn.series)] = propose(
                self.dynamics.take(agents),
                self._joined(self._free_in(turn, on), links).take(agents),
                solution.take(agents),
                guess[agents],
                turn,
                self.inputs,
                [[self.switches[agent, series] for series in turn.series] for agent in agents.tolist()],
                self.binary_steps,
            )
            solution = self._adopt_if_cheaper(links, solution, on)
        return solution

    def _free_in(self, turn: Turn, on: Flags) -> Variables:
        """Return the inputs, of which those outside a turn keep their schedules."""
        if turn.is_whole:
            return self.own
        kept, free = self._scheduled(on), np.isin(np.arange(self.inputs), turn.series)[:, None]
        lower, upper = np.where(free, self.own.lower, kept.lower), np.where(free, self.own.upper, kept.upper)
        return replace(kept, lower=lower, upper=upper)

    def perfect(self, links: Variables, solution: Solution, deadline: float) -> Solution:
        """Let SCIP choose all of each agent's schedules together, starting from this solution's."""
        variables, on = self._joined(self.own, links), solution.on.copy()
        switched = np.flatnonzero(self.minimum.any(axis=(0, 2))).tolist()
        doubtful = np.any([self._doubtful(solution, series) for series in switched], axis=0)
        for agent in np.flatnonzero(doubtful).tolist():
            if time.monotonic() > deadline:
                break
            one = np.array([agent])
            switches = {
                series: (self.switches[agent, series], self.minimum[agent, series, : self.binary_steps])
                for series in switched
                if (agent, series) in self.switches
            }
            known = solution.take(one), solution.on[agent]
            on[agent] = self._solver.restated(agent).schedules(variables.take(one), switches, known, deadline)
        return self._adopt_if_cheaper(links, solution, on)

    def _joined(self, own: Variables, links: Variables) -> Variables:
        """Return all variables, with what a flow costs through the stores added to the links' terms."""
        return own.joined(replace(links, slope=links.slope + self._link_slope))

    def _adopt_if_cheaper(self, links: Variables, solution: Solution, on: Flags) -> Solution:
        """Solve exactly for proposed schedules, and keep them for the agents that gain by them."""
        changed = (on != solution.on)[..., : self.binary_steps].any(axis=(1, 2))
        if not changed.any():
            return solution
        new, before = self.solve(links, on, np.flatnonzero(changed)), self.value(links, solution)
        better = changed & (self.value(links, new) < before - WORTHWHILE * np.abs(solution.cost))
        return new.where(better, solution)

    def _scheduled(self, on: Flags) -> Variables:
        """Return the inputs with the bounds that these schedules give them."""
        own, binary = self.own, np.arange(self.steps) < self.binary_steps
        lower, upper = np.maximum(own.lower, self.minimum * (on & binary)), own.upper * (on | ~binary)
        return Variables(own.curvature, own.slope, lower, upper)

    def _closed(self, point: Iterate) -> Floats:
        """Return the variables with the links making up whatever the solver left of the heat balance."""
        heat, drift = self.dynamics.gain[:, -1], self.dynamics.drift[:, -1:]  # The balance is the last state.
        surplus_kw = (heat * point.x).sum(axis=1, keepdims=True) + drift
        if not (unbalanced := np.abs(surplus_kw) > BALANCED_KW).any():
            return point.x
        inputs, flows_kw = np.split(point.x, [self.inputs], axis=1)
        shares = flows_kw.copy()
        shares[:, 0] += 1e-12  # Where nothing flows, the first link takes it all.
        closed_kw = (
            (flows_kw.sum(axis=1, keepdims=True) - surplus_kw) * shares / shares.sum(axis=1, keepdims=True)
        )
        return np.concatenate([inputs, np.where(unbalanced, closed_kw, flows_kw)], axis=1)

    def _start_costs(self, on: Flags) -> Floats | float:
        """Return what each agent pays for the starts in its schedules."""
        if not self._start_cost.any():
            return 0.0
        starts = on & ~np.concatenate([self._was_on, on[..., :-1]], axis=2)
        return np.asarray((self._start_cost * starts[..., : self.binary_steps]).sum(axis=(1, 2)))

    def _supplied(self, links: Variables, on: Flags) -> Flags:
        """Switch off the inputs whose minimum the links cannot supply."""
        if not self._balanced:
            return on
        spare = links.upper.sum(axis=1) - self.own.lower.sum(axis=1)
        return np.asarray(
            on & (((self.minimum * on).cumsum(axis=1) <= spare[:, None] + 1e-9) | (self.minimum == 0))
        )

    def _doubtful(self, solution: Solution, series: int) -> Flags:
        """Flag the agents whose multipliers do not prove their schedule for one input the best.

        The multipliers price the input in each step. A schedule is proved if it has no start to pay
        for, and is on in just the steps where running gains at those prices.
        """
        own, minimum = self.own, self.minimum[:, series]
        pull = self.pull(solution)[:, series]
        slope, curvature = own.slope[:, series] + pull, own.curvature[:, series]
        running = np.clip(-slope / curvature, minimum, own.upper[:, series])
        cost = (0.5 * curvature * running + slope) * running
        regret = np.where(solution.on[:, series], cost * (own.lower[:, series] == 0), -cost)
        doubt = (regret[:, : self.binary_steps] > 0).any(axis=1) | (self._start_costs(solution.on) > 0)
        return np.asarray(doubt & minimum.any(axis=1))
