"""Decide which switches of a batch are scheduled together."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ehubd.planning.solvers.run_states import count_run_states
from ehubd.statement import Indices, Switch

MOST_SWITCHES = 4
MOST_RUN_STATES = 1296
"""Time and memory grow in step with them. Four switches with run times of three steps have this many."""


class Turn(NamedTuple):
    """Inputs whose schedules are chosen together, in some agents."""

    series: tuple[int, ...]
    agents: Indices
    is_whole: bool
    """These agents have no other switch."""


def turns(switches: Mapping[tuple[int, int], Switch], together: bool) -> list[Turn]:
    """Return turns that cover all switches, which are given by agent and input.

    Without `together`, each input has a turn to itself. Agents share a turn only for a single switch.
    """
    by_agent: dict[int, dict[int, Switch]] = defaultdict(dict)
    for (agent, series), switch in switches.items():
        by_agent[agent][series] = switch
    singles: dict[int, list[int]] = defaultdict(list)
    joint = []
    for agent, own in by_agent.items():
        for group in _groups(own) if together else [(series,) for series in own]:
            if len(group) == 1:
                singles[group[0]].append(agent)
            else:
                joint.append(Turn(group, np.array([agent]), len(group) == len(own)))
    alone = [
        Turn((series,), np.array(agents), all(len(by_agent[agent]) == 1 for agent in agents))
        for series, agents in sorted(singles.items())
    ]
    return alone + joint


def _groups(switches: Mapping[int, Switch]) -> list[tuple[int, ...]]:
    """Return all of one agent's switched inputs as one group, or else each with as many next ones as fit."""
    order, groups = list(switches), set()
    for first in range(len(order)):
        group = (order[first:] + order[:first])[:MOST_SWITCHES]
        while len(group) > 1 and count_run_states([switches[series] for series in group]) > MOST_RUN_STATES:
            group.pop()
        groups.add(tuple(sorted(group)))
    return sorted(groups)
