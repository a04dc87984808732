"""Electricity meters as they are: each takes a sample now and then, and shows it a little later."""

from collections import deque

import numpy as np

from ehubd.devices.base import HubDevice
from ehubd_hil.plant.arrays import Floats
from ehubd_hil.plant.groups import Group

DELAY_SHARE = 0.2
"""Of its refresh period: how long a sample takes to reach the PLC."""


class LateMeters:
    """The meters of one role. Each refreshes at a seeded share of a period, within given bounds."""

    def __init__(
        self,
        seed: int,
        role: str,
        group: Group[HubDevice],
        period_seconds: float,
        shares: tuple[float, float],
    ) -> None:
        draws = np.array([one.random(2) for one in group.generators(seed, "meter", role)]).reshape(-1, 2)
        self.group = group
        self._periods = period_seconds * (shares[0] + (shares[1] - shares[0]) * draws[:, 0])
        self._phases = self._periods * draws[:, 1]
        self._kept_seconds = (1 + DELAY_SHARE) * period_seconds
        self._past: deque[tuple[float, Floats]] = deque()
        """True powers, each with the time from which it held."""
        self._sampled_at, self._shown_kw = np.full(len(group), np.nan), np.zeros(len(group))

    def add(self, seconds: float, kw: Floats) -> None:
        """Take the true powers from a time on."""
        if self._past and self._past[-1][0] == seconds:
            self._past.pop()
        self._past.append((seconds, kw))
        while len(self._past) > 1 and self._past[1][0] <= seconds - self._kept_seconds:
            self._past.popleft()

    def read(self, seconds: float, errors: Floats) -> Floats:
        """Return what they show. A new sample is off by its factor in `errors`."""
        if not self._kept_seconds:
            return self._past[-1][1] * errors
        arrived = seconds - DELAY_SHARE * self._periods
        sampled_at = (arrived - self._phases) // self._periods * self._periods + self._phases
        for index in np.flatnonzero(sampled_at != self._sampled_at):
            earlier = (kw for since, kw in reversed(self._past) if since <= sampled_at[index])
            self._shown_kw[index] = next(earlier, self._past[0][1])[index] * errors[index]
        self._sampled_at = sampled_at
        return self._shown_kw.copy()
