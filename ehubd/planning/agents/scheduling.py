"""Reduce the choice of some inputs' on/off schedules to a problem with one state.

One of the states of a programme (see solvers/staged.py) is fitted with
next = decay · state + drift + Σ gain · x, which dynamic programming can solve.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ehubd.planning.agents.turns import Turn
from ehubd.planning.solvers.dynamic import Chain, best_schedules
from ehubd.planning.solvers.pushes import Pushes
from ehubd.planning.solvers.run_states import modes
from ehubd.planning.solvers.staged import UNBOUNDED, Dynamics, Iterate, Variables
from ehubd.statement import Flags, Floats, Indices, Switch

FAR_K = 1e4
"""Stands for an unlimited push without costing precision."""


@dataclass(frozen=True)
class _Movers:
    """The series that may move the state. Arrays are (agents, series, steps).

    `gain` is in kelvin for each unit of a series, `x` is the latest solution, and `switched` holds the
    positions of the inputs whose schedules are wanted.
    """

    variables: Variables
    gain: Floats
    x: Floats
    switched: Sequence[int]


def propose(
    dynamics: Dynamics,
    variables: Variables,
    point: Iterate,
    guess: Floats,
    turn: Turn,
    inputs: int,
    switches: Sequence[Sequence[Switch]],
    binary_steps: int,
) -> Flags:
    """Return (agents, switched, steps) flags: the cheapest schedules for a turn's part of all `inputs`.

    `point` is the latest solution, and `guess` holds (agents, states, steps) near which the best schedule
    will stay. `switches` is (agents, switched).

    With a state that is a problem by itself, the reduction is exact and every series may move. Otherwise
    the state that the turn's one input moves most stands for the rest, which are felt through their costates.
    """
    count, _, steps = point.x.shape
    agents = np.arange(count)
    if turn.state is not None:
        state, decay = np.full(count, turn.state), dynamics.transition[:, turn.state, turn.state]
        movers = _Movers(variables, dynamics.gain[:, turn.state], point.x, turn.series)
    else:
        (series,) = turn.series
        impulses = _impulses(dynamics, series)
        banded = (dynamics.compliance[..., 0] > 0) & (dynamics.high[..., 0] < UNBOUNDED)
        state = (np.abs(impulses).sum(axis=2) * banded).argmax(axis=1)
        height, decay = _fit_impulse(impulses[agents, state])
        gain = np.broadcast_to(height[:, None, None], (count, 1, steps))
        alone = _input_alone(dynamics, variables, point, state, series, inputs)
        movers = _Movers(alone, gain, point.x[:, series : series + 1], [0])
    pushes, usual = _pushes(movers, switches, binary_steps)
    chain = Chain(
        decay=decay,
        drift=_drift(movers, point.states[agents, state], decay).T,
        low=dynamics.low[agents, state].T,
        high=dynamics.high[agents, state].T,
        weight=0.5 / dynamics.compliance[agents, state, 0],
        guess=guess[agents, state].T,
        usual=usual,
        pushes=pushes,
        switches=switches,
    )
    return best_schedules(chain, binary_steps)


def _impulses(dynamics: Dynamics, series: int) -> Floats:
    """Return (agents, states, steps): what one unit of an input in the first step does."""
    effects = [dynamics.gain[:, :, series, :1]]
    for _ in range(dynamics.gain.shape[3] - 1):
        effects.append(dynamics.transition @ effects[-1])
    return np.concatenate(effects, axis=2)


def _fit_impulse(impulse: Floats) -> tuple[Floats, Floats]:
    """Return the (agents,) height and decay that join each (agents, steps) response's peak to its end."""
    count, steps = impulse.shape
    peak = impulse.argmax(axis=1)
    height = np.maximum(impulse[np.arange(count), peak], 1e-9)
    return height, np.clip(impulse[:, -1] / height, 1e-300, 1) ** (1 / np.maximum(steps - 1 - peak, 1))


def _input_alone(
    dynamics: Dynamics, variables: Variables, point: Iterate, state: Indices, series: int, inputs: int
) -> Variables:
    """Return one input's own cost plus a second-order model of what moving it costs elsewhere.

    The other states give the slope, and the links, which must bring the heat, the curvature.
    The result is (agents, 1, steps).
    """
    one, others = np.s_[:, series : series + 1], dynamics.forces(point.costates)
    others[np.arange(len(state)), state] = 0
    give = ((variables.upper > variables.lower) / variables.curvature)[:, inputs:].sum(axis=1, keepdims=True)
    links = 1 / (give + 1 / variables.curvature[one] * (give == 0))
    slope = variables.slope[one] + dynamics.pull(dynamics.costates(others))[one] - links * point.x[one]
    return Variables(variables.curvature[one] + links, slope, variables.lower[one], variables.upper[one])


def _drift(movers: _Movers, path: Floats, decay: Floats) -> Floats:
    """Return the (agents, steps) drift with which the latest solution retraces its (agents, steps) path."""
    drift: Floats = path - (movers.gain * movers.x).sum(axis=1)
    drift[:, 1:] -= decay[:, None] * path[:, :-1]
    return drift


def _pushes(
    movers: _Movers, switches: Sequence[Sequence[Switch]], binary_steps: int
) -> tuple[Pushes, Floats]:
    """Return the movers' costs and bounds in kelvin, and their likely sum, in every mode.

    Arrays are built as (modes, agents, series, steps), and returned as a Chain wants them.
    """
    variables, gain, on_by_mode = movers.variables, movers.gain, modes(len(movers.switched))
    count = len(on_by_mode)
    lower, upper, usual = (np.stack([one] * count) for one in (variables.lower, variables.upper, movers.x))
    for series, on, same in zip(movers.switched, on_by_mode.T, zip(*switches, strict=True), strict=True):
        minimum = np.array([[switch.minimum] for switch in same])
        lower[on, :, series, :binary_steps] = np.minimum(minimum, variables.upper[:, series, :binary_steps])
        lower[~on, :, series] = upper[~on, :, series] = 0
        usual[:, :, series] = lower[:, :, series]

    ends_k = np.clip([gain * lower, gain * upper], -FAR_K, FAR_K)
    per_unit = np.where(gain == 0, 1.0, gain)  # a series that cannot push needs only a finite cost
    curvature, slope = (
        np.stack([variables.curvature / per_unit**2] * count),
        np.stack([variables.slope / per_unit] * count),
    )
    arrays = (curvature, slope, ends_k.min(axis=0), ends_k.max(axis=0))
    return Pushes(*(array.transpose(3, 1, 0, 2) for array in arrays)), (gain * usual).sum(axis=2).T
