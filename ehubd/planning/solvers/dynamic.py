"""Choose on/off schedules by dynamic programming over one state, for a batch of agents at once.

    minimise    Σ cost of the push, with each switch on or off  +  weight · distance(state, [low, high])²
                + the cost of each start
    subject to  next = decay · state + drift + push,  and the minimum on and off times

The cost of a push is tabulated exactly. The cost to go is kept on a grid of states that follows
a guessed trajectory. A step is taken in two parts: the usual push gives a landing, which lies between
grid points, and a move of whole grid spacings leads from there to a point.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ehubd.planning.solvers.pushes import Pushes, tabulate
from ehubd.planning.solvers.run_states import RunStates, modes
from ehubd.statement import Flags, Floats, Indices, Switch

POINTS = 64
FINE_POINTS = 192
FEW_RUN_STATES = 64
"""Several switches get the fine grid, which finds runs that end just at a band's edge, if that is quick."""
STIFFNESS = 30
"""A push beyond the series' bounds is allowed, at this multiple of the cost of leaving the band."""


@dataclass(frozen=True)
class Chain:
    """One state for each agent, starting from zero.

    `decay` and `weight` are (agents,); `drift`, `low`, `high` and `guess` are (steps, agents).
    `usual` is (steps, agents, modes): a likely push, which the grid will represent exactly.
    `switches` is (agents, switches). See run_states.py for the modes.
    """

    decay: Floats
    drift: Floats
    low: Floats
    high: Floats
    weight: Floats
    guess: Floats
    usual: Floats
    pushes: Pushes
    switches: Sequence[Sequence[Switch]]


class _CostToGo(NamedTuple):
    """The least cost of one step and all later ones."""

    from_point: Floats
    """(agents, run states, points): from each point at the step's end, with its own penalty."""
    from_landing: Floats
    """(agents, run states, points + 1): from each landing, with the step's push."""


def best_schedules(chain: Chain, binary_steps: int) -> Flags:
    """Return (agents, switches, steps) flags. After `binary_steps` all are on, with no cost or run time."""
    programme = _Programme(chain)
    return programme.follow(programme.costs_to_go(binary_steps), binary_steps)


class _Programme:
    """A chain on its grid. Positions are counted in grid spacings.

    `fraction` is (steps, agents, modes): the landing from the lowest point of the step before.
    `moves` is (steps, agents, modes, points, points + 1): the cost of each point from each landing.
    """

    def __init__(self, chain: Chain) -> None:
        self.chain, self.agents = chain, np.arange(len(chain.decay))
        self.runs = RunStates(chain.switches)
        self._states_by_mode = [np.flatnonzero(self.runs.mode == m) for m in range(chain.usual.shape[2])]
        is_small_cascade = len(chain.switches[0]) > 1 and len(self.runs.mode) <= FEW_RUN_STATES
        self.points = FINE_POINTS if is_small_cascade else POINTS
        self.spacing, self.origin = _grid(chain, self.points)
        before = np.vstack([np.zeros_like(chain.decay), self.origin[:-1]])
        landing = (chain.decay * before + chain.drift - self.origin)[..., None] + chain.usual
        landing /= self.spacing[:, None]
        whole = np.floor(landing)
        self.fraction = landing - whole
        self.moves = self._move_costs(chain.usual - (whole + self.points) * self.spacing[:, None])

    def _move_costs(self, least_push: Floats) -> Floats:
        """A move's cost depends on its length alone, so the matrices are views of one table."""
        chain = self.chain
        table = tabulate(
            chain.pushes, STIFFNESS * 2 * chain.weight, least_push, self.spacing, 2 * self.points
        )
        backwards = (table - table.min(axis=(2, 3), keepdims=True))[..., ::-1].astype(np.float32)
        return np.asarray(sliding_window_view(backwards, self.points + 1, axis=3)[..., ::-1, :])

    def _band_penalties(self) -> Floats:
        """Return the cost of being at each point, as (steps, agents, points)."""
        chain = self.chain
        grid = self.origin[..., None] + self.spacing[:, None] * np.arange(self.points)
        outside = np.maximum(np.maximum(chain.low[..., None] - grid, grid - chain.high[..., None]), 0)
        return np.asarray(chain.weight[:, None] * outside**2)

    def _landings(self) -> tuple[Indices, Floats]:
        """Return where each point of the step before lands, as (steps, agents, run states, points).

        That is a flat index into `from_landing`, and the share of the way to the next entry.
        """
        count, states = len(self.agents), len(self.runs.mode)
        decayed = self.chain.decay[:, None, None] * np.arange(self.points)
        position = self.fraction[:, :, self.runs.mode, None] + decayed
        below = np.minimum(position.astype(np.intp), self.points - 1)
        share = position - below
        below += (self.points + 1) * np.arange(count * states).reshape(count, states, 1)
        return below, share

    def costs_to_go(self, binary_steps: int) -> list[_CostToGo]:
        """Work backward from the end of the horizon, and return one table a step."""
        runs, penalties, (below, share) = self.runs, self._band_penalties(), self._landings()
        value, tables = np.zeros((len(self.agents), len(runs.mode), self.points)), []
        for step in reversed(range(len(penalties))):
            from_point = value + penalties[step, :, None]
            from_landing = self._best_moves(self.moves[step], from_point.astype(np.float32)[..., None])
            tables.append(_CostToGo(from_point, from_landing))
            left = from_landing.take(below[step])
            value = left + share[step] * (from_landing.take(below[step] + 1) - left)
            if step >= binary_steps:
                value = np.broadcast_to(value[:, runs.all_on, None], value.shape)
            else:
                value = runs.best_successor(value)
        return tables[::-1]

    def _best_moves(self, moves: Floats, from_point: NDArray[np.float32]) -> Floats:
        """Return the least cost from each landing. One mode at a time keeps the sums in the cache."""
        if len(self.runs.mode) == moves.shape[1]:  # No switch has a run time.
            return np.asarray((moves + from_point).min(axis=2), np.float64)
        from_landing = np.empty((*from_point.shape[:2], self.points + 1))
        for mode, states in enumerate(self._states_by_mode):
            from_landing[:, states] = (moves[:, mode, None] + from_point[:, states]).min(axis=2)
        return from_landing

    def follow(self, tables: list[_CostToGo], binary_steps: int) -> Flags:
        """Walk forward from the exact initial state, which may lie between grid points."""
        agents, runs = self.agents, self.runs
        on_by_mode = modes(len(self.chain.switches[0]))
        on = np.ones((len(agents), on_by_mode.shape[1], len(tables)), bool)
        state, position = runs.initial, np.zeros(len(agents))
        for step, table in enumerate(tables[:binary_steps]):
            state, landing = self._stay_or_switch(step, table.from_landing, state, position)
            nearest, mode = np.rint(landing).astype(np.intp), runs.mode[state]
            costs = self.moves[step][agents, mode, :, nearest] + table.from_point[agents, state]
            position = costs.argmin(axis=1) + landing - nearest
            on[..., step] = on_by_mode[mode]
        return on

    def _stay_or_switch(
        self, step: int, from_landing: Floats, state: Indices, position: Floats
    ) -> tuple[Indices, Floats]:
        """Return each agent's cheapest next run state, and its landing. Both are (agents,)."""
        agents, column, runs = self.agents, self.agents[:, None], self.runs
        options, charges = runs.options(state)
        landings = self.fraction[step][column, runs.mode[options]] + (self.chain.decay * position)[:, None]
        landings = np.minimum(np.maximum(landings, 0), self.points - 1e-9)
        below = landings.astype(np.intp)
        left = from_landing[column, options, below]
        value = left + (landings - below) * (from_landing[column, options, below + 1] - left)
        choice = (value + charges).argmin(axis=1)
        return options[agents, choice], landings[agents, choice]


def _grid(chain: Chain, points: int) -> tuple[Floats, Floats]:
    """Return the spacing, as (agents,), and each step's lowest point, as (steps, agents).

    The grid covers the band and what a shortest run or pause may overshoot it by. It narrows where
    the band is far wider than a run can move the state, and leaves the band where the guess does.
    """
    spacing = _spacing(chain, points)
    span = spacing * (points - 1)
    margin = np.maximum((span - (chain.high - chain.low)) / 2, 0.04 * span)
    origin = np.minimum(np.maximum(chain.guess - span / 2, chain.low - margin), chain.high + margin - span)
    spare = np.minimum(margin, 0.25 * span)
    origin = np.clip(origin, chain.guess + spare - span, chain.guess - spare)
    return spacing, chain.low + np.rint((origin - chain.low) / spacing) * spacing


def _spacing(chain: Chain, points: int) -> Floats:
    """Return (agents,) spacings that divide the band evenly, so that both its edges are grid points."""
    longest = np.array([[max(s.min_on_steps, s.min_off_steps) for s in own] for own in chain.switches])
    alone = 2 ** np.arange(longest.shape[1])[::-1]  # the modes with one switch on
    jumps = np.abs(chain.usual[..., alone] - chain.usual[..., :1]).max(axis=0)
    jump, swing = jumps.max(axis=1), (jumps * np.minimum(longest, len(chain.drift))).max(axis=1)
    band = (chain.high - chain.low).max(axis=0)
    span = np.maximum(np.minimum(1.1 * band, swing + jump * len(chain.drift) / 2), 1.5 * swing) + 1e-6
    spacing = span / (points - 1)
    return np.asarray(np.where(band > spacing, band / np.maximum(np.floor(band / spacing), 1), spacing))
