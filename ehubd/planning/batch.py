"""Like agents that answer requests together. Each one's answer depends on its own data alone."""

from collections.abc import Sequence

import numpy as np

from ehubd.config.planning import PaperSettings
from ehubd.planning.arrays import Flags, Floats, Indices
from ehubd.planning.condense import condense
from ehubd.planning.protocol import Request
from ehubd.planning.scheduling import propose
from ehubd.planning.solvers.active_set import ActiveSet
from ehubd.planning.solvers.dense import Point, Variables
from ehubd.planning.statement import Agent, Switch

UNLIMITED_KW = 1e6
WORTHWHILE = 1e-7
"""The share of its cost that a new schedule must save an agent."""


class Batch:
    """Variables are (agents, inputs and then links, steps). Agents with fewer links get idle ones."""

    def __init__(self, agents: Sequence[Agent], links: Sequence[Sequence[int]], paper: PaperSettings) -> None:
        self.agents, self._paper = agents, paper
        inputs = [agent.inputs for agent in agents]
        bounds = np.array([[series.bounds() for series in own] for own in inputs])
        self._own = Variables(
            curvature=2 * np.array([[series.quadratic for series in own] for own in inputs]),
            slope=np.array([[series.linear for series in own] for own in inputs]),
            lower=bounds[:, :, 0],
            upper=bounds[:, :, 1],
        )
        count, self.inputs, self._steps = self._own.slope.shape
        self._switches: dict[tuple[int, int], Switch] = {
            (agent, index): series.switch
            for agent, own in enumerate(inputs)
            for index, series in enumerate(own)
            if series.switch
        }
        self._minimum, self._start_cost = np.zeros((2, count, self.inputs, 1))
        self._was_on = np.zeros((count, self.inputs, 1), bool)
        for at, switch in self._switches.items():
            self._minimum[at], self._start_cost[at] = switch.minimum, switch.start_cost
            self._was_on[at] = switch.was_on
        width = max(1, *map(len, links))
        self.links = np.array([[*own, *[-1] * (width - len(own))] for own in links])
        self._solver = ActiveSet(condense(agents), (count, self.inputs + width, self._steps))
        self._relaxed: Point | None = None
        self._on = np.ones(self._own.slope.shape, bool)
        self._binary_steps = 0
        """For how many steps `_on` holds. Switches are relaxed after that."""
        self.point: Point

    def answer(self, request: Request) -> float:
        """Solve, leave the solution in `point`, and return the agents' own cost."""
        variables = self._variables(request)
        if request.stage == "relaxed" or not self._switches:
            self._binary_steps = 0
            self.point = self._relaxed = self._solver.solve(variables)
        elif request.stage == "semi_relaxed":
            self._schedule(variables, min(self._paper.binary_steps, self._steps))
        elif request.stage == "rounded" and self._relaxed:
            self._round()
            self.point = self._solver.solve(self._switched(variables, self._on))
        elif request.stage == "fixed" and self._binary_steps == self._steps:
            self.point = self._solver.solve(self._switched(variables, self._on))
        else:
            self._schedule(variables, self._steps)
        costs = self._own.cost(self.point.x[:, : self.inputs]).sum(axis=(1, 2))
        return float((costs + self._penalties(self.point, self._on)).sum())

    def _variables(self, request: Request) -> Variables:
        """Add the links, at the request's terms, to the agents' own inputs."""
        real = self.links >= 0
        shape = (*real.shape, self._steps)
        curvature, slope, lower, upper = np.ones(shape), np.zeros(shape), np.zeros(shape), np.zeros(shape)
        rows, sign = self.links[real], self.agents[0].link_heat
        penalties, targets, firm = request.penalties[rows, None], request.targets_kw[rows], request.firm[rows]
        curvature[real] = penalties
        slope[real] = sign * request.prices[rows] - penalties * targets
        upper[real] = (
            np.where(firm[:, None], np.maximum(targets, 0), UNLIMITED_KW) if firm.any() else UNLIMITED_KW
        )
        if firm.any() and request.side == "hubs":
            lower[real] = upper[real] * firm[:, None]
        elif firm.any():
            # Zones that the PLC controls take their heat whether or not it is offered.
            upper[:, 0] += np.maximum(self._own.lower.sum(axis=1) - upper.sum(axis=1), 0)
        own = self._own
        pairs = (own.curvature, curvature), (own.slope, slope), (own.lower, lower), (own.upper, upper)
        return Variables(*(np.concatenate(pair, axis=1) for pair in pairs))

    def _switched(self, variables: Variables, on: Flags) -> Variables:
        lower, upper, binary = (
            self._own.lower.copy(),
            self._own.upper.copy(),
            np.s_[..., : self._binary_steps],
        )
        lower[binary] = np.maximum(lower, self._minimum * on)[binary]
        upper[binary] *= on[binary]
        return variables.within(lower, upper)

    def _start_costs(self, on: Flags) -> Floats:
        starts = on & ~np.concatenate([self._was_on, on[..., :-1]], axis=2)
        return np.asarray((self._start_cost * starts[..., : self._binary_steps]).sum(axis=(1, 2)))

    def _penalties(self, point: Point, on: Flags) -> Floats:
        violations = 0.5 * (self._solver.rows.compliance * point.multipliers**2).sum(axis=1)
        return np.asarray(violations + self._start_costs(on) if self._start_cost.any() else violations)

    def _round(self) -> None:
        """Fix the relaxed switches as Algorithm 1 does. A relaxed switch is the share of full power."""
        if self._binary_steps < self._steps:
            wanted = self.point.x[:, : self.inputs] >= self._paper.rounding_bound * self._own.upper
            wanted[..., : self._binary_steps] = self._on[..., : self._binary_steps]
            self._adopt(wanted, self._steps)

    def _adopt(self, wanted: Flags, binary_steps: int) -> None:
        self._binary_steps = binary_steps
        for at, switch in self._switches.items():
            self._on[at] = switch.hold(wanted[at])

    def _schedule(self, variables: Variables, binary_steps: int) -> None:
        """Improve each switched input's schedule in turn, starting from a rounded relaxation."""
        if self._relaxed is None:
            self._relaxed = self._solver.solve(variables)
        if self._binary_steps != binary_steps:
            self._adopt(_spread(self._relaxed.x[:, : self.inputs], self._minimum), binary_steps)
        self._on = self._supplied(variables, self._on)
        self.point = self._solver.solve(self._switched(variables, self._on))
        for series in range(self.inputs):
            if len(agents := self._doubtful(variables, series)):
                on, point = self._on.copy(), self.point
                on[agents, series] = propose(
                    self._solver.rows.take(agents),
                    variables.take(agents),
                    Point(point.x[agents], point.y[agents], point.multipliers[agents]),
                    self._relaxed.y[agents],
                    series,
                    [self._switches[agent, series] for agent in agents.tolist()],
                    binary_steps,
                )
                self._try(variables, self._supplied(variables, on))

    def _supplied(self, variables: Variables, on: Flags) -> Flags:
        """Switch off the zones that firm links cannot supply."""
        if self.agents[0].side == "hubs":
            return on
        spare = variables.upper[:, self.inputs :].sum(axis=1) - self._own.lower.sum(axis=1)
        return on & (((self._minimum * on).cumsum(axis=1) <= spare[:, None] + 1e-9) | (self._minimum == 0))

    def _doubtful(self, variables: Variables, series: int) -> Indices:
        """Return the agents whose multipliers do not prove their schedule the best."""
        minimum, on = self._minimum[:, series], self._on[:, series]
        if not minimum.any():
            return np.arange(0)
        pull = self._solver.rows.pull(self.point.multipliers, self.point.x.shape)[:, series]
        slope, curvature = variables.slope[:, series] + pull, variables.curvature[:, series]
        running = np.clip(-slope / curvature, minimum, variables.upper[:, series])
        cost = (0.5 * curvature * running + slope) * running
        regret = np.where(on, cost * (variables.lower[:, series] == 0), -cost)[:, : self._binary_steps]
        return np.flatnonzero(
            ((regret > 0).any(axis=1) | (self._start_costs(self._on) > 0)) & (minimum[:, 0] > 0)
        )

    def _try(self, variables: Variables, on: Flags) -> None:
        """Solve exactly with other schedules, and adopt each that saves its agent something."""
        changed = (on != self._on)[..., : self._binary_steps].any(axis=(1, 2))
        if not changed.any():
            return
        old, new = self.point, self._solver.solve(self._switched(variables, on), np.flatnonzero(changed))
        before = variables.cost(old.x).sum(axis=(1, 2)) + self._penalties(old, self._on)
        after = variables.cost(new.x).sum(axis=(1, 2)) + self._penalties(new, on)
        better = changed & (after < before - WORTHWHILE * np.abs(before))
        self._on[better] = on[better]
        self.point = Point(
            np.where(better[:, None, None], new.x, old.x),
            np.where(better[:, None], new.y, old.y),
            np.where(better[:, None], new.multipliers, old.multipliers),
        )


def _spread(relaxed: Floats, minimum: Floats) -> Flags:
    """Round so that the running total of the inputs follows that of the relaxed ones."""
    share = np.minimum(relaxed / np.maximum(minimum, 1e-12), 1)
    return np.diff(np.floor(share.cumsum(axis=2) + 0.5), axis=2, prepend=0) > 0
