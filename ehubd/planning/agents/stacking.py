"""Stack the stores and buses of like agents into the arrays of one batch."""

from collections.abc import Hashable, Sequence

import numpy as np

from ehubd.planning.solvers.staged import UNBOUNDED, Dynamics
from ehubd.statement import Agent, Bus, Floats

NEGLIGIBLE = 1e-30
"""Far rooms' entries in a model can be so small that their products slow the processor down."""


def shape_of(agent: Agent) -> Hashable:
    """Return what agents must have in common to share a batch."""
    stores = tuple((s.gain.shape, s.low.shape, len(s.absorbs), at.start) for s, at in agent.stores)
    return agent.side, len(agent.inputs), stores, len(agent.closed_buses)


def count_states(agent: Agent) -> int:
    return sum(len(store.start) for store, _ in agent.stores) + len(agent.closed_buses)


def stack(agents: Sequence[Agent], links: int) -> Dynamics:
    """Return each store's states and then each bus that must close. Links follow the inputs."""
    arrays = zip(*(_dynamics(agent, links) for agent in agents), strict=True)
    return Dynamics(*(np.array(array) for array in arrays))


def _dynamics(agent: Agent, links: int) -> tuple[Floats, ...]:
    """Return the fields of Dynamics for one agent."""
    states, series, steps = count_states(agent), len(agent.inputs) + links, agent.steps
    transition, gain = np.zeros((states, states)), np.zeros((states, series))
    drift, low, high = np.zeros((3, states, steps))
    compliance, first = np.zeros((states, 1)), 0
    absorbing: list[tuple[slice, Bus, Floats]] = []
    for store, inputs in agent.stores:
        own, banded = slice(first, first + len(store.start)), slice(first, first + store.low.shape[1])
        transition[own, own], gain[own, inputs], drift[own] = store.transition, store.gain, store.drift.T
        drift[own, 0] += store.transition @ store.start
        low[own], high[own], compliance[own] = -UNBOUNDED, UNBOUNDED, 0.5 / store.weight
        low[banded], high[banded] = store.low.T, store.high.T
        absorbing += [(own, bus, share) for bus, share in store.absorbs.items()]
        first = own.stop
    absorbing += [(slice(row, row + 1), bus, np.ones(1)) for row, bus in enumerate(agent.closed_buses, first)]
    transition[np.abs(transition) < NEGLIGIBLE] = gain[np.abs(gain) < NEGLIGIBLE] = 0
    by_step = gain[..., None].repeat(steps, axis=2)
    for own, bus, share in absorbing:
        flows = agent.flows(bus)
        by_step[own, : len(flows)] += share[:, None, None] * flows
        drift[own] += np.outer(share, agent.fixed_kw(bus))
    return transition, by_step, drift, low, high, compliance
