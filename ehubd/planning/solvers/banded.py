"""The linear system for a change in the costates of the programmes in staged.py.

    matrix = gain · give · gainᵀ  +  link · yield · linkᵀ  +  damping

`give` is how far each variable moves for a unit of pull, and `yield` how far each state moves for a unit of
force. `link` joins a state to its own step's equation and to the next, so the matrix is block tridiagonal:
time and memory grow in step with the horizon. All agents of a batch go to LAPACK as one band matrix.
"""

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.linalg.lapack import dpbtrf, dpbtrs

from ehubd.planning.solvers.staged import Dynamics
from ehubd.statement import Floats, Indices

RIDGE = 1e-14
"""Of the diagonal. It keeps rounding from making a pivot negative."""


class Banded:
    """Keeps each agent's Cholesky factor for as long as its matrix stays the same."""

    def __init__(self, dynamics: Dynamics) -> None:
        count, states, series, steps = dynamics.gain.shape
        self._gain = gain = np.ascontiguousarray(dynamics.gain.transpose(0, 3, 1, 2))
        self._transition, self._table = dynamics.transition, None
        if 2 * states <= steps and (gain == gain[:, :1]).all():
            # The matrix is linear in the weights. Where all steps are alike, one product then gives it.
            self._table = _columns(gain[:, :1], self._transition, np.eye(series + 2 * states)[None])
        self._factors = np.empty((count, steps * states, 2 * states))
        self._factored = np.full((count, series + 2 * states, steps), np.nan)

    def solve(self, agents: Indices, give: Floats, yields: Floats, damping: Floats, miss: Floats) -> Floats:
        """Return the change in costates that undoes a miss.

        `give` is (agents, series, steps); the other arrays and the result are (agents, states, steps).
        """
        count, states, steps = miss.shape
        weights = np.concatenate([give, yields, damping], axis=1)
        everyone = count == len(self._factors)
        stale = (weights != (self._factored if everyone else self._factored[agents])).any(axis=(1, 2))
        if stale.all() and everyone:
            self._factored, self._factors = weights, self._factorise(slice(None), weights)
        elif stale.any():
            self._factored[agents[stale]] = weights[stale]
            self._factors[agents[stale]] = self._factorise(agents[stale], weights[stale])
        factors = self._factors if everyone else self._factors[agents]
        change = dpbtrs(factors.reshape(-1, 2 * states).T, miss.mT.ravel(), lower=1)[0]
        return np.ascontiguousarray(change.reshape(count, steps, states).mT)

    def _factorise(self, agents: Indices | slice, weights: Floats) -> Floats:
        """Return (agents, steps · states, 2 · states): each column of the factor, from its diagonal down."""
        count, (_, steps, states, series) = len(weights), self._gain.shape
        give, yields, damping = weights[:, :series], weights[:, series:-states], weights[:, -states:]
        by_step = np.zeros_like(weights)
        by_step[:, :series] = give
        by_step[:, series:-states, 1:] = by_step[:, -states:, :-1] = yields[..., :-1]
        if self._table is None:
            band = _columns(self._gain[agents], self._transition[agents], by_step.mT)
        else:
            band = by_step.mT @ self._table[agents]
        diagonal = band[..., :: 2 * states]
        diagonal[:] = (diagonal + (yields + damping).mT) * (1 + RIDGE)
        factors, failed = dpbtrf(band.reshape(-1, 2 * states).T, lower=1, overwrite_ab=1)
        factors = factors.T.reshape(count, -1, 2 * states)
        if failed:  # These agents' costates stand still, so they will not settle.
            factors[(failed - 1) // (steps * states) :] = np.eye(1, 2 * states) * 1e150
        return np.asarray(factors)


def _columns(gain: Floats, transition: Floats, weights: Floats) -> Floats:
    """Return each step's columns from the diagonal down, as (agents, steps, states · 2 · states).

    `gain` is (agents, steps, states, series). `weights` holds, for each agent and step, the gives, the last
    step's yields, and its own. Its own yields are still to be added to the diagonal. An axis of length
    one stands for all agents or steps.
    """
    count, steps, (states, series) = len(gain), weights.shape[1], gain.shape[2:]
    give, before, own = weights[..., :series], weights[..., series:-states], weights[..., -states:]
    transition = transition[:, None]
    # Each column as a row: the diagonal block, the block below it, and zeros.
    columns = np.zeros((count, steps, states, 3 * states))
    columns[..., :states] = (gain * give[:, :, None]) @ gain.mT + (
        transition * before[:, :, None]
    ) @ transition.mT
    columns[..., states:-states] = -own[..., None] * transition.mT
    *outer, row, entry = columns.strides
    band = as_strided(columns, (count, steps, states, 2 * states), (*outer, row + entry, entry))
    return band.copy().reshape(count, steps, -1)
