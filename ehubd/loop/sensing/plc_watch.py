"""Notice a PLC whose program has stopped, although its server still answers."""

import math
from collections.abc import Mapping

from ehubd.devices.channels import WORKING_KW, Output, Sensor, key_of
from ehubd.devices.plc import LIFE_COUNTER, PLC, RUN_STATE
from ehubd.devices.weather import AMBIENT, IRRADIANCE
from ehubd.loop.sensing.life import LifeCounter
from ehubd.loop.sensing.noise import Noise, stopped_together
from ehubd.model.signals import Feedback, Sample, Tick
from ehubd.site import Site

LEAST_SENSORS = 3
"""Fewer than this can all stand still by chance."""
COMMAND_SHARE, COMMAND_SECONDS = 0.2, 240
"""A machine's meter must show a command that has changed by this share of full power, within this time."""
PAUSE_SECONDS = 30
"""If all readings stand still for this long, two noisy ones among them, it may be a short STOP."""
PROBE_SHARE, PROBE_SECONDS = 0.7, 3600
"""After this share of `frozen_minutes` a working machine is told another power, at most this often."""

_LIFE, _RUN = key_of(PLC, LIFE_COUNTER.role), key_of(PLC, RUN_STATE.role)


class PlcWatch:
    """Goes by the run state and the life counter and, with neither, by readings that should have moved."""

    def __init__(self, site: Site, sensors: Mapping[str, Sensor], outputs: Mapping[str, Output]) -> None:
        self._signs = site.plc
        measuring = {key: sensor.channel for key, sensor in sensors.items() if sensor.channel.unit != "state"}
        self._weather = [key for key, channel in measuring.items() if channel in (AMBIENT, IRRADIANCE)]
        self._plant = [key for key in measuring if key not in self._weather]
        self._meters = [key for key, channel in measuring.items() if channel.electric]
        self._flows = {key for key, channel in measuring.items() if channel.on_balance}
        self._devices = [
            (name, one)
            for name, hub in site.hubs.items()
            for one in hub.devices.values()
            if one.channel.on_balance
        ]
        self._stores = [key for key in self._flows if key in outputs and outputs[key].least < 0]
        """The devices of a balance that can both take and give."""
        machines = [machine.key(name) for name, hub in site.hubs.items() for machine in hub.machines]
        grids = [hub.connection.key(name) for name, hub in site.hubs.items() if hub.connection]
        self._machines = {key: outputs[key] for key in machines if not outputs[key].actuator.OWN_CONTROLLER}
        """Those that do just as they are told."""
        # What follows ehubd's own commands may look like noise, and ends with them.
        commanded = {*machines, *self._stores, *grids}
        self._noises = {key: Noise() for key in measuring if key not in commanded}
        self.settings = (site.plc, sensors, self._machines, self._devices)
        self._life = LifeCounter(site.plc.life_seconds)
        self._values: dict[str, float] = {}
        self._changed_at: dict[str, float] = {}
        self._shown_kw: dict[str, float] = {}
        """By machine, its command when the plant last moved."""
        self._still_since = self._probed_at = -math.inf
        self._unanswered_since = math.inf
        self._should_have_moved = False
        self.probes: list[str] = []
        """The machines that are to be told another power from this pass on, to see whether anything moves."""
        self.problem = ""
        self.may_have_stopped = False
        """Too little speaks for a fault, but enough to doubt that the machines run as they are told."""

    def update(
        self, samples: Mapping[str, Sample], feedback: Mapping[str, Feedback], overdue: bool, tick: Tick
    ) -> None:
        """Take this pass's readings as they came, and whether some temperature has clearly failed to move."""
        values = {k: s.value for k, s in samples.items() if s.value is not None and math.isfinite(s.value)}
        for key, value in values.items():
            if value != self._values.get(key):
                self._values[key], self._changed_at[key] = value, tick.now
            if noise := self._noises.get(key):
                noise.add(value)
        if _LIFE in values:
            self._life.add(values[_LIFE], bool(self.problem), tick)
        keys = self._telling(values)
        still_since = max((self._changed_at[key] for key in keys), default=tick.now)
        if still_since > self._still_since:
            self._shown_kw, self._unanswered_since, self._should_have_moved = {}, math.inf, False
        elif self._are_enough(keys, values):
            self._should_have_moved |= (
                overdue
                or self._is_unanswered(values, feedback, tick.now)
                or any(one.owes_a_change(hub, values, tick.now - still_since) for hub, one in self._devices)
                or any(self._noises[key].has_ended for key in keys if key in self._noises)
                or stopped_together(self._noises[key] for key in keys if key in self._noises)
            )
        self._still_since = still_since
        paused = sum(self._noises[key].has_paused for key in keys if key in self._noises)
        unsigned = _LIFE not in values and _RUN not in values
        self.may_have_stopped = unsigned and paused >= 2 and tick.now - still_since >= PAUSE_SECONDS
        self.problem = self._verdict(values, tick)
        self._probe(values, tick)

    def _verdict(self, values: Mapping[str, float], tick: Tick) -> str:
        signs, life, still_seconds = self._signs, self._life, tick.now - self._still_since
        if values.get(_RUN, signs.running_value) != signs.running_value:
            return f"its run state is {values[_RUN]:g}, not {signs.running_value:g}"
        if _LIFE in values:
            borne_out = still_seconds >= life.patience(tick) and (
                self._should_have_moved or life.should_move(tick)
            )
            stopped = life.is_still(tick) and (life.counted or borne_out)
            return "its life counter stands still" if stopped else ""
        if _RUN not in values and self._should_have_moved and still_seconds >= 60 * signs.frozen_minutes:
            return f"no reading has changed for {signs.frozen_minutes:g} min; is it in STOP?"
        return ""

    def _probe(self, values: Mapping[str, float], tick: Tick) -> None:
        self.probes = []
        vouched_for = not self._life.is_still(tick) if _LIFE in values else _RUN in values
        if vouched_for or self._should_have_moved or tick.now - self._probed_at < PROBE_SECONDS:
            return
        if tick.now - self._still_since >= PROBE_SHARE * 60 * self._signs.frozen_minutes:
            self.probes = [key for key in self._machines if values.get(key, 0) >= WORKING_KW]
            self._probed_at = tick.now if self.probes else self._probed_at

    def _telling(self, values: Mapping[str, float]) -> list[str]:
        """A weather station may hang on another PLC, so its readings excuse only a plant that is idle."""
        working = any(values.get(key, 0) >= WORKING_KW for key in self._meters)
        return [key for key in (self._plant if working else self._plant + self._weather) if key in values]

    def _are_enough(self, keys: list[str], values: Mapping[str, float]) -> bool:
        """While nothing is stored or taken from store, an electricity balance can stand still as a whole."""
        charging = any(abs(values.get(key, 0)) >= WORKING_KW for key in self._stores)
        return sum(charging or key not in self._flows for key in keys) >= LEAST_SENSORS

    def _is_unanswered(
        self, values: Mapping[str, float], feedback: Mapping[str, Feedback], now: float
    ) -> bool:
        """Say whether a machine has long been told another power than when the plant last moved."""
        changed = False
        for key, output in self._machines.items():
            if key in values and (kw := feedback.get(key, Feedback()).in_force) is not None:
                changed |= abs(kw - self._shown_kw.setdefault(key, kw)) >= COMMAND_SHARE * output.most > 0
        self._unanswered_since = min(self._unanswered_since, now) if changed else math.inf
        return now - self._unanswered_since >= COMMAND_SECONDS
