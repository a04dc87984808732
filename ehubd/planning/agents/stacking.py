"""Stack the stores and heat balances of like agents into the arrays of one batch."""

from collections.abc import Hashable, Sequence

import numpy as np

from ehubd.planning.solvers.staged import UNBOUNDED, Dynamics
from ehubd.statement import Agent, Floats

NEGLIGIBLE = 1e-30
"""Far rooms' entries in a model can be so small that their products slow the processor down."""


def shape_of(agent: Agent) -> Hashable:
    """Return what agents must have in common to share a batch."""
    stores = tuple((s.gain.shape, s.low.shape, s.absorbs is None, at.start) for s, at in agent.stores())
    return agent.side, len(agent.inputs), stores


def count_states(agent: Agent) -> int:
    return sum(len(store.start) for store, _ in agent.stores()) + agent.balanced


def stack(agents: Sequence[Agent], links: int) -> Dynamics:
    """Return each store's states and then, if it must close, the heat balance. Links follow the inputs."""
    arrays = zip(*(_dynamics(agent, links) for agent in agents), strict=True)
    return Dynamics(*(np.array(array) for array in arrays))


def _dynamics(agent: Agent, links: int) -> tuple[Floats, ...]:
    """Return the fields of Dynamics for one agent."""
    demand_kw, states = agent.demand_kw, count_states(agent)
    heat = np.array([*(u.heat for u in agent.inputs), *[np.full_like(demand_kw, agent.link_heat)] * links])
    transition, gain = np.zeros((states, states)), np.zeros((states, len(heat)))
    drift, low, high = np.zeros((3, states, len(demand_kw)))
    absorbs, compliance, first = np.zeros(states), np.zeros((states, 1)), 0
    for store, inputs in agent.stores():
        own, banded = slice(first, first + len(store.start)), slice(first, first + store.low.shape[1])
        transition[own, own], gain[own, inputs], drift[own] = store.transition, store.gain, store.drift.T
        drift[own, 0] += store.transition @ store.start
        low[own], high[own], compliance[own] = -UNBOUNDED, UNBOUNDED, 0.5 / store.weight
        low[banded], high[banded] = store.low.T, store.high.T
        absorbs[own], first = 0 if store.absorbs is None else store.absorbs, own.stop
    absorbs[first:] = 1
    transition[np.abs(transition) < NEGLIGIBLE] = gain[np.abs(gain) < NEGLIGIBLE] = 0
    by_step = gain[..., None] + absorbs[:, None, None] * heat
    return transition, by_step, drift - np.outer(absorbs, demand_kw), low, high, compliance
