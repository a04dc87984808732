"""`decentralized`: every agent plans alone, as in the paper."""

import math
from collections.abc import Sequence

import numpy as np

from ehubd.planning.coordination.market import Market
from ehubd.planning.protocol import Link, Negotiation

EVEN_SPLIT = 1e-6
"""A penalty on draws too small to change them, which shares them evenly among a building's hubs."""


def plan_alone(links: Sequence[Link], steps: int) -> Negotiation:
    """Let buildings take heat for free, and hubs plan for their uncontrolled demand only."""
    market = Market(len(links), steps, math.inf)
    zero, penalties = np.zeros_like(market.prices), np.full(len(links), EVEN_SPLIT)
    yield from market.ask("buildings", "scheduling", zero, penalties)
    yield from market.ask("hubs", "scheduling", zero, penalties, firm=True)
    market.record(2)
    return market.close(market.offer(agreed=True))
