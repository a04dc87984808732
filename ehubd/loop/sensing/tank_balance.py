"""A tank as a second meter: the heat that it gained, and that nothing else explains."""

from collections import deque
from typing import NamedTuple

LEAST_SECONDS = 180
"""Over less than this, a sensor's steps hide the trend."""
LONGEST_SECONDS = 600
MOVED_K = 0.15
"""More than the flicker of a sensor with steps of 0.1 K."""


class Gain(NamedTuple):
    """Means over the last few minutes."""

    unexplained_kw: float
    rise_k: float

    @property
    def rose(self) -> bool:
        return self.rise_k > MOVED_K

    @property
    def fell(self) -> bool:
        return self.rise_k < -MOVED_K


class _Entry(NamedTuple):
    at: float
    tank_c: float
    lost_kwh: float


class TankBalance:
    """Unknown flows count so as to lower the result, which is thus a lower bound on a machine's heat."""

    def __init__(self, capacity_kwh_per_k: float) -> None:
        self._capacity_kwh_per_k = capacity_kwh_per_k
        self._entries: deque[_Entry] = deque()

    def add(self, tank_c: float, outflow_kw: float, now: float) -> None:
        """Take a reading, and the heat that surely leaves the tank less all that other machines may bring."""
        entries = self._entries
        lost_kwh = entries[-1].lost_kwh + outflow_kw * (now - entries[-1].at) / 3600 if entries else 0.0
        entries.append(_Entry(now, tank_c, lost_kwh))
        while now - entries[0].at > LONGEST_SECONDS:
            entries.popleft()

    def clear(self) -> None:
        self._entries.clear()

    def gain(self, seconds: float = LONGEST_SECONDS) -> Gain | None:
        """Return the gain over about the last seconds, or None if too little of them is known."""
        entries = self._entries
        if not entries or entries[-1].at - entries[0].at < LEAST_SECONDS:
            return None
        last = entries[-1]
        first = next((entry for entry in reversed(entries) if last.at - entry.at >= seconds), entries[0])
        rise_k = last.tank_c - first.tank_c
        gained_kwh = self._capacity_kwh_per_k * rise_k + last.lost_kwh - first.lost_kwh
        return Gain(gained_kwh * 3600 / (last.at - first.at), rise_k)
