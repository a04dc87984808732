"""Eliminate the states from a batch of like agents, leaving temperatures as functions of the inputs."""

from collections.abc import Hashable, Sequence

import numpy as np

from ehubd.planning.solvers.dense import Rows
from ehubd.statement import Agent, Floats, Store


def shape_of(agent: Agent) -> Hashable:
    """Return what agents must have in common to share a batch."""
    stores = tuple((s.gain.shape, s.low.shape, s.absorbs is None, at.start) for s, at in agent.stores())
    return agent.side, len(agent.inputs), stores


def condense(agents: Sequence[Agent]) -> Rows:
    """Return a series of rows for each bounded state and then, if it must close, for the heat balance."""
    heat = np.array([[*(u.heat for u in a.inputs), np.full_like(a.demand_kw, a.link_heat)] for a in agents])
    demand_kw = np.array([agent.demand_kw for agent in agents])
    stores = [agent.stores() for agent in agents]
    parts = [
        _store_rows([own[index][0] for own in stores], inputs, heat, demand_kw)
        for index, (_, inputs) in enumerate(stores[0])
    ]
    if agents[0].balanced:
        count, _, steps = heat.shape
        response = (np.eye(steps)[:, None, :] * heat[:, None]).reshape(count, steps, -1)
        zero = np.zeros_like(demand_kw)
        parts.append((response, -demand_kw, zero, zero, zero))
    return Rows(*(np.concatenate(arrays, axis=1) for arrays in zip(*parts, strict=True)))


def _store_rows(stores: list[Store], inputs: slice, heat: Floats, demand_kw: Floats) -> tuple[Floats, ...]:
    """Return the fields of Rows for one store of each agent, by running it through the horizon.

    `heat` is (agents, inputs and then one link, steps), and `demand_kw` is (agents, steps).
    """
    count, series, steps = heat.shape
    bounded = stores[0].low.shape[1]
    transition = np.array([store.transition for store in stores])
    drift = np.array([store.drift for store in stores])
    gain = np.zeros((count, transition.shape[1], series, steps))
    gain[:, :, inputs] = np.array([store.gain for store in stores])[..., None]
    if stores[0].absorbs is not None:
        absorbs = np.array([store.absorbs for store in stores])
        gain += absorbs[:, :, None, None] * heat[:, None]
        drift = drift - demand_kw[:, :, None] * absorbs[:, None]

    state = np.array([store.start for store in stores])[:, :, None]
    effect = np.zeros((count, transition.shape[1], series * steps))
    response, offset = np.empty((count, bounded, steps, series * steps)), np.empty((count, bounded, steps))
    for step in range(steps):
        state = transition @ state + drift[:, step, :, None]
        effect = transition @ effect
        effect[:, :, step::steps] = gain[..., step]
        response[:, :, step], offset[:, :, step] = effect[:, :bounded], state[:, :bounded, 0]
    return (
        response.reshape(count, bounded * steps, -1),
        offset.reshape(count, -1),
        np.array([store.low.T.ravel() for store in stores]),
        np.array([store.high.T.ravel() for store in stores]),
        np.array([np.full(bounded * steps, 0.5 / store.weight) for store in stores]),
    )
