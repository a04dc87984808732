"""All that passes between a coordinator and the hosts of agents: prices in, flows out.

Arrays have one row a link, in the order of a list of links that both ends know, and one column a step.
"""

from collections import defaultdict
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from ehubd.model.plan import Round
from ehubd.site import Site
from ehubd.statement import Flags, Floats, Indices, Side

Stage = Literal["relaxed", "scheduling", "fixed", "semi_relaxed", "rounded"]
"""What agents do with their on/off switches.

relaxed       let them take any value from 0 to 1
scheduling    choose the best whole schedule at these terms
fixed         keep the schedule
semi_relaxed  (`paper`) choose the first steps, and relax the rest
rounded       (`paper`) round the rest, and keep the result
"""


class Link(NamedTuple):
    """A pipe from a hub to a building."""

    hub: str
    building: str


def links_of(site: Site) -> list[Link]:
    """Return the links of a site's buildings, in file order."""
    return [Link(hub, name) for name, building in site.buildings.items() for hub in building.supplied_by]


@dataclass(frozen=True)
class Request:
    """Asks the agents on one side of the links for their flows.

    Buildings pay `prices` and hubs earn them. Each also pays penalty/2 · (flow − target)².
    On a `firm` link the hub delivers exactly the target, and the building draws at most the target.
    """

    number: int
    """Counts a negotiation's requests from 1."""
    keep: tuple[int, ...]
    """The requests whose answers make up the best plan so far. Hosts must not forget those answers."""
    side: Side
    stage: Stage
    prices: Floats
    targets_kw: Floats
    penalties: Floats
    """One positive value a link."""
    firm: Flags
    """One flag a link."""

    def take(self, rows: Indices) -> "Request":
        """Return the request for some of the links."""
        return replace(
            self,
            prices=self.prices[rows],
            targets_kw=self.targets_kw[rows],
            penalties=self.penalties[rows],
            firm=self.firm[rows],
        )


@dataclass(frozen=True)
class Reply:
    """The flows that the agents asked would choose, and the sum of their own costs.

    Rows of links that no answering agent is on hold zeros, so the replies of several hosts add up.
    `absent` flags links whose agent did not answer. Their rows hold the flows to assume instead.
    """

    flows_kw: Floats
    cost: float
    absent: Flags | None = None


@dataclass(frozen=True)
class Start:
    """Prices and flows to start from, usually the last cycle's."""

    prices: Floats
    flows_kw: Floats


@dataclass(frozen=True)
class Agreement:
    """The end of a negotiation: which answers are the plan, and its prices and flows."""

    keep: tuple[int, ...]
    prices: Floats
    flows_kw: Floats
    cost: float
    residual_kw: float
    converged: bool
    trace: tuple[Round, ...]

    def take(self, rows: Indices) -> "Agreement":
        """Return the agreement for some of the links."""
        return replace(self, prices=self.prices[rows], flows_kw=self.flows_kw[rows])


Negotiation = Generator[Request, Reply, Agreement]
"""A coordinator at work. It does no I/O: send it each request's reply until it returns."""


def rows_by_agent(links: Sequence[Link]) -> defaultdict[str, list[int]]:
    """Return the rows of each agent's links."""
    rows = defaultdict(list)
    for row, link in enumerate(links):
        rows[link.hub].append(row)
        rows[link.building].append(row)
    return rows


def rows_of(links: Sequence[Link], agents: Sequence[str]) -> Indices:
    """Return the rows of the links that have one of these agents at either end."""
    names = set(agents)
    return np.flatnonzero([link.hub in names or link.building in names for link in links])
