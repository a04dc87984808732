"""`distributed`: two-stage dual decomposition with a proximal term (ADMM).

Stage 1 finds prices with the switches relaxed, and then lets agents choose whole on/off schedules.
Stage 2 fixes the schedules and iterates until the links agree. Where switching is dear, both stages
run again from there, and the best plan is kept.
"""

import math
from collections.abc import Sequence
from itertools import cycle, islice

import numpy as np

from ehubd.planning.coordination.acceleration import Anderson
from ehubd.planning.coordination.market import Exchange, Market
from ehubd.planning.coordination.penalties import Penalties
from ehubd.planning.protocol import Link, Negotiation, Stage, Start
from ehubd.statement import Floats

OVER_RELAXATION = 1.6
ROUGH = 0.02
FINE = 0.004
"""Residuals, as shares of a link's flow and price, at which stages 1 and 2 take links to agree."""
RELAXED_ROUNDS = 40
FIXED_ROUNDS = 100
SEARCHES = ((0.15, 5, 16), (0.05, 3, 12), (0.4, 4, 12))
"""Searches for schedules, taken in turn: the first and last multiple of the penalty, and the rounds."""
MOST_SEARCHES = 18
PATIENCE = 6
WARM_PATIENCE = 2
"""Stop after this many searches in a row that gain nothing. One that finds the best cost again counts
twice. Fewer follow an earlier plan, which was searched over nearly the same horizon."""
PATIENT_SIZE = 432
"""Patience is at most this ÷ (hubs × steps). Among many schedules luck evens out, so the best of several
plans gains little."""
NEAR_BOUND = 5e-4
"""A plan within this share of the relaxation's cost needs no further search, and a smaller gain is none."""
SOFT = 1e-5
STIFF = 100.0
"""Penalties at which an agent all but ignores its targets, and all but meets them."""


def coordinate(links: Sequence[Link], steps: int, deadline: float, start: Start | None = None) -> Negotiation:
    """Negotiate a plan, knowing nothing of the agents but their links. `deadline` is a time.monotonic()."""
    market = Market(len(links), steps, deadline)
    yield from _open(market, start)
    admm = _Admm(market, Penalties(links, market.draws_kw, market.prices))
    yield from admm.settle("relaxed", ROUGH, RELAXED_ROUNDS)
    size = max(len({link.hub for link in links}), 1) * steps
    patience = min(WARM_PATIENCE if start else PATIENCE, PATIENT_SIZE // size)
    bound, in_vain = market.estimate, 0
    for first, last, rounds in islice(cycle(SEARCHES), MOST_SEARCHES):
        before = market.best
        if before and market.late:
            return market.close(before, finished=False)
        yield from admm.search(np.geomspace(first, last, rounds))
        agreed = yield from admm.settle("fixed", FINE, FIXED_ROUNDS)
        best = yield from market.serve("scheduling", admm.penalties.values, agreed)
        gain = (before.cost - sum(market.costs.values())) if before else math.inf
        if gain > NEAR_BOUND * abs(best.cost):
            in_vain = 0
        else:
            in_vain += 2 if gain > -NEAR_BOUND * abs(best.cost) else 1
        if in_vain >= patience or best.cost - bound <= NEAR_BOUND * abs(bound):
            break
    return market.close(best)


def _open(market: Market, start: Start | None) -> Exchange[None]:
    """Find a first price and flow for every link: last cycle's, or what free heat would cost the hubs."""
    each = np.ones(len(market.prices))
    if start and start.prices.any():
        market.prices, market.supplies_kw, market.draws_kw = start.prices, start.flows_kw, start.flows_kw
        return
    yield from market.ask("buildings", "relaxed", market.supplies_kw, SOFT * each)
    yield from market.ask("hubs", "relaxed", market.draws_kw, STIFF * each)
    market.prices = STIFF * market.mismatch_kw
    market.record(1)


class _Admm:
    def __init__(self, market: Market, penalties: Penalties) -> None:
        self.market, self.penalties = market, penalties

    def settle(self, stage: Stage, tolerance: float, limit: int) -> Exchange[bool]:
        """Iterate until both residuals are small; tell whether they are."""
        market, penalties, anderson = self.market, self.penalties, Anderson()
        for index in range(limit):
            if market.late:
                break
            moved_kw = yield from self._round(stage, penalties.values, anderson if index else None)
            if penalties.residual(market.mismatch_kw, moved_kw) < tolerance:
                return True
            if index % 3 == 2 and penalties.adapt(market.prices, market.mismatch_kw, moved_kw, tolerance):
                anderson = Anderson()
        return False

    def search(self, factors: Floats) -> Exchange[None]:
        """Let agents choose schedules while the penalty rises. The first round is held even if late.

        Under a low penalty agents expect others to give way, so schedules roam and prices learn what
        switching costs. Under a high one they change only what truly pays, so schedules come to rest.
        """
        market, penalties = self.market, self.penalties
        for factor in factors:
            factor = max(factor, 1) if market.late else factor
            moved_kw = yield from self._round("scheduling", factor * penalties.usual, None)
            if market.late or penalties.residual(market.mismatch_kw, moved_kw) < ROUGH:
                break

    def _round(self, stage: Stage, penalties: Floats, anderson: Anderson | None) -> Exchange[Floats]:
        """Ask buildings, then hubs, then update the prices. Return how far the hubs' flows moved."""
        market, before = self.market, self.market.supplies_kw
        yield from market.ask("buildings", stage, before, penalties)
        move = (OVER_RELAXATION if anderson else 1) * market.mismatch_kw
        targets_kw, rho = before + move, penalties[:, None]
        if anderson:
            root = np.sqrt(rho) * market.open_links[:, None]
            point = root * (targets_kw + market.prices / rho)
            targets_kw += anderson.correction(point, root * move) / np.sqrt(rho)
        yield from market.ask("hubs", stage, targets_kw, penalties)
        market.prices = market.prices + rho * (targets_kw - market.supplies_kw) * market.open_links[:, None]
        market.record(2 if stage == "fixed" else 1)
        return (market.supplies_kw - before) * market.open_links[:, None]
