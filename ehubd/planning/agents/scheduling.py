"""Reduce the choice of one input's on/off schedule to a problem with one state."""

from collections.abc import Sequence

import numpy as np

from ehubd.planning.solvers.dense import Point, Rows, Variables
from ehubd.planning.solvers.dynamic import Chain, Pushes, best_schedules
from ehubd.statement import Flags, Floats, Switch

FAR_K = 1e4
"""Stands for an unlimited push without costing precision."""


def propose(
    rows: Rows,
    variables: Variables,
    point: Point,
    guess: Floats,
    series: int,
    switches: Sequence[Switch],
    binary_steps: int,
) -> Flags:
    """Return a schedule for input number `series` of each agent, given its latest solution.

    `guess` holds row values near which the best schedule will stay.

    With a single state, as in a hub, the reduction is exact and every series may move. Otherwise the
    state that the input moves most stands for the rest, which are felt through their multipliers.
    """
    count, _, steps = point.x.shape
    agents = np.arange(count)
    response = rows.response.reshape(count, -1, steps, rows.response.shape[2] // steps, steps)
    soft = rows.compliance[:, ::steps] > 0
    state = (np.abs(response[:, :, :, series, 0]).sum(axis=2) * soft).argmax(axis=1)

    def own(values: Floats) -> Floats:
        return np.asarray(values.reshape(count, -1, steps)[agents, state])

    impulse = response[agents, state, :, series, 0]
    peak = impulse.argmax(axis=1)
    height = np.maximum(impulse[agents, peak], 1e-9)
    decay = np.clip(impulse[:, -1] / height, 1e-300, 1) ** (1 / np.maximum(steps - 1 - peak, 1))
    if response.shape[1] == 1:
        gain = np.einsum("atst->ast", response[:, 0])
        gain = gain[:, np.minimum(np.arange(point.x.shape[1]), gain.shape[1] - 1)]
        moving, x = variables, point.x
    else:
        gain = np.broadcast_to(height[:, None, None], (count, 1, steps))
        others = point.multipliers.copy()
        others.reshape(count, -1, steps)[agents, state] = 0
        moving = _alone(variables, point.x, rows.pull(others, point.x.shape), series, response.shape[3] - 1)
        x, series = point.x[:, series : series + 1], 0

    path = own(point.y)
    drift = path - (gain * x).sum(axis=1)
    drift[:, 1:] -= decay[:, None] * path[:, :-1]
    lower, upper = np.stack([moving.lower] * 2), np.stack([moving.upper] * 2)
    lower[0, :, series] = upper[0, :, series] = 0
    lower[1, :, series, :binary_steps] = np.array([[switch.minimum] for switch in switches])
    upper[1] = np.maximum(upper[1], lower[1])
    usual = np.stack([x] * 2)
    usual[:, :, series] = lower[:, :, series]
    ends = np.clip([gain * lower, gain * upper], -FAR_K, FAR_K)
    costs = np.stack([moving.curvature / gain**2] * 2), np.stack([moving.slope / gain] * 2)
    chain = Chain(
        decay=decay,
        drift=drift.T,
        low=own(rows.low).T,
        high=own(rows.high).T,
        weight=0.5 / own(rows.compliance)[:, 0],
        guess=own(guess).T,
        usual=(gain * usual).sum(axis=2).T,
        pushes=Pushes(*(v.transpose(3, 1, 0, 2) for v in (*costs, ends.min(axis=0), ends.max(axis=0)))),
        switches=switches,
    )
    return best_schedules(chain, binary_steps)


def _alone(variables: Variables, x: Floats, pull: Floats, series: int, inputs: int) -> Variables:
    """Return one input's own cost plus a second-order model of what moving it costs elsewhere."""
    one = np.s_[:, series : series + 1]
    give = ((variables.upper > variables.lower) / variables.curvature)[:, inputs:].sum(axis=1, keepdims=True)
    links = 1 / (give + 1 / variables.curvature[one] * (give == 0))
    slope = variables.slope[one] + pull[one] - links * x[one]
    return Variables(variables.curvature[one] + links, slope, variables.lower[one], variables.upper[one])
