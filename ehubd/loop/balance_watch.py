"""What the loop believes of one hub's electricity balance, pass by pass."""

import math
from collections.abc import Mapping
from datetime import datetime, tzinfo

from ehubd.devices.channels import key_of
from ehubd.devices.hub import Hub
from ehubd.loop.back_off import BackOff
from ehubd.loop.peaks import PeakWatch
from ehubd.model.signals import Feedback, Sample, Tick

CURTAILED_SHARE = 0.97
"""Photovoltaics that give this share of their limit are held back by it."""
DISCHARGE_SHARE = 0.1
DISCHARGE_SECONDS = 180
"""A battery has failed if it is asked for that share of its power, and gives under half for this long."""


class BalanceWatch:
    """Goes by the grid's meter, and without it by those of load and photovoltaics.

    A machine or battery counts as metered, or else as commanded, or else as taking nothing.
    """

    def __init__(self, name: str, hub: Hub, time_zone: tzinfo) -> None:
        assert hub.connection
        self.settings = (hub, time_zone)
        self.name, self.hub, self.grid = name, hub, hub.connection
        self.machines = [key_of(name, role) for role, one in hub.all_machines.items() if one.channel.electric]
        self.peak = PeakWatch(time_zone)
        self.powers_kw: dict[str, float] = {}
        """By key, what each electric machine and the battery take."""
        self.rest_kw: float | None = None
        """Load less generation."""
        self.grid_kw: float | None = None
        self.derived: dict[str, float] = {}
        """By key, what follows from the readings for the channels that have none."""
        self.battery_problem = ""
        self.back_offs = {self.key("battery"): BackOff()} if hub.battery else {}
        self._updated_at, self._weak_since = -math.inf, math.inf

    def key(self, role: str) -> str:
        return key_of(self.name, role)

    def checked(
        self, samples: Mapping[str, Sample], feedback: Mapping[str, Feedback], tick: Tick
    ) -> Mapping[str, Sample]:
        """Return a pass's samples as the sensors' own checks are to see them."""
        return samples

    def snapshot_fields(self, time: datetime) -> dict[str, float]:
        """Return what a plan must know of the balance beyond its readings."""
        return {"month_peak_kw": self.peak.peak_kw(time)}

    def problem(self, key: str) -> str:
        """Say what is wrong with the battery or the inverter that has a key."""
        return self.battery_problem if key in self.back_offs else ""

    def update(self, readings: Mapping[str, float], feedback: Mapping[str, Feedback], tick: Tick) -> None:
        """Take a pass."""
        hub, key = self.hub, self.key
        keys = [*self.machines, key("battery")] if hub.battery else self.machines
        self.powers_kw = {one: readings.get(one, feedback[one].in_force or 0.0) for one in keys}
        own_kw = sum(self.powers_kw.values())
        pv_kw = readings.get(key("pv")) if hub.pv else 0.0
        load_kw = readings.get(key("load")) if hub.load else 0.0
        self.grid_kw, self.derived = readings.get(key("grid")), {}
        if self.grid_kw is None and pv_kw is not None and load_kw is not None:
            self.grid_kw = self.derived[key("grid")] = load_kw - pv_kw + own_kw
        self.rest_kw = None if self.grid_kw is None else self.grid_kw - own_kw
        if self.rest_kw is not None and load_kw is None and pv_kw is not None:
            self.derived[key("load")] = max(self.rest_kw + pv_kw, 0)
        if self.rest_kw is not None and pv_kw is None and load_kw is not None:
            pv_kw = self.derived[key("pv")] = max(load_kw - self.rest_kw, 0)
        if hub.pv and hub.pv.actuator and pv_kw is not None:
            limit_kw = feedback[key("pv")].in_force
            held_back = limit_kw is not None and pv_kw >= CURTAILED_SHARE * limit_kw
            self.derived[key("curtailed")] = float(held_back)
        if hub.battery:
            self._watch_battery(readings.get(key("battery")), feedback[key("battery")], tick)
        seconds, self._updated_at = tick.now - self._updated_at, tick.now
        if self.grid.peak_price_per_kw:
            self.peak.add(self.grid_kw or 0.0, tick.time, seconds if seconds <= 3 * tick.period + 10 else 0)

    def hindrance(self, role: str, readings: Mapping[str, float]) -> str:
        """Say why the actuator of a role cannot follow a plan, if that is for the balance."""
        needs_flow = role in ("battery", "pv") or (
            self.key(role) in self.machines and self.grid.max_import_kw is not None
        )
        if needs_flow and self.rest_kw is None:
            return f"no reading of {self.key('grid')}, nor of both load and photovoltaics"
        if role == "battery" and self.key("charge") not in readings:
            return f"sensor {self.key('charge')}: no reading"
        return self.battery_problem if role == "battery" else ""

    def battery_range_kw(self, readings: Mapping[str, float], tick: Tick) -> tuple[float, float]:
        """Return the lowest and highest power that the battery can be counted on for until the next pass."""
        percent = readings.get(self.key("charge"))
        if not self.hub.battery or percent is None or self.battery_problem:
            return 0.0, 0.0
        return self.hub.battery.range_kw(percent, tick.period / 3600)

    def _watch_battery(self, meter_kw: float | None, feedback: Feedback, tick: Tick) -> None:
        assert self.hub.battery
        asked_kw = (feedback.held or 0) if feedback.in_control else 0
        weak = meter_kw is not None and -DISCHARGE_SHARE * self.hub.battery.max_kw > asked_kw < 2 * meter_kw
        self._weak_since = min(self._weak_since, tick.now) if weak else math.inf
        back_off = self.back_offs[self.key("battery")]
        if tick.now - self._weak_since >= DISCHARGE_SECONDS:
            back_off.begin("the battery does not discharge although it is told to", tick.now)
        self.battery_problem = back_off.problem(tick.now)
