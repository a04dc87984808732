"""The least cost at which several bounded series together push a state by a given amount.

    minimise    Σ curvature/2 · p² + slope · p  +  stiffness/2 · (push − Σ p)²
    subject to  lower ≤ p ≤ upper

At the least cost all series share one marginal cost. The push is piecewise linear in it, with a corner
wherever a series meets a bound, so the least cost is piecewise quadratic in the push.
"""

from dataclasses import dataclass

import numpy as np

from ehubd.statement import Floats


@dataclass(frozen=True)
class Pushes:
    """Costs and bounds in units of the state, as (steps, agents, modes, series)."""

    curvature: Floats
    slope: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class _Pieces:
    """The least cost as parabolas, in arrays of (steps, agents, modes, 2 · series + 1).

    Each piece is given by the push, cost and marginal cost at its left corner (the first piece, which
    has none, at its right one), and by `give`, the push gained for each unit of marginal cost.
    """

    push: Floats
    cost: Floats
    marginal: Floats
    give: Floats


def tabulate(pushes: Pushes, stiffness: Floats, first: Floats, spacing: Floats, size: int) -> Floats:
    """Return the least cost of `size` evenly spaced pushes, as (steps, agents, modes, size).

    `first` is the lowest push, as (steps, agents, modes). `stiffness` and `spacing` are (agents,).
    """
    pieces, step = _pieces(pushes, stiffness), spacing[:, None, None]
    edges = np.clip(np.ceil((pieces.push[..., 1:] - first[..., None]) / step), 0, size)
    zero = np.zeros_like(edges[..., :1])
    points_a_piece = np.diff(np.concatenate([zero, edges, zero + size], axis=3)).astype(np.intp).ravel()

    def by_point(by_piece: Floats) -> Floats:
        return by_piece.ravel().repeat(points_a_piece).reshape(*first.shape, size)

    beyond = by_point(first[..., None] - pieces.push) + step * np.arange(size)
    return by_point(pieces.cost) + beyond * (by_point(pieces.marginal) + beyond * by_point(0.5 / pieces.give))


def _pieces(pushes: Pushes, stiffness: Floats) -> _Pieces:
    """Raise the marginal cost from corner to corner, adding up the push and its cost."""
    curvature, slope, lower, upper = pushes.curvature, pushes.slope, pushes.lower, pushes.upper
    corners = np.concatenate([curvature * lower + slope, curvature * upper + slope], axis=3)
    order = corners.argsort(axis=3)
    marginal = np.take_along_axis(corners, order, 3)
    give_gained = np.take_along_axis(np.concatenate([1 / curvature, -1 / curvature], axis=3), order, 3)
    zero, yielding = np.zeros_like(marginal[..., :1]), 1 / stiffness[:, None, None]
    give = np.maximum(np.concatenate([zero, give_gained.cumsum(axis=3)], axis=3), 0) + yielding
    marginal = np.concatenate([marginal[..., :1], marginal], axis=3)

    widths = give[..., :-1] * np.diff(marginal, axis=3)
    areas = widths * (marginal[..., 1:] + marginal[..., :-1]) / 2
    first_push = lower.sum(axis=3, keepdims=True) + marginal[..., :1] * yielding
    first_cost = ((0.5 * curvature * lower + slope) * lower).sum(axis=3, keepdims=True)
    first_cost += 0.5 * yielding * marginal[..., :1] ** 2
    push = np.concatenate([first_push, widths], axis=3).cumsum(axis=3)
    cost = np.concatenate([first_cost, areas], axis=3).cumsum(axis=3)
    return _Pieces(push, cost, marginal, give)
