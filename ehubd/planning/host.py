"""A host answers a coordinator on behalf of any number of hubs and buildings."""

from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from ehubd.config.planning import Strategy
from ehubd.config.site import Site
from ehubd.model.plan import BuildingPlan, HubPlan, Plan
from ehubd.model.snapshot import Snapshot
from ehubd.planning.batch import Batch
from ehubd.planning.condense import shape_of
from ehubd.planning.devices import state_agents
from ehubd.planning.protocol import Agreement, Link, Negotiation, Reply, Request
from ehubd.planning.results import building_plan, hub_plan
from ehubd.planning.solvers.dense import Point
from ehubd.planning.statement import Agent, Side

BATCH_BYTES = 16e6
"""The size of a batch's matrices, which bounds the memory for intermediate results."""
SIDES: tuple[Side, Side] = ("hubs", "buildings")


class Host:
    """The agents of a whole or partial site, for one planning step.

    `links` gives the meaning of the rows of requests and replies. It holds every link of the site's
    agents, and may hold others.
    """

    def __init__(self, site: Site, snapshot: Snapshot, links: Sequence[Link]) -> None:
        self.links, self._site, self._time = list(links), site, snapshot.time
        self.agents = state_agents(site, snapshot)
        rows = defaultdict(list)
        for row, link in enumerate(links):
            rows[link.hub].append(row)
            rows[link.building].append(row)
        self._batches: dict[Side, list[Batch]] = {side: [] for side in SIDES}
        for group in _grouped(self.agents):
            batch = Batch(group, [rows[agent.name] for agent in group], site.control.paper)
            self._batches[group[0].side].append(batch)
        self._answers: dict[Side, dict[int, list[Point]]] = {side: {} for side in SIDES}

    def answer(self, request: Request) -> Reply:
        """Let the agents on the request's side solve their own problems."""
        batches, flows_kw, cost = self._batches[request.side], np.zeros_like(request.prices), 0.0
        for batch in batches:
            cost += batch.answer(request)
            real = batch.links >= 0
            flows_kw[batch.links[real]] = batch.point.x[:, batch.inputs :][real]
        kept = {number: old for number, old in self._answers[request.side].items() if number in request.keep}
        self._answers[request.side] = kept | {request.number: [batch.point for batch in batches]}
        return Reply(flows_kw, cost)

    def holds(self, agreement: Agreement) -> bool:
        """Tell whether this host gave the answers that were agreed on, and so has a plan."""
        return all(self._answers[side].keys() & agreement.keep for side in SIDES if self._batches[side])

    def plan(self, agreement: Agreement, strategy: Strategy = "distributed") -> Plan:
        """Return these agents' part of the plan. The host must hold the agreement."""
        hubs: dict[str, HubPlan] = {}
        buildings: dict[str, BuildingPlan] = {}
        for side in (side for side in SIDES if self._batches[side]):
            (number,) = self._answers[side].keys() & agreement.keep
            for batch, point in zip(self._batches[side], self._answers[side][number], strict=True):
                for agent, x, y, rows in zip(batch.agents, point.x, point.y, batch.links, strict=True):
                    inputs, states = x[: batch.inputs], y.reshape(-1, x.shape[1])
                    if side == "hubs":
                        hubs[agent.name] = hub_plan(agent, inputs, states)
                        continue
                    names = [self.links[row].hub for row in rows[rows >= 0]]
                    draws = dict(zip(names, x[batch.inputs :], strict=False))
                    prices = dict(zip(names, agreement.prices[rows], strict=False))
                    settings = self._site.buildings[agent.name]
                    buildings[agent.name] = building_plan(settings, inputs, states, draws, prices)
        return Plan(
            time=self._time,
            strategy=strategy,
            hubs={name: hubs[name] for name in self._site.hubs},
            buildings={name: buildings[name] for name in self._site.buildings},
            cost=agreement.cost,
            iterations=len(agreement.trace),
            residual_kw=agreement.residual_kw,
            converged=agreement.converged,
            trace=agreement.trace,
        )

    def negotiate(self, negotiation: Negotiation) -> Agreement:
        """Run a negotiation in which this host is the only one."""
        request = next(negotiation)
        while True:
            try:
                request = negotiation.send(self.answer(request))
            except StopIteration as end:
                agreement: Agreement = end.value
                return agreement


def _grouped(agents: Sequence[Agent]) -> list[list[Agent]]:
    alike: dict[Hashable, list[Agent]] = defaultdict(list)
    for agent in agents:
        alike[shape_of(agent)].append(agent)
    groups = []
    for group in alike.values():
        side = (len(group[0].inputs) + 1) * len(group[0].demand_kw)
        size = max(1, int(BATCH_BYTES / (8 * side**2)))
        groups += [group[first : first + size] for first in range(0, len(group), size)]
    return groups
