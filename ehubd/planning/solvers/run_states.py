"""What switches must remember in order to keep their run times, as states for dynamic programming.

A switch's state is whether it is on, and for how many more steps it is locked. A run state is one such
state for each of an agent's switches. A mode says only which are on: its bits, with the first switch highest.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ehubd.statement import Flags, Floats, Indices, Switch

FORBIDDEN = 1e30


def modes(switches: int) -> Flags:
    """Return (modes, switches): which are on in each mode."""
    return np.indices((2,) * switches).reshape(switches, -1).T.astype(bool)


def count_run_states(switches: Sequence[Switch]) -> int:
    """Return how many run states these switches of one agent need, unless one is locked for longer."""
    return math.prod(switch.min_off_steps + switch.min_on_steps for switch in switches)


class _OneSwitch(NamedTuple):
    """The states of being off come first, each side in the order of its lock."""

    on: Indices
    """(states,): 0 or 1."""
    successors: Indices
    """(agents, states + 1, stay and switch). The last row is for the initial state."""
    charges: Floats
    """What each successor costs, in the same shape."""


def _one_switch(switches: Sequence[Switch]) -> _OneSwitch:
    """Number the states of the same switch in every agent."""
    lasting = np.array([[s.min_off_steps, s.min_on_steps] for s in switches])
    counts = lasting.max(axis=0)
    for switch in switches:
        counts[int(switch.was_on)] = max(counts[int(switch.was_on)], switch.locked_steps)
    states = [(on, locked) for on in (0, 1) for locked in range(counts[on])]
    rows = np.array([[*states, (s.was_on, s.locked_steps)] for s in switches])
    on, locked, first = rows[..., 0], rows[..., 1], np.array([0, counts[0]])
    stayed = first[on] + np.maximum(locked - 1, 0)
    switched = first[1 - on] + np.take_along_axis(lasting, 1 - on, axis=1) - 1
    charge = np.array([[s.start_cost] for s in switches]) * (1 - on) + FORBIDDEN * (locked > 0)
    return _OneSwitch(on[0, :-1], np.stack([stayed, switched], 2), np.stack([0 * charge, charge], 2))


class RunStates:
    """`switches` is (agents, switches), and `mode` is (run states,)."""

    def __init__(self, switches: Sequence[Sequence[Switch]]) -> None:
        self._each = [_one_switch(same) for same in zip(*switches, strict=True)]
        self._shape = tuple(len(one.on) for one in self._each)
        self._agents = np.arange(len(switches))
        parts = np.indices(self._shape).reshape(len(self._shape), -1)
        on = [one.on[part] for one, part in zip(self._each, parts, strict=True)]
        self.mode: Indices = np.ravel_multi_index(on, (2,) * len(on))
        self.all_on = int(self.mode.argmax())
        self.initial: Indices = np.full(len(switches), len(self.mode))
        """It comes after all others, since no step leads back to it."""
        self._successors, self._charges = self._all_options(np.column_stack([parts, self._shape]))

    def best_successor(self, value: Floats) -> Floats:
        """Return the least charge and value that each run state can reach. Both are (agents, run states, n).

        Switches choose independently of each other, so the minimum is taken for one at a time.
        """
        shape, agents = value.shape, self._agents[:, None, None]
        for one, count in zip(self._each, self._shape, strict=True):
            value = value.reshape(shape[0], count, -1)
            value = (value[agents, one.successors[:, :-1]] + one.charges[:, :-1, :, None]).min(axis=2)
            value = value.reshape(shape[0], count, -1, shape[2]).swapaxes(1, 2)  # The next switch leads.
        return value.reshape(shape)

    def options(self, state: Indices) -> tuple[Indices, Floats]:
        """Return the (agents, modes) successors of (agents,) run states, and their charges."""
        return self._successors[self._agents, state], self._charges[self._agents, state]

    def _all_options(self, parts: Indices) -> tuple[Indices, Floats]:
        """Return successors and charges as (agents, states, modes), given (switches, states) of each."""
        choices = modes(len(self._each)).astype(np.intp)
        charges = np.zeros((len(self._agents), parts.shape[1], len(choices)))
        successors = np.zeros(charges.shape, np.intp)
        for one, part, choice in zip(self._each, parts, choices.T, strict=True):
            successors = successors * len(one.on) + one.successors[:, part[:, None], choice]
            charges += one.charges[:, part[:, None], choice]
        return successors, charges
