"""Reduce the choice of one input's on/off schedule to a problem with one state.

A dense programme (see solvers/dense.py) has a row for each bounded state and step. Here one of those
states is fitted with next = decay · state + drift + Σ gain · x, which dynamic programming can solve.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ehubd.planning.solvers.dense import Point, Rows, Variables
from ehubd.planning.solvers.dynamic import Chain, best_schedules
from ehubd.planning.solvers.pushes import Pushes
from ehubd.statement import Flags, Floats, Indices, Switch

FAR_K = 1e4
"""Stands for an unlimited push without costing precision."""


@dataclass(frozen=True)
class _Movers:
    """The series that may move the state. Arrays are (agents, series, steps).

    `gain` is in kelvin for each unit of a series, `x` is the latest solution, and `switched` is the
    position of the input whose schedule is wanted.
    """

    variables: Variables
    gain: Floats
    x: Floats
    switched: int


def propose(
    rows: Rows,
    variables: Variables,
    point: Point,
    guess: Floats,
    series: int,
    switches: Sequence[Switch],
    binary_steps: int,
) -> Flags:
    """Return (agents, steps) flags: the cheapest schedule for input number `series` of each agent.

    `point` is the latest solution, and `guess` holds (agents, rows) values near which the best schedule
    will stay. `switches` has one entry an agent.

    With a single state, as in a hub, the reduction is exact and every series may move. Otherwise the
    state that the input moves most stands for the rest, which are felt through their multipliers.
    """
    count, _, steps = point.x.shape
    agents = np.arange(count)
    # (agents, states, step of the effect, series, step of the cause); a heat balance counts as a state.
    response = rows.response.reshape(count, -1, steps, rows.response.shape[2] // steps, steps)
    state = _most_moved_state(response, rows.compliance[:, ::steps] > 0, series)

    def of_state(by_row: Floats) -> Floats:
        """Pick the state's (agents, steps) from (agents, rows)."""
        return np.asarray(by_row.reshape(count, -1, steps)[agents, state])

    height, decay = _fit_impulse(response[agents, state, :, series, 0])
    if response.shape[1] == 1:
        movers = _Movers(variables, _immediate_gain(response[:, 0], point.x.shape[1]), point.x, series)
    else:
        gain = np.broadcast_to(height[:, None, None], (count, 1, steps))
        alone = _input_alone(rows, variables, point, state, series)
        movers = _Movers(alone, gain, point.x[:, series : series + 1], 0)
    pushes, usual = _pushes(movers, switches, binary_steps)
    chain = Chain(
        decay=decay,
        drift=_drift(movers, of_state(point.y), decay).T,
        low=of_state(rows.low).T,
        high=of_state(rows.high).T,
        weight=0.5 / of_state(rows.compliance)[:, 0],
        guess=of_state(guess).T,
        usual=usual,
        pushes=pushes,
        switches=switches,
    )
    return best_schedules(chain, binary_steps)


def _most_moved_state(response: Floats, banded: Flags, series: int) -> Indices:
    """Return for each agent the state, among those flagged in (agents, states), that the input moves most."""
    return np.asarray((np.abs(response[:, :, :, series, 0]).sum(axis=2) * banded).argmax(axis=1))


def _fit_impulse(impulse: Floats) -> tuple[Floats, Floats]:
    """Return the (agents,) height and decay that join each (agents, steps) response's peak to its end."""
    count, steps = impulse.shape
    peak = impulse.argmax(axis=1)
    height = np.maximum(impulse[np.arange(count), peak], 1e-9)
    return height, np.clip(impulse[:, -1] / height, 1e-300, 1) ** (1 / np.maximum(steps - 1 - peak, 1))


def _immediate_gain(response: Floats, series: int) -> Floats:
    """Return (agents, series, steps): how far each series moves the state within its own step.

    `response` is (agents, steps, series, steps), with one series for all links.
    """
    gain = np.einsum("atst->ast", response)
    return np.asarray(gain[:, np.minimum(np.arange(series), gain.shape[1] - 1)])


def _input_alone(rows: Rows, variables: Variables, point: Point, state: Indices, series: int) -> Variables:
    """Return one input's own cost plus a second-order model of what moving it costs elsewhere.

    The other rows give the slope, and the links, which must bring the heat, the curvature.
    The result is (agents, 1, steps).
    """
    count, _, steps = point.x.shape
    one, inputs = np.s_[:, series : series + 1], rows.response.shape[2] // steps - 1
    other_rows = point.multipliers.copy()
    other_rows.reshape(count, -1, steps)[np.arange(count), state] = 0
    give = ((variables.upper > variables.lower) / variables.curvature)[:, inputs:].sum(axis=1, keepdims=True)
    links = 1 / (give + 1 / variables.curvature[one] * (give == 0))
    slope = variables.slope[one] + rows.pull(other_rows, point.x.shape)[one] - links * point.x[one]
    return Variables(variables.curvature[one] + links, slope, variables.lower[one], variables.upper[one])


def _drift(movers: _Movers, path: Floats, decay: Floats) -> Floats:
    """Return the (agents, steps) drift with which the latest solution retraces its (agents, steps) path."""
    drift: Floats = path - (movers.gain * movers.x).sum(axis=1)
    drift[:, 1:] -= decay[:, None] * path[:, :-1]
    return drift


def _pushes(movers: _Movers, switches: Sequence[Switch], binary_steps: int) -> tuple[Pushes, Floats]:
    """Return the movers' costs and bounds in kelvin, and their likely sum, with the switch off and on.

    Arrays are built as (off and on, agents, series, steps), and returned as a Chain wants them.
    """
    variables, gain, switched = movers.variables, movers.gain, movers.switched
    lower, upper = np.stack([variables.lower] * 2), np.stack([variables.upper] * 2)
    lower[0, :, switched] = upper[0, :, switched] = 0
    minimum = np.array([[switch.minimum] for switch in switches])
    lower[1, :, switched, :binary_steps] = np.minimum(minimum, upper[1, :, switched, :binary_steps])
    usual = np.stack([movers.x] * 2)
    usual[:, :, switched] = lower[:, :, switched]

    ends_k = np.clip([gain * lower, gain * upper], -FAR_K, FAR_K)
    curvature, slope = np.stack([variables.curvature / gain**2] * 2), np.stack([variables.slope / gain] * 2)
    arrays = (curvature, slope, ends_k.min(axis=0), ends_k.max(axis=0))
    return Pushes(*(array.transpose(3, 1, 0, 2) for array in arrays)), (gain * usual).sum(axis=2).T
