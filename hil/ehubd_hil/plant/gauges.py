"""Sensors as they are: noisy, and with steps."""

import numpy as np

from ehubd.devices.base import HubDevice
from ehubd_hil.plant.arrays import Floats, generator
from ehubd_hil.plant.groups import Group

ROOM_STEP_K, ROOM_NOISE_K = 0.5, 0.05
FINE_STEP_K, FINE_NOISE_K = 0.1, 0.03
METER_NOISE = 0.01
"""As a share of the reading."""


class Gauges:
    """For a group, noise is drawn by hub, so that adding a device changes the noise of no other."""

    def __init__(self, seed: int) -> None:
        self._noise, self._further = generator(seed, "sensors"), generator(seed, "further sensors")
        self.noise_share = 1.0
        """Of the usual noise."""

    def _errors(self, count: int, group: Group[HubDevice] | None) -> Floats:
        if group is None:
            return self.noise_share * self._noise.standard_normal(count)
        errors = self._noise.standard_normal(group.hub_count)[group.hub]
        for later in group.by_rank[1:]:
            errors[later] = self._further.standard_normal(len(later))
        return np.asarray(self.noise_share * errors)

    def thermometer(self, true_c: Floats, group: Group[HubDevice] | None = None) -> Floats:
        return np.rint((true_c + FINE_NOISE_K * self._errors(len(true_c), group)) / FINE_STEP_K) * FINE_STEP_K

    def room_thermometer(self, true_c: Floats) -> Floats:
        return np.rint((true_c + ROOM_NOISE_K * self._errors(len(true_c), None)) / ROOM_STEP_K) * ROOM_STEP_K

    def meter(self, true: Floats, group: Group[HubDevice] | None = None) -> Floats:
        return true * (1 + METER_NOISE * self._errors(len(true), group))
