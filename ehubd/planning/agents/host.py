"""A host answers a coordinator on behalf of any number of hubs and buildings."""

import math
import time
from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from ehubd.config.planning import Strategy
from ehubd.model.plan import Plan
from ehubd.model.snapshot import Snapshot
from ehubd.planning.agents.batch import Batch
from ehubd.planning.agents.scarcity import offers_kw
from ehubd.planning.agents.stacking import count_states, shape_of
from ehubd.planning.agents.statements import state_agents, weights_of
from ehubd.planning.protocol import Agreement, Link, Negotiation, Reply, Request, rows_by_agent
from ehubd.planning.results import Decisions, building_plan, hub_plan
from ehubd.site import Site
from ehubd.statement import Agent, Floats, Side

BATCH_BYTES = 16e6
"""The size of a batch's matrices, which bounds the memory for intermediate results."""
BATCH_AGENTS = {"hubs": 40, "buildings": 200}
"""Larger batches no longer fit the processor's cache."""
SIDES: tuple[Side, Side] = ("hubs", "buildings")


class Host:
    """The agents of a whole or partial site, for one planning step.

    `links` gives the meaning of the rows of requests and replies. It holds every link of the site's
    agents, and may hold others. SCIP may use half of the time until `deadline`, a time.monotonic().
    """

    def __init__(
        self, site: Site, snapshot: Snapshot, links: Sequence[Link], deadline: float = math.inf
    ) -> None:
        self.links, self.site, self._snapshot = list(links), site, snapshot
        self.agents = state_agents(site, snapshot, links)
        self.scarce_price = weights_of(site.control, snapshot.price_per_kwh).scarce_price
        self._rows = rows = rows_by_agent(links)
        self._batches: dict[Side, list[Batch]] = {side: [] for side in SIDES}
        halfway = (time.monotonic() + deadline) / 2
        for group in _grouped(self.agents):
            batch = Batch(group, [rows[agent.name] for agent in group], site.control, halfway)
            self._batches[group[0].side].append(batch)
        self._answers: dict[Side, dict[int, list[Floats]]] = {side: {} for side in SIDES}

    def answer(self, request: Request) -> Reply:
        """Let the agents on the request's side solve their own problems."""
        flows_kw, cost, answers = np.zeros_like(request.prices), 0.0, []
        marginal_costs = np.zeros_like(flows_kw)
        may_be_scarce = request.side == "hubs" and math.isfinite(self.scarce_price)
        for batch in self._batches[request.side]:
            solution, real = batch.answer(request), batch.links >= 0
            flows_kw[batch.links[real]] = solution.x[:, batch.inputs :][real]
            if may_be_scarce:
                marginal_costs[batch.links[real]] = batch.marginal_costs(solution)[real]
            cost += float(solution.cost.sum())
            answers.append(solution.x)
        kept = {number: old for number, old in self._answers[request.side].items() if number in request.keep}
        self._answers[request.side] = kept | {request.number: answers}
        return Reply(offers_kw(request, flows_kw, marginal_costs, self.scarce_price), cost)

    def holds(self, agreement: Agreement) -> bool:
        """Tell whether this host gave the answers that were agreed on, and so has a plan."""
        return all(self._answers[side].keys() & agreement.keep for side in SIDES if self._batches[side])

    def decisions(self, agreement: Agreement) -> dict[str, Decisions]:
        """Return what each agent agreed to. The host must hold the agreement."""
        found = {}
        for side in (side for side in SIDES if self._batches[side]):
            (number,) = self._answers[side].keys() & agreement.keep
            for batch, answers in zip(self._batches[side], self._answers[side][number], strict=True):
                for agent, x, rows in zip(batch.agents, answers, batch.links, strict=True):
                    found[agent.name] = Decisions(x[: batch.inputs], x[batch.inputs :][rows >= 0])
        return found

    def describe(self, decisions: dict[str, Decisions], prices: Floats | None) -> Plan:
        """Return the plan that decisions make, with the temperatures they lead to."""
        hubs, buildings = {}, {}
        for agent in self.agents:
            name, rows = agent.name, self._rows[agent.name]
            if agent.side == "hubs":
                hubs[name] = hub_plan(self.site, self._snapshot, agent, decisions[name])
            else:
                suppliers, paid = (
                    [self.links[row].hub for row in rows],
                    None if prices is None else prices[rows],
                )
                buildings[name] = building_plan(
                    self.site.buildings[name], agent, decisions[name], suppliers, paid
                )
        return Plan(time=self._snapshot.time, hubs=hubs, buildings=buildings)

    def plan(self, agreement: Agreement, strategy: Strategy = "distributed") -> Plan:
        """Return these agents' part of the plan. The host must hold the agreement."""
        outcome = {key: getattr(agreement, key) for key in ("cost", "residual_kw", "converged", "trace")}
        plan = self.describe(self.decisions(agreement), agreement.prices)
        return plan.model_copy(update=outcome | {"strategy": strategy, "iterations": len(agreement.trace)})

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
        agent_bytes = 24 * count_states(group[0]) ** 2 * group[0].steps
        size = max(1, min(int(BATCH_BYTES / agent_bytes), BATCH_AGENTS[group[0].side]))
        groups += [group[first : first + size] for first in range(0, len(group), size)]
    return groups
