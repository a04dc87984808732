"""A coordinator's books: link prices and flows, the best plan so far, and the time left."""

import time
from collections.abc import Generator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ehubd.model.plan import Round
from ehubd.planning.protocol import Agreement, Reply, Request, Stage
from ehubd.statement import Flags, Floats, Side

T = TypeVar("T")
Exchange = Generator[Request, Reply, T]
"""Part of a negotiation: it yields requests, is sent their replies, and returns a T."""

RESERVE = 5
"""Stop when the time left would not hold this many exchanges at the present pace, or the slowest so far."""
RECENT = 2
"""The pace is the slowest among the last so many exchanges of each side and stage. The first ones say little
about it, since agents then solve from nothing."""


class Market:
    """Sends requests and records replies. What to ask is up to a strategy."""

    def __init__(self, links: int, steps: int, deadline: float) -> None:
        self.prices, self.draws_kw, self.supplies_kw = np.zeros((3, links, steps))
        self.absent: dict[Side, Flags] = {"hubs": np.zeros(links, bool), "buildings": np.zeros(links, bool)}
        self.costs: dict[Side, float] = {"hubs": 0.0, "buildings": 0.0}
        self.trace: list[Round] = []
        self.best: Agreement | None = None
        self._numbers: dict[Side, int] = {"hubs": 0, "buildings": 0}
        self._deadline, self._slowest = deadline, 0.0
        self._recent: dict[tuple[Side, Stage], list[float]] = {}

    @property
    def late(self) -> bool:
        """Whether it is time to close."""
        pace = max(map(max, self._recent.values()), default=0.0)
        return time.monotonic() + max(RESERVE * pace, self._slowest) > self._deadline

    @property
    def open_links(self) -> Flags:
        """The links with both ends present."""
        return ~(self.absent["hubs"] | self.absent["buildings"])

    @property
    def mismatch_kw(self) -> Floats:
        """What buildings draw beyond what hubs supply."""
        return (self.draws_kw - self.supplies_kw) * self.open_links[:, None]

    @property
    def estimate(self) -> float:
        """The cost of the latest answers, with their mismatch made good at the link prices."""
        return sum(self.costs.values()) + float(np.vdot(self.prices, self.mismatch_kw))

    def ask(
        self, side: Side, stage: Stage, targets_kw: Floats, penalties: Floats, firm: bool = False
    ) -> Exchange[None]:
        """Get one side's flows at the present prices. Links whose other end is absent are firm."""
        gone = self.absent["buildings" if side == "hubs" else "hubs"]
        if gone.any():
            targets_kw = np.where(
                gone[:, None], self.draws_kw if side == "hubs" else self.supplies_kw, targets_kw
            )
        number, began = max(self._numbers.values()) + 1, time.monotonic()
        keep = self.best.keep if self.best else ()
        reply = yield Request(number, keep, side, stage, self.prices, targets_kw, penalties, gone | firm)
        seconds = time.monotonic() - began
        self._slowest = max(self._slowest, seconds)
        self._recent[side, stage] = [*self._recent.get((side, stage), []), seconds][-RECENT:]
        self._numbers[side], self.costs[side] = number, reply.cost
        if side == "hubs":
            self.supplies_kw = reply.flows_kw
        else:
            self.draws_kw = reply.flows_kw
        absent = np.zeros_like(gone) if reply.absent is None else reply.absent
        if (absent != self.absent[side]).any():
            self.absent[side], self.best = absent, None  # Costs with other agents do not compare.

    def record(self, stage: int) -> Round:
        """Add the latest round to the trace."""
        residual_kw = float(np.abs(self.mismatch_kw).max(initial=0))
        self.trace.append(Round(stage=stage, cost=sum(self.costs.values()), residual_kw=residual_kw))
        return self.trace[-1]

    def serve(self, stage: Stage, penalties: Floats, agreed: bool) -> Exchange[Agreement]:
        """Have hubs serve what buildings last drew, which makes a valid plan; return the best so far."""
        yield from self.ask("hubs", stage, self.draws_kw, penalties, firm=True)
        return self.offer(agreed)

    def offer(self, agreed: bool) -> Agreement:
        """Take the latest answers as a plan, and return the best so far."""
        cost, residual_kw = sum(self.costs.values()), self.trace[-1].residual_kw
        if self.best is None or not cost >= self.best.cost:
            keep = tuple(self._numbers.values())
            agreed |= bool(self.best and self.best.converged)  # Cheaper than an agreed plan is no worse.
            self.best = Agreement(keep, self.prices, self.draws_kw, cost, residual_kw, agreed, ())
        return self.best

    def close(self, best: Agreement, finished: bool = True) -> Agreement:
        """Return the final agreement."""
        return replace(best, converged=best.converged and finished, trace=tuple(self.trace))
