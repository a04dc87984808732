"""`distributed`: two-stage dual decomposition with a proximal term (ADMM)."""

import os
from collections.abc import Sequence

import numpy as np

from ehubd.planning.market import Market, Talk
from ehubd.planning.protocol import Link, Negotiation, Stage, Start

P = dict(rho=0.5, rhos=0.5, alpha=1.6, t1=0.05, t2=0.01, n=10, re=2, rf=0.5)


def coordinate(links: Sequence[Link], steps: int, deadline: float, start: Start | None = None) -> Negotiation:
    market = Market(len(links), steps, deadline)
    if start:
        market.prices, market.supplies_kw = start.prices, start.flows_kw
    one = np.ones(len(links))
    yield from _settle(market, "relaxed", P["rho"] * one, P["t1"], 30)
    for _ in range(P["re"]):
        yield from _settle(market, "scheduling", P["rhos"] * one, P["t1"], P["n"], 1)
        converged = yield from _settle(market, "fixed", P["rf"] * one, P["t2"], 60)
        best = yield from market.serve("scheduling", one)
        if market.late:
            break
    return market.close(best, converged)


def _settle(market: Market, stage: Stage, rho, tolerance, limit, alpha=None) -> Talk[bool]:
    alpha = alpha or P["alpha"]
    for _ in range(limit):
        before = market.supplies_kw
        yield from market.ask("buildings", stage, before, rho)
        target = alpha * market.draws_kw + (1 - alpha) * before
        yield from market.ask("hubs", stage, target, rho)
        market.prices = (
            market.prices + rho[:, None] * (target - market.supplies_kw) * market.open_links[:, None]
        )
        residual = market.record(2 if stage == "fixed" else 1).residual_kw
        if max(residual, np.abs(before - market.supplies_kw).max(initial=0)) < tolerance:
            return True
        if market.late:
            break
    return False
