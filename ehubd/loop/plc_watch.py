"""Notice a PLC whose program has stopped, although its server still answers."""

import math
from collections.abc import Mapping

from ehubd.devices.battery import BATTERY, CHARGE
from ehubd.devices.channels import Sensor, key_of
from ehubd.devices.grid import GRID
from ehubd.devices.load import LOAD
from ehubd.devices.plc import LIFE_COUNTER, PLC, RUN_STATE, PlcSigns
from ehubd.devices.pv import PV
from ehubd.devices.weather import AMBIENT, IRRADIANCE
from ehubd.model.signals import Sample, Tick

LEAST_SENSORS = 3
"""Fewer than this can all stand still by chance."""
WORKING_KW = 0.5
"""With a machine on its meter at this power, a plant does not stand still."""

_LIFE, _RUN = key_of(PLC, LIFE_COUNTER.role), key_of(PLC, RUN_STATE.role)


class PlcWatch:
    """Goes by the run state and the life counter and, with neither, by whether any reading moves."""

    def __init__(self, signs: PlcSigns, sensors: Mapping[str, Sensor]) -> None:
        self.settings = (signs, sensors)
        self._signs = signs
        measuring = {key: sensor.channel for key, sensor in sensors.items() if sensor.channel.unit != "state"}
        self._weather = [key for key, channel in measuring.items() if channel in (AMBIENT, IRRADIANCE)]
        self._plant = [key for key in measuring if key not in self._weather]
        self._meters = [key for key, channel in measuring.items() if channel.electric]
        self._batteries = [key for key, channel in measuring.items() if channel is BATTERY]
        self._flows = {
            key for key, channel in measuring.items() if channel in (LOAD, PV, BATTERY, CHARGE, GRID)
        }
        self._values: dict[str, float] = {}
        self._changed_at: dict[str, float] = {}
        self._life_read_at = -math.inf
        self.problem = ""

    def update(self, samples: Mapping[str, Sample], tick: Tick) -> None:
        """Take this pass's readings, as they came."""
        values = {k: s.value for k, s in samples.items() if s.value is not None and math.isfinite(s.value)}
        for key, value in values.items():
            if value != self._values.get(key):
                self._values[key], self._changed_at[key] = value, tick.now
        if _LIFE in values:
            if not self.problem and tick.now - self._life_read_at > 2 * tick.period + 1:
                self._changed_at[_LIFE] = tick.now  # a bit may have toggled twice meanwhile
            self._life_read_at = tick.now
        if _LIFE in values or _RUN in values:
            self.problem = self._signed(values, tick)
        elif self._frozen(values, tick):
            self.problem = f"no reading has changed for {self._signs.frozen_minutes:g} min; is it in STOP?"
        else:
            self.problem = ""

    def _signed(self, values: Mapping[str, float], tick: Tick) -> str:
        if values.get(_RUN, self._signs.running_value) != self._signs.running_value:
            return f"its run state is {values[_RUN]:g}, not {self._signs.running_value:g}"
        patience = max(self._signs.life_seconds, 1.5 * tick.period)
        if _LIFE in values and tick.now - self._changed_at[_LIFE] >= patience:
            return "its life counter stands still"
        return ""

    def _frozen(self, values: Mapping[str, float], tick: Tick) -> bool:
        # A weather station may hang on another PLC, so its readings excuse only a plant that is idle.
        working = any(values.get(key, 0) >= WORKING_KW for key in self._meters)
        keys = [key for key in (self._plant if working else self._plant + self._weather) if key in values]
        # Beside an idle battery, an electricity balance can stand still as a whole.
        charging = any(abs(values.get(key, 0)) >= WORKING_KW for key in self._batteries)
        if sum(charging or key not in self._flows for key in keys) < LEAST_SENSORS:
            return False
        return tick.now - max(self._changed_at[key] for key in keys) >= 60 * self._signs.frozen_minutes
