"""Choose on/off schedules by dynamic programming over one state, for a batch of agents at once.

The state follows next = decay · state + drift + push. The push is the sum of several bounded
series with quadratic costs, so with the switch on or off its least cost is a convex function,
which is tabulated exactly. The cost to go is kept on a grid that follows a guessed trajectory.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ehubd.statement import Flags, Floats, Indices, Switch

POINTS = 64
STIFFNESS = 30
"""A push beyond the series' bounds is allowed, at this multiple of the cost of leaving the band."""
FORBIDDEN = 1e30


@dataclass(frozen=True)
class Pushes:
    """Costs and bounds in units of the state, as (steps, agents, off and on, series)."""

    curvature: Floats
    slope: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Chain:
    """One state for each agent, starting from zero. Series are (steps, agents).

    `usual` is (steps, agents, off and on): a likely push, which the grid will represent exactly.
    """

    decay: Floats
    drift: Floats
    low: Floats
    high: Floats
    weight: Floats
    guess: Floats
    usual: Floats
    pushes: Pushes
    switches: Sequence[Switch]


def best_schedules(chain: Chain, binary_steps: int) -> Flags:
    """Return (agents, steps) flags. After `binary_steps` the switch is on, free of cost and of run times."""
    programme = _Programme(chain)
    return programme.follow(programme.costs_to_go(binary_steps), binary_steps)


class _Programme:
    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.spacing, self.origin = _grid(chain)
        before = np.vstack([np.zeros_like(chain.decay), self.origin[:-1]])
        landing = (chain.decay * before + chain.drift - self.origin)[..., None] + chain.usual
        landing /= self.spacing[:, None]
        self.whole = np.floor(landing)
        self.fraction = landing - self.whole
        first = chain.usual - (self.whole + POINTS) * self.spacing[:, None]
        table = _tabulate(chain.pushes, STIFFNESS * 2 * chain.weight, first, self.spacing)
        # moves[step, agent, mode, j, i] is the cost of reaching point j from i points above the landing.
        backwards = (table - table.min(axis=(2, 3), keepdims=True))[..., ::-1].astype(np.float32)
        self.moves = sliding_window_view(backwards, POINTS + 1, axis=3)[..., ::-1, :]
        self.mode, self.successors, self.charges, self.initial = _run_states(chain.switches)
        self.agents = np.arange(len(chain.decay))

    def costs_to_go(self, binary_steps: int) -> list[tuple[Floats, Floats]]:
        """For each step and run state, the cost from each point at its end and from each landing."""
        chain, count, states = self.chain, len(self.agents), len(self.mode)
        grid = self.origin[..., None] + self.spacing[:, None] * np.arange(POINTS)
        outside = np.maximum(np.maximum(chain.low[..., None] - grid, grid - chain.high[..., None]), 0)
        penalty = chain.weight[:, None] * outside**2
        position = self.fraction[:, :, self.mode, None] + chain.decay[:, None, None] * np.arange(POINTS)
        below = np.minimum(position.astype(np.intp), POINTS - 1)
        share = position - below
        below += (POINTS + 1) * np.arange(count * states).reshape(count, states, 1)

        value, tables = np.zeros((count, states, POINTS)), []
        for step in reversed(range(len(grid))):
            after = value + penalty[step, :, None]
            moves = self.moves[step] if states == 2 else self.moves[step][:, self.mode]
            landed = (moves + after.astype(np.float32)[..., None]).min(axis=2).astype(np.float64)
            tables.append((after, landed))
            left = landed.take(below[step])
            value = left + share[step] * (landed.take(below[step] + 1) - left)
            if step >= binary_steps:
                value = np.broadcast_to(value[:, 1:2], value.shape)
            else:
                value = (value[self.agents[:, None, None], self.successors] + self.charges[..., None]).min(2)
        return tables[::-1]

    def follow(self, tables: list[tuple[Floats, Floats]], binary_steps: int) -> Flags:
        """Walk forward from the exact initial state, which may lie between grid points."""
        agents, column = self.agents, self.agents[:, None]
        on = np.ones((len(agents), len(tables)), bool)
        state, point = self.initial, np.zeros(len(agents))
        for step, (after, landed) in enumerate(tables[:binary_steps]):
            options = self.successors[agents, state]
            position = self.fraction[step][column, self.mode[options]] + (self.chain.decay * point)[:, None]
            position = np.minimum(np.maximum(position, 0), POINTS - 1e-9)
            below = position.astype(np.intp)
            left = landed[column, options, below]
            value = left + (position - below) * (landed[column, options, below + 1] - left)
            choice = (value + self.charges[agents, state]).argmin(axis=1)
            state, position = options[agents, choice], position[agents, choice]
            nearest, mode = np.rint(position).astype(np.intp), self.mode[state]
            point = (self.moves[step][agents, mode, :, nearest] + after[agents, state]).argmin(axis=1)
            point = point + position - nearest
            on[:, step] = mode
        return on


def _grid(chain: Chain) -> tuple[Floats, Floats]:
    """Return each agent's spacing and each step's lowest point.

    The grid covers the band and what a shortest run or pause may overshoot it by. It narrows where
    the band is far wider than a run can move the state, and leaves the band where the guess does.
    """
    longest = np.array([max(s.min_on_steps, s.min_off_steps) for s in chain.switches])
    jump = np.abs(chain.usual[..., 1] - chain.usual[..., 0]).max(axis=0)
    swing = jump * np.minimum(longest, len(chain.drift))
    band = (chain.high - chain.low).max(axis=0)
    span = np.maximum(np.minimum(1.1 * band, swing + jump * len(chain.drift) / 2), 1.5 * swing) + 1e-6
    spacing = span / (POINTS - 1)
    spacing = np.where(band > spacing, band / np.maximum(np.floor(band / spacing), 1), spacing)
    span = spacing * (POINTS - 1)
    margin = np.maximum((span - (chain.high - chain.low)) / 2, 0.04 * span)
    origin = np.minimum(np.maximum(chain.guess - span / 2, chain.low - margin), chain.high + margin - span)
    spare = np.minimum(margin, 0.25 * span)
    origin = np.clip(origin, chain.guess + spare - span, chain.guess - spare)
    return spacing, chain.low + np.rint((origin - chain.low) / spacing) * spacing


def _tabulate(pushes: Pushes, stiffness: Floats, first: Floats, spacing: Floats) -> Floats:
    """Return the least cost of 2 · POINTS evenly spaced pushes, starting at `first`.

    At the least cost all series share one marginal cost. The total push is piecewise linear in it,
    with a corner wherever a series meets a bound.
    """
    curvature, slope, lower, upper = pushes.curvature, pushes.slope, pushes.lower, pushes.upper
    corners = np.concatenate([curvature * lower + slope, curvature * upper + slope], axis=3)
    order = corners.argsort(axis=3)
    marginal = np.take_along_axis(corners, order, 3)
    change = np.take_along_axis(np.concatenate([1 / curvature, -1 / curvature], axis=3), order, 3)
    start, yielding = np.zeros_like(marginal[..., :1]), 1 / stiffness[:, None, None]
    give = np.maximum(np.concatenate([start, change.cumsum(axis=3)], axis=3), 0) + yielding
    marginal = np.concatenate([marginal[..., :1], marginal], axis=3)
    widths = give[..., :-1] * np.diff(marginal, axis=3)
    areas = widths * (marginal[..., 1:] + marginal[..., :-1]) / 2
    least = lower.sum(axis=3, keepdims=True) + marginal[..., :1] * yielding
    least_cost = ((0.5 * curvature * lower + slope) * lower).sum(axis=3, keepdims=True)
    least_cost += 0.5 * yielding * marginal[..., :1] ** 2
    push = np.concatenate([least, widths], axis=3).cumsum(axis=3)
    cost = np.concatenate([least_cost, areas], axis=3).cumsum(axis=3)

    size, step = 2 * POINTS, spacing[:, None, None]
    edges = np.clip(np.ceil((push[..., 1:] - first[..., None]) / step), 0, size)
    counts = np.diff(np.concatenate([start, edges, start + size], axis=3)).astype(np.intp).ravel()

    def spread(values: Floats) -> Floats:
        return values.ravel().repeat(counts).reshape(*first.shape, size)

    beyond = spread(first[..., None] - push) + step * np.arange(size)
    return spread(cost) + beyond * (spread(marginal) + beyond * spread(0.5 / give))


def _run_states(switches: Sequence[Switch]) -> tuple[Indices, Indices, Floats, Indices]:
    """Number the run states as 2 · (steps still locked) + on.

    Return each state's mode; for each agent and state the states after staying and after switching,
    and what each costs; and each agent's initial state.
    """
    lasting = np.array([[s.min_off_steps - 1, s.min_on_steps - 1] for s in switches])
    initial = np.array([2 * s.locked_steps + s.was_on for s in switches])
    locked, mode = np.divmod(np.arange(2 * max(lasting.max(), initial.max() // 2) + 2), 2)
    switched = 2 * lasting[:, 1 - mode] + 1 - mode
    stayed = np.broadcast_to(2 * np.maximum(locked - 1, 0) + mode, switched.shape)
    charge = np.array([[s.start_cost] for s in switches]) * (1 - mode) + FORBIDDEN * (locked > 0)
    return mode, np.stack([stayed, switched], 2), np.stack([np.zeros_like(charge), charge], 2), initial
