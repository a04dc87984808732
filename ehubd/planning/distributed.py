"""`distributed`: two-stage dual decomposition with a proximal term (ADMM).

Stage 1 finds prices with the switches relaxed, and then lets agents try whole on/off schedules.
Stage 2 fixes the best of them and iterates until the links agree.
"""

from collections.abc import Sequence

import numpy as np

from ehubd.planning.acceleration import Anderson
from ehubd.planning.market import Market, Talk
from ehubd.planning.penalties import Penalties
from ehubd.planning.protocol import Link, Negotiation, Stage, Start

OVER_RELAXATION = 1.6
ROUGH = 0.025
FINE = 0.004
"""Residuals, as shares of a link's flow and price, at which stages 1 and 2 take links to agree."""
RELAXED_ROUNDS = 40
TRIALS = 8
TRIAL_ROUNDS = 12
FIXED_ROUNDS = 150
SOFT = 1e-5
STIFF = 100.0
"""Penalties at which an agent all but ignores its targets, and all but meets them."""


def coordinate(links: Sequence[Link], steps: int, deadline: float, start: Start | None = None) -> Negotiation:
    """Negotiate a plan, knowing nothing of the agents but their links. `deadline` is a time.monotonic()."""
    market = Market(len(links), steps, deadline)
    yield from _open(market, start)
    admm = _Admm(market, Penalties(links, market.draws_kw, market.prices))
    yield from admm.settle("relaxed", "relaxed", ROUGH, RELAXED_ROUNDS)
    yield from admm.settle("scheduling", "fixed", ROUGH, TRIAL_ROUNDS)
    for _ in range(TRIALS):
        before = len(market.trace)
        yield from admm.settle("trying", "fixed", ROUGH, TRIAL_ROUNDS)
        if len(market.trace) <= before + 1:
            break  # No agent had anything new to try.
    converged = yield from admm.settle("choosing", "fixed", FINE, FIXED_ROUNDS)
    if not market.trace[1:] or not converged:
        yield from market.ask("buildings", "fixed", market.supplies_kw, admm.penalties.values)
    best = yield from market.serve("scheduling", admm.penalties.values)
    return market.close(best, converged)


def _open(market: Market, start: Start | None) -> Talk[None]:
    """Let buildings draw freely at the starting prices. Without any, find what that heat costs the hubs."""
    each = np.ones(len(market.prices))
    if start:
        market.prices, market.supplies_kw = start.prices, start.flows_kw
        market.draws_kw = start.flows_kw
        market.record(1)
        return
    yield from market.ask("buildings", "relaxed", market.supplies_kw, SOFT * each)
    yield from market.ask("hubs", "relaxed", market.draws_kw, STIFF * each)
    market.prices = STIFF * market.mismatch_kw
    market.record(1)


class _Admm:
    def __init__(self, market: Market, penalties: Penalties) -> None:
        self.market, self.penalties = market, penalties

    def settle(self, first: Stage, then: Stage, tolerance: float, limit: int) -> Talk[bool]:
        """Iterate until both residuals are small on every link; tell whether they are."""
        market, anderson = self.market, Anderson()
        for index in range(limit):
            if market.late:
                break
            before = market.supplies_kw
            yield from self._round(then if index else first, anderson if index else None)
            market.record(2 if first == "choosing" else 1)
            moved_kw = (market.supplies_kw - before) * market.open_links[:, None]
            if self.penalties.residual(market.mismatch_kw, moved_kw) < tolerance:
                return True
            if index % 3 == 2 and self.penalties.adapt(
                market.prices, market.mismatch_kw, moved_kw, tolerance
            ):
                anderson = Anderson()
        return False

    def _round(self, stage: Stage, anderson: Anderson | None) -> Talk[None]:
        market, penalties, before = self.market, self.penalties.values, self.market.supplies_kw
        yield from market.ask("buildings", stage, before, penalties)
        move = (OVER_RELAXATION if anderson else 1) * market.mismatch_kw
        targets_kw, rho = before + move, penalties[:, None]
        if anderson:
            root = np.sqrt(rho) * market.open_links[:, None]
            point = root * (targets_kw + market.prices / rho)
            targets_kw += anderson.correction(point, root * move) / np.sqrt(rho)
        yield from market.ask("hubs", stage, targets_kw, penalties)
        market.prices = market.prices + rho * (targets_kw - market.supplies_kw) * market.open_links[:, None]
