"""Decide which switches of a batch are scheduled together."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ehubd.planning.solvers.run_states import count_run_states
from ehubd.planning.solvers.staged import Dynamics
from ehubd.statement import Indices, Switch

MOST_SWITCHES = 4
MOST_RUN_STATES = 1296
"""Time and memory grow in step with them. Four switches with run times of three steps have this many."""


class Turn(NamedTuple):
    """Inputs whose schedules are chosen together, in some agents."""

    series: tuple[int, ...]
    agents: Indices
    state: int | None
    """The state that they move, if it is a problem by itself."""
    is_whole: bool
    """No other switch moves that state, so dynamic programming is exact but for its grid."""


def lone_states(dynamics: Dynamics) -> Indices:
    """Return (agents, series): the state that each moves if that is a problem by itself, and otherwise -1.

    So is a tank that shares no machine with another tank, with a billed peak or with an electricity balance.
    """
    moves = dynamics.gain.any(axis=3)
    is_shared = (moves & (moves.sum(axis=1, keepdims=True) > 1)).any(axis=2)
    others = (dynamics.transition != 0) & ~np.eye(moves.shape[1], dtype=bool)
    is_lone = ~is_shared & ~others.any(axis=1) & ~others.any(axis=2) & (dynamics.compliance[..., 0] > 0)
    moves_lone = moves & is_lone[..., None]
    return np.where(moves_lone.any(axis=1), moves_lone.argmax(axis=1), -1)


def turns(switches: Mapping[tuple[int, int], Switch], states: Indices) -> list[Turn]:
    """Return turns that cover all switches, which are given by agent and input. `states` are lone_states.

    An input that moves no lone state has a turn to itself. Agents share a turn only for a single switch.
    """
    by_state: dict[tuple[int, int], dict[int, Switch]] = defaultdict(dict)
    for (agent, series), switch in switches.items():
        by_state[agent, int(states[agent, series])][series] = switch
    singles: dict[tuple[int, int, bool], list[int]] = defaultdict(list)
    joint = []
    for (agent, state), own in by_state.items():
        for group in _groups(own) if state >= 0 else [(series,) for series in own]:
            is_whole = state >= 0 and len(group) == len(own)
            if len(group) == 1:
                singles[group[0], state, is_whole].append(agent)
            else:
                joint.append(Turn(group, np.array([agent]), state, is_whole))
    alone = [
        Turn((series,), np.array(agents), state if state >= 0 else None, is_whole)
        for (series, state, is_whole), agents in sorted(singles.items())
    ]
    return alone + joint


def _groups(switches: Mapping[int, Switch]) -> list[tuple[int, ...]]:
    """Return all switched inputs of one state as one group, or else each with as many next ones as fit."""
    order, groups = list(switches), set()
    for first in range(len(order)):
        group = (order[first:] + order[:first])[:MOST_SWITCHES]
        while len(group) > 1 and count_run_states([switches[series] for series in group]) > MOST_RUN_STATES:
            group.pop()
        groups.add(tuple(sorted(group)))
    return sorted(groups)
