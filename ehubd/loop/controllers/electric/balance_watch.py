"""What the loop believes of one hub's electricity balance, pass by pass."""

import math
from collections.abc import Mapping
from datetime import tzinfo

from ehubd.devices.electric.pv import CURTAILED
from ehubd.devices.hub import Hub
from ehubd.loop.back_off import BackOff
from ehubd.loop.controllers.electric.ability import Ability
from ehubd.loop.controllers.electric.hidden_surplus import HiddenSurplus
from ehubd.loop.controllers.electric.screening import Screening
from ehubd.loop.sensing.lag import Follower
from ehubd.model.signals import Feedback, Sample, Tick

CURTAILED_SHARE, NOISE_SHARE = 0.97, 0.01
"""Panels are held back if they give that share of their limit, or miss it by this share of their peak."""
DISOBEYS_SHARE, DISOBEYS_SECONDS = 0.1, 300
"""An inverter has failed if it passes its limit by that share of its peak power for this long."""


class Array(Follower):
    """Panels, whose command is only a limit."""

    def __init__(self, peak_kw: float, curtailed: str) -> None:
        super().__init__()
        self.peak_kw, self.curtailed = peak_kw, curtailed
        self.is_known = self.is_held_back = False
        self.back_off = BackOff()
        self._disobeys_since = math.inf

    def limit(self, command_kw: float) -> tuple[float, float]:
        """Take a new limit. Return the power expected under it, and the largest move that it may cause."""
        if not self.is_known:
            return min(command_kw, self.kw), command_kw - (self.kw if self.command is None else self.command)
        expected_kw = command_kw if self.is_held_back else min(command_kw, self.kw)
        self.is_held_back = expected_kw == command_kw
        return expected_kw, expected_kw - self.kw

    def believe(self, meter_kw: float | None, now: float) -> None:
        """Panels give their limit, if the meter shows one of the limits that it can be answering."""
        self.is_known, self.is_held_back = meter_kw is not None, False
        lowest_kw, highest_kw = self.commands.span(now)
        if meter_kw is None:
            self.kw = 0.0 if self.command is None else lowest_kw
        elif self.command is None:
            self.kw = meter_kw
        else:
            noise_kw = max((1 - CURTAILED_SHARE) * meter_kw, NOISE_SHARE * self.peak_kw)
            self.is_held_back = lowest_kw - noise_kw <= meter_kw <= highest_kw + noise_kw
            self.kw = self.command if self.is_held_back else meter_kw

    def watch(self, meter_kw: float | None, now: float) -> None:
        allowed_kw = self.commands.span(now)[1] + DISOBEYS_SHARE * self.peak_kw
        if meter_kw is not None and self.follows(now) and meter_kw > allowed_kw:
            self._disobeys_since = min(self._disobeys_since, now)
        else:
            self._disobeys_since = math.inf
        if now - self._disobeys_since >= DISOBEYS_SECONDS:
            self.back_off.begin("the inverter gives more than its limit", now)


class BalanceWatch:
    """Goes by the grid's meter, and without it by those of load and photovoltaics. All is by key.

    A machine or battery counts as metered, or else as commanded, or else as taking nothing.
    """

    def __init__(self, name: str, hub: Hub, time_zone: tzinfo) -> None:
        assert hub.connection
        self.grid = hub.connection
        self.devices: dict[str, Follower] = {}
        self.screening = Screening(name, hub, time_zone, self.devices)
        self.meters = meters = self.screening.meters
        self.abilities = {key: Ability(battery) for key, battery in meters.batteries.items()}
        self.arrays = {
            key: Array(one.peak_kw, one.key(name, CURTAILED)) for key, one in meters.arrays.items()
        }
        self.devices.update({key: Follower() for key in (*meters.machines, *meters.batteries)} | self.arrays)
        self.hidden: HiddenSurplus | None = None
        if self.arrays and self.abilities and self.grid.max_export_kw is not None:
            self.hidden = HiddenSurplus(
                self.grid.range_kw[0], sum(one.max_kw for one in meters.batteries.values())
            )
        self.grid_kw: float | None = None
        """The grid's flow as it is read."""
        self.flow_kw: float | None = None
        """Where that flow will settle, once every command has been followed. See `lag`."""
        self.derived: dict[str, float] = {}
        """What follows from the readings for the channels that have none."""

    def screened(
        self, samples: Mapping[str, Sample], feedback: Mapping[str, Feedback], holds_back: bool, tick: Tick
    ) -> Mapping[str, Sample]:
        """Take a pass's feedback, and return its samples as the sensors' own checks are to see them."""
        for key, device in self.devices.items():
            kw = feedback[key].in_force if key in feedback else None
            if kw is None:
                device.release()
            else:  # if that is news, as after an acknowledgement, it came about since the last pass
                self.tell(key, kw, tick.now - tick.period)
        return self.screening.screened(samples, holds_back, tick)

    def update(self, readings: Mapping[str, float], tick: Tick) -> None:
        """Take a pass's healthy readings."""
        self.grid_kw, self.derived = self._grid_kw(readings), {}
        if self.grid_kw is None:
            self.flow_kw = None
        else:
            self.derived = self._derived(readings, self.grid_kw)
        # A reading that only bridges a glitch is older than beliefs allow for.
        live = {key: kw for key, kw in self.screening.live.items() if key in readings}
        grid_kw = self._grid_kw(live)
        if grid_kw is not None:
            self._believe(live | self._derived(live, grid_kw), grid_kw, tick)
        for key, ability in self.abilities.items():
            if key in readings:
                ability.update(
                    self.devices[key], live.get(key), readings.get(self.screening.charges[key]), tick
                )
            else:
                ability.forget()  # its meter may have been wrong for a while
        is_storing = any(self.devices[key].command is not None for key in self.abilities)
        for key, panels in self.arrays.items():
            if panels.is_known and panels.command is not None:
                self.derived[panels.curtailed] = float(panels.is_held_back)
            elif self.hidden and is_storing and panels.kw > 0:
                self.derived[panels.curtailed] = float(self.hidden.holds_back(tick.now))
            panels.watch(live.get(key), tick.now)

    def tell(self, key: str, command_kw: float, now: float) -> None:
        """Take a command that a device follows from now on."""
        device = self.devices[key]
        if command_kw == device.command:
            return
        move_kw = command_kw - (device.kw if device.command is None else device.command)
        if key in self.abilities:
            expected_kw = self.abilities[key].expected_kw(command_kw)
        elif key in self.arrays:
            expected_kw, move_kw = self.arrays[key].limit(command_kw)
        else:  # a machine may be doing less than it is told, as in a defrost
            expected_kw = min(command_kw, device.kw + max(move_kw, 0))
        if self.flow_kw is not None:
            self.flow_kw += self.meters.terms[key].sign * (expected_kw - device.kw)
        device.tell(command_kw, expected_kw, move_kw, now)

    def _unmetered(self, readings: Mapping[str, float]) -> list[str]:
        """Return the load and the arrays that have no reading."""
        load = [self.meters.load] if self.meters.load_device else []
        return [key for key in (*load, *self.arrays) if key not in readings]

    def _known_kw(self, readings: Mapping[str, float]) -> float:
        """Return what all devices take together, but for those that are `_unmetered`."""
        given_kw = sum(readings.get(key, 0.0) for key in self.arrays)
        takers = (key for key in self.devices if key not in self.arrays)
        own_kw = sum(readings.get(key, self.devices[key].command or 0.0) for key in takers)
        return readings.get(self.meters.load, 0.0) - given_kw + own_kw

    def _grid_kw(self, readings: Mapping[str, float]) -> float | None:
        if self.meters.grid in readings:
            return readings[self.meters.grid]
        return None if self._unmetered(readings) else self._known_kw(readings)

    def _derived(self, readings: Mapping[str, float], grid_kw: float) -> dict[str, float]:
        if self.meters.grid not in readings:
            return {self.meters.grid: grid_kw}
        unmetered, rest_kw = self._unmetered(readings), grid_kw - self._known_kw(readings)
        if self.meters.load in unmetered:
            return {self.meters.load: max(rest_kw, 0)} if len(unmetered) == 1 else {}
        if len(unmetered) > 1 and any(self.arrays[key].command is not None for key in unmetered):
            return {}  # what they give together says nothing of which one is held back
        peak_kw = sum(self.arrays[key].peak_kw for key in unmetered)
        return {key: max(-rest_kw, 0) * (self.arrays[key].peak_kw / peak_kw) for key in unmetered}

    def _believe(self, readings: Mapping[str, float], grid_kw: float, tick: Tick) -> None:
        flow_kw = grid_kw if self.flow_kw is None else self.flow_kw
        low_kw = high_kw = grid_kw
        for key, device in self.devices.items():
            unseen_kw = [self.meters.terms[key].sign * kw for kw in device.unseen_kw(tick.now)]
            low_kw, high_kw = low_kw + min(unseen_kw), high_kw + max(unseen_kw)
            before_kw = device.kw
            if panels := self.arrays.get(key):
                was_held_back = panels.is_held_back
                panels.believe(readings.get(key), tick.now)
                if was_held_back or panels.is_held_back:
                    flow_kw -= device.kw - before_kw
            else:
                device.read(readings.get(key, device.command or 0.0), tick.now)
                flow_kw += device.kw - before_kw
        if self.hidden:
            self.hidden.update(grid_kw, sum(readings.get(key, 0.0) for key in self.arrays), tick)
            if self.meters.grid in self.derived:
                # An inverter that limits itself answers every move, and its meter shows that late too.
                doubt_kw = high_kw - low_kw
                low_kw, high_kw = grid_kw - doubt_kw, grid_kw + doubt_kw
        self.flow_kw = min(max(flow_kw, low_kw), high_kw)
