"""`paper`: Algorithm 1 of Lefebure et al., plain dual ascent on a semi-relaxed and then a rounded problem."""

import math
from collections.abc import Sequence

import numpy as np

from ehubd.config.planning import PaperSettings
from ehubd.planning.coordination.market import Exchange, Market
from ehubd.planning.protocol import Link, Negotiation, Stage


def coordinate_as_published(
    links: Sequence[Link], steps: int, settings: PaperSettings, deadline: float
) -> Negotiation:
    """Negotiate from prices of zero. At the end hubs serve the buildings' draws on the rounded schedules."""
    market = Market(len(links), steps, deadline)
    stages: tuple[tuple[Stage, float, int], ...] = (
        ("semi_relaxed", settings.relaxed_tolerance, settings.max_relaxed_iterations),
        ("rounded", settings.tolerance, settings.max_iterations),
    )
    for stage, tolerance, limit in stages:
        converged = yield from _ascend(market, settings, stage, tolerance, limit)
    best = yield from market.serve("rounded", np.ones(len(links)), converged)
    return market.close(best)


def _ascend(
    market: Market, settings: PaperSettings, stage: Stage, tolerance: float, limit: int
) -> Exchange[bool]:
    """Iterate until the cost stands still; tell whether it did."""
    zero, two = np.zeros_like(market.prices), np.full(len(market.prices), 2.0)
    first, before = len(market.trace), math.inf
    while len(market.trace) < limit:
        yield from market.ask("buildings", stage, zero, two * settings.building_regularisation)
        yield from market.ask("hubs", stage, zero, two * settings.hub_regularisation)
        market.prices = market.prices + settings.price_step * market.mismatch_kw
        cost = market.record(1 if stage == "semi_relaxed" else 2).cost
        if abs(cost - before) <= tolerance and len(market.trace) - first >= settings.min_iterations:
            return True
        if market.late:
            break
        before = cost
    return False
