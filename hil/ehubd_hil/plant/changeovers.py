"""The valves that put a hub's buildings on its tank or on its cold tank."""

import numpy as np

from ehubd.devices.cold.changeover import Changeover
from ehubd_hil.plant.arrays import Flags, Floats
from ehubd_hil.plant.groups import Group

TRAVEL_SECONDS = 120.0
"""No water flows to the buildings meanwhile, and the state flips at the end."""
CLEAR_K = 0.5


class Changeovers:
    """One for every hub that cools. The PLC goes by the site's rule, on the last day's mean outdoors."""

    def __init__(self, rules: Group[Changeover], mean_ambient_c: float) -> None:
        self._on_c = rules.stated("cool_above_c")
        self._off_c = self._on_c - rules.stated("hysteresis_k")
        self._min_seconds = 3600 * rules.stated("min_hours")
        self.cooling: Flags = mean_ambient_c >= self._on_c
        self.stuck: Flags = np.zeros(len(rules), bool)
        self.changes = 0
        self.early_hours: list[float] = []
        """The spells of heating that an outside controller ended before their minimum time."""
        self._rested_seconds = np.full(len(rules), np.inf)
        self._travelled_seconds = np.zeros(len(rules))

    @property
    def moving(self) -> Flags:
        return self._travelled_seconds > 0

    def standard(self, mean_ambient_c: float, coldest_k: Floats) -> Flags:
        """Flag where the PLC would cool, given by hub how far the coldest room is above its lower limit."""
        rested = self._rested_seconds >= self._min_seconds
        begins = rested & (mean_ambient_c >= self._on_c) & (coldest_k >= CLEAR_K)
        ends = (coldest_k < 0) | (rested & (mean_ambient_c < self._off_c))
        return np.where(self.cooling, ~ends, begins)

    def step(self, seconds: float, wanted: Flags, commanded: Flags) -> None:
        """Advance by at most a minute."""
        leaving = (wanted != self.cooling) & ~self.stuck
        self._travelled_seconds = (self._travelled_seconds + seconds) * leaving
        self._rested_seconds += seconds
        if (arrived := self._travelled_seconds >= TRAVEL_SECONDS).any():
            early = arrived & wanted & commanded & (self._rested_seconds < self._min_seconds)
            self.early_hours += (self._rested_seconds[early] / 3600).tolist()
            self.cooling, self.changes = self.cooling ^ arrived, self.changes + int(arrived.sum())
            self._rested_seconds[arrived] = self._travelled_seconds[arrived] = 0
