"""All agents of a site as one sparse programme."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ehubd.planning.protocol import Link, rows_by_agent
from ehubd.planning.results import Decisions
from ehubd.planning.solvers.sparse import Builder
from ehubd.planning.solvers.switches import add_switch
from ehubd.statement import Agent, Floats, Indices, Input, Store

TRACE_KW = 1e-4
"""A solver's value this close to zero, or to a minimum, is taken to be there."""


@dataclass(frozen=True)
class _Place:
    """Where an agent's variables are. A store has states and excesses; a switch has on and starts."""

    agent: Agent
    links: list[int]
    inputs: Indices
    stores: list[tuple[Indices, Indices]]
    switches: dict[int, tuple[Indices, Indices]]


class Whole:
    """The paper's problem P1. With `relaxed`, switches are left out except where they are locked.

    `least_kw` is what the links must carry at least, as (links, steps).
    """

    def __init__(
        self,
        agents: Sequence[Agent],
        links: Sequence[Link],
        relaxed: bool = False,
        least_kw: Floats | float = 0.0,
    ) -> None:
        self._builder, self._relaxed = Builder(), relaxed
        self._flows = self._builder.variables(np.full((len(links), agents[0].steps), least_kw), np.inf)
        rows = rows_by_agent(links)
        self._places = [self._add(agent, rows[agent.name]) for agent in agents]
        if constant := sum(store.constant for agent in agents for store, _ in agent.stores):
            self._builder.variables(np.ones(1), 1, linear=constant)
        self.programme = self._builder.finish()

    def _add(self, agent: Agent, links: list[int]) -> _Place:
        builder = self._builder
        inputs = np.array([builder.variables(*u.bounds(), u.quadratic, u.linear) for u in agent.inputs])
        sources = np.vstack([inputs, self._flows[links]])
        for bus in agent.closed_buses:
            builder.add(builder.rows(-agent.fixed_kw(bus), -agent.fixed_kw(bus)), agent.flows(bus), sources)
        stores = []
        for store, own in agent.stores:
            known = store.drift + sum(
                np.outer(agent.fixed_kw(bus), gain) for bus, gain in store.absorbs.items()
            )
            known[0] += store.transition @ store.start
            rows, linear = builder.rows(known, known), 0.0 if store.linear is None else store.linear
            states = builder.variables(np.full_like(known, -np.inf), np.inf, linear=linear)
            builder.add(rows, 1, states)
            builder.add(rows[1:, :, None], -store.transition, states[:-1, None])
            builder.add(rows[:, :, None], -store.gain, inputs[own].T[:, None])
            for bus, gain in store.absorbs.items():
                builder.add(
                    rows[:, :, None], -gain[:, None] * agent.flows(bus).T[:, None], sources.T[:, None]
                )
            stores.append((states, self._add_band(store, states)))
        switches = {
            index: add_switch(builder, series.switch, inputs[index], series.minimums, series.bounds())
            for index, series in enumerate(agent.inputs)
            if series.switch and not self._relaxed
        }
        return _Place(agent, links, inputs, stores, switches)

    def _add_band(self, store: Store, states: Indices) -> Indices:
        reach, weight = (0.0, 0.0) if store.hard else (np.inf, store.weight)
        excess = self._builder.variables(np.full_like(store.low, -reach), reach, weight)
        rows = self._builder.rows(store.low, store.high)
        self._builder.add(rows, 1, states[:, : rows.shape[1]])
        self._builder.add(rows, -1, excess)
        return excess

    def decisions(self, x: Floats) -> dict[str, Decisions] | None:
        """Read a solver's point, put exactly within its limits; None if it breaks a switch."""
        inputs, flows_kw = {}, np.maximum(x[self._flows], 0)
        for place in self._places:
            agent = place.agent
            cleaned = [_cleaned(series, x[at]) for series, at in zip(agent.inputs, place.inputs, strict=True)]
            if any(values is None for values in cleaned):
                return None
            inputs[agent.name] = np.array(cleaned)
            if agent.side == "buildings":
                shares = flows_kw[place.links] + 1e-12
                flows_kw[place.links] = inputs[agent.name].sum(axis=0) * shares / shares.sum(axis=0)
        return {
            place.agent.name: Decisions(inputs[place.agent.name], flows_kw[place.links])
            for place in self._places
        }

    def point(self, decisions: dict[str, Decisions]) -> Floats:
        """Return the programme's variables for valid decisions."""
        x = np.where(self.programme.lower == self.programme.upper, self.programme.lower, 0.0)
        for place in self._places:
            own = decisions[place.agent.name]
            x[place.inputs], x[self._flows[place.links]] = own.inputs, own.flows_kw
            paths = place.agent.simulate(own.inputs, own.flows_kw)
            for (store, _), (states, excess), path in zip(
                place.agent.stores, place.stores, paths, strict=True
            ):
                x[states], x[excess] = path, 0 if store.hard else store.excess(path)
            for index, series in enumerate(place.agent.inputs):
                if series.switch and index in place.switches:
                    (on, starts), running = place.switches[index], own.inputs[index] > 0
                    x[on], x[starts] = running, series.switch.starts(running)[: len(starts)]
        return x


def _cleaned(series: Input, values: Floats) -> Floats | None:
    values = np.clip(values, *series.bounds())
    if not (switch := series.switch):
        return values
    on = values > switch.minimum / 2
    exact = np.maximum(values, switch.minimum) * on
    return exact if np.abs(exact - values).max() < TRACE_KW and (switch.hold(on) == on).all() else None
