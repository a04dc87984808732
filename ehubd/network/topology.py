"""A roster's links, and which rows of them belong to whom."""

from dataclasses import dataclass

import numpy as np

from ehubd.config.network import Roster
from ehubd.network.subjects import token
from ehubd.planning.protocol import Link, rows_by_agent
from ehubd.statement import Flags, Indices, Side


@dataclass(frozen=True, eq=False)
class Owner:
    """One process of agents. It hears only of `rows`: the links at which it has an end."""

    name: str
    token: str
    rows: Indices
    ends: dict[Side, Flags]
    """For each side on which it has an agent, the ones among its rows whose end on that side is its own."""


class Topology:
    """All links in file order, and the owners by their tokens."""

    def __init__(self, roster: Roster) -> None:
        self.steps = roster.horizon_steps
        self.links = [Link(hub, building) for building, hubs in roster.links.items() for hub in hubs]
        self.owners: dict[str, Owner] = {}
        rows_of = rows_by_agent(self.links)
        for name, agents in roster.owners.items():
            own: dict[Side, list[int]] = {}
            for agent in agents:
                own.setdefault("buildings" if agent in roster.links else "hubs", []).extend(rows_of[agent])
            rows = np.array(sorted({row for side in own.values() for row in side}), np.intp)
            ends = {side: np.isin(rows, found) for side, found in own.items()}
            self.owners[token(name)] = Owner(name, token(name), rows, ends)
