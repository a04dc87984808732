"""Learn whether, and by how much, a building's emitters give more heat from a warmer tank.

A Kalman filter follows a line: heat = open valves' `max_heat_kw` × (share + per_k × (tank − middle)).
"""

import numpy as np

from ehubd.config.schema import Number, Section
from ehubd.devices.buildings.building import Building
from ehubd.devices.buildings.emitters import LEAST_SHARE, EmitterCurve
from ehubd.devices.tank import Tank

SHARE_DOUBT = 0.3
"""The doubt about the share at the start. That about the slope is half the slope of directly fed emitters."""
MISS_SHARE = 0.15
"""Of the building's full heat: by how much half an hour's heat misses the line, as floors warm and cool."""
DRIFT_HOURS = 24 * 30
"""In this much heating, the doubt would grow back to what it was at the start."""
DIRECT_SHARE = 0.35
"""A slope below this share of that of directly fed emitters is taken for a mixing valve and noise."""


class EmitterMemory(Section):
    """A fit, with the figures of the site file for which it holds."""

    settings: tuple[Number, ...]
    line: tuple[Number, Number]
    covariance: tuple[tuple[Number, Number], tuple[Number, Number]]


class EmitterFit:
    """One building on the tanks that supply it, of which `tank` is the first."""

    def __init__(self, building: Building, tank: Tank) -> None:
        self._middle_c, stated = tank.middle_c, building.stated_emitters
        self._full_kw = sum(zone.max_heat_kw for zone in building.zones.values())
        self._direct_per_k = 1 / max(tank.middle_c - building.room_c, 2)
        self._settings = (self._middle_c, self._full_kw, building.rated_tank_c or 0)
        self._line = np.array([stated.share_at(self._middle_c), stated.per_k] if stated else [1.0, 0.0])
        self._first_covariance = np.diag([SHARE_DOUBT, self._direct_per_k / 2]) ** 2
        self._covariance = self._first_covariance
        self.curve: EmitterCurve | None = None
        """None while the heat does not clearly depend on the tank."""
        self._conclude()

    def add(self, open_kw: float, tank_c: float, heat_kw: float, hours: float) -> None:
        """Take the means of a period: the open valves' `max_heat_kw`, the tank, and the heat that flowed."""
        effect = open_kw * np.array([1, tank_c - self._middle_c])
        covariance = self._covariance + self._first_covariance * hours / DRIFT_HOURS * open_kw / self._full_kw
        noise = (MISS_SHARE * self._full_kw) ** 2 * 0.5 / hours
        spread = effect @ covariance @ effect + noise
        gain, most_kw = covariance @ effect / spread, 2 * np.sqrt(spread)
        self._line = self._line + gain * np.clip(heat_kw - effect @ self._line, -most_kw, most_kw)
        self._covariance = covariance - np.outer(gain, gain) * spread
        self._conclude()

    def dump(self) -> EmitterMemory:
        return EmitterMemory(
            settings=self._settings, line=self._line.tolist(), covariance=self._covariance.tolist()
        )

    def restore(self, memory: EmitterMemory) -> None:
        if memory.settings == self._settings:
            self._line, self._covariance = np.array(memory.line), np.array(memory.covariance)
            self._conclude()

    def _conclude(self) -> None:
        share, per_k = self._line.tolist()
        direct = share > LEAST_SHARE and per_k > DIRECT_SHARE * share * self._direct_per_k
        self.curve = EmitterCurve(tank_c=self._middle_c, share=share, per_k=per_k) if direct else None
