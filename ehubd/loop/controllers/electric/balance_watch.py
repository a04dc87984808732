"""What the loop believes of one hub's electricity balance, pass by pass."""

import math
from collections.abc import Mapping
from datetime import datetime, tzinfo

from ehubd.devices.channels import key_of
from ehubd.devices.hub import Hub
from ehubd.loop.back_off import BackOff
from ehubd.loop.controllers.electric.ability import Ability
from ehubd.loop.controllers.electric.hidden_surplus import HiddenSurplus
from ehubd.loop.controllers.electric.screening import Sensing
from ehubd.loop.sensing.lag import Follower
from ehubd.loop.sensing.peaks import PeakWatch
from ehubd.model.signals import Feedback, Sample, Tick

CURTAILED_SHARE, NOISE_SHARE = 0.97, 0.01
"""Panels are held back if they give that share of their limit, or miss it by this share of their peak."""
DISOBEYS_SHARE, DISOBEYS_SECONDS = 0.1, 300
"""An inverter has failed if it passes its limit by that share of its peak power for this long."""


class BalanceWatch:
    """Goes by the grid's meter, and without it by those of load and photovoltaics.

    A machine or battery counts as metered, or else as commanded, or else as taking nothing.
    """

    def __init__(self, name: str, hub: Hub, time_zone: tzinfo) -> None:
        assert hub.connection
        self.settings = (hub, time_zone)
        self.name, self.hub, self.grid = name, hub, hub.connection
        self.machines = [key_of(name, role) for role, one in hub.all_machines.items() if one.channel.electric]
        self.battery, self.pv = self.key("battery"), self.key("pv")
        self.devices = {key: Follower() for key in self.machines}
        self.back_offs: dict[str, BackOff] = {}
        self.ability = Ability(hub.battery) if hub.battery else None
        if self.ability:
            self.devices[self.battery], self.back_offs[self.battery] = Follower(), self.ability.back_off
        if hub.pv:
            self.devices[self.pv], self.back_offs[self.pv] = Follower(), BackOff()
        self.hidden: HiddenSurplus | None = None
        if hub.pv and hub.battery and self.grid.max_export_kw is not None:
            self.hidden = HiddenSurplus(self.grid.range_kw[0], hub.battery.max_kw)
        self.sensing = Sensing(name, hub, time_zone, self.devices)
        self.peak = PeakWatch(time_zone)
        self.grid_kw: float | None = None
        """The grid's flow as it is read."""
        self.flow_kw: float | None = None
        """Where that flow will settle, once every command has been followed. See `lag`."""
        self.derived: dict[str, float] = {}
        """By key, what follows from the readings for the channels that have none."""
        self.pv_is_known = self.pv_is_held_back = False
        self.holds_back = False
        """The import limit keeps a machine from running."""
        self._updated_at, self._disobeys_since = -math.inf, math.inf

    def key(self, role: str) -> str:
        return key_of(self.name, role)

    def checked(
        self, samples: Mapping[str, Sample], feedback: Mapping[str, Feedback], tick: Tick
    ) -> Mapping[str, Sample]:
        """Take a pass's feedback, and return its samples as the sensors' own checks are to see them."""
        for key, device in self.devices.items():
            kw = feedback[key].in_force if key in feedback else None
            if kw is None:
                device.release()
            else:  # if that is news, as after an acknowledgement, it came about since the last pass
                self.tell(key, kw, tick.now - tick.period)
        return self.sensing.screened(samples, self.holds_back, tick)

    def update(self, readings: Mapping[str, float], tick: Tick) -> None:
        """Take a pass's healthy readings."""
        self.grid_kw, self.derived = self._grid_kw(readings), {}
        if self.grid_kw is None:
            self.flow_kw = None
        else:
            self.derived = self._derived(readings, self.grid_kw)
        # A reading that only bridges a glitch is older than beliefs allow for.
        live = {key: kw for key, kw in self.sensing.live.items() if key in readings}
        grid_kw = self._grid_kw(live)
        if grid_kw is not None:
            self._believe(live | self._derived(live, grid_kw), grid_kw, tick)
        if self.ability and self.battery not in readings:
            self.ability.forget()  # its meter may have been wrong for a while
        elif self.ability:
            percent = readings.get(self.key("charge"))
            self.ability.update(self.devices[self.battery], live.get(self.battery), percent, tick)
        if self.hub.pv:
            self._watch_pv(live.get(self.pv), tick)
        seconds, self._updated_at = tick.now - self._updated_at, tick.now
        if self.grid.peak_price_per_kw:
            # A peak stands for a month, so a meter that is about to be found false must not raise it.
            billed_kw = min(self.grid_kw or 0.0, self.sensing.most_grid_kw)
            self.peak.add(billed_kw, tick.time, seconds if seconds <= 3 * tick.period + 10 else 0)

    def tell(self, key: str, command_kw: float, now: float) -> None:
        """Take a command that a device follows from now on."""
        device = self.devices[key]
        if command_kw == device.command:
            return
        move_kw = command_kw - (device.kw if device.command is None else device.command)
        if key == self.battery and self.ability:
            expected_kw = self.ability.expected_kw(command_kw)
        elif key != self.pv:
            expected_kw = min(
                command_kw, device.kw + max(move_kw, 0)
            )  # it may be doing less, as in a defrost
        elif self.pv_is_known:
            expected_kw = command_kw if self.pv_is_held_back else min(command_kw, device.kw)
            self.pv_is_held_back = expected_kw == command_kw
            move_kw = expected_kw - device.kw
        else:
            expected_kw = min(command_kw, device.kw)
        if self.flow_kw is not None:
            self.flow_kw += self._sign(key) * (expected_kw - device.kw)
        device.tell(command_kw, expected_kw, move_kw, now)

    def hindrance(self, role: str, readings: Mapping[str, float]) -> str:
        """Say why the actuator of a role cannot follow a plan, if that is for the balance."""
        needs_flow = role in ("battery", "pv") or (
            self.key(role) in self.machines and self.grid.max_import_kw is not None
        )
        if needs_flow and self.flow_kw is None:
            return f"no reading of {self.key('grid')}, nor of both load and photovoltaics"
        if role == "battery" and self.key("charge") not in readings:
            return f"sensor {self.key('charge')}: no reading"
        return self.problem(self.key(role))

    def problem(self, key: str) -> str:
        """Say what is wrong with the battery or the inverter that has a key."""
        return self.back_offs[key].problem(self._updated_at) if key in self.back_offs else ""

    def snapshot_fields(self, time: datetime) -> dict[str, float]:
        """Return what a plan must know of the balance beyond its readings."""
        fields = {"month_peak_kw": self.peak.peak_kw(time)}
        if self.ability and self.hub.battery:
            directions = {
                "max_charge_kw": self.ability.charging,
                "max_discharge_kw": self.ability.discharging,
            }
            for name, direction in directions.items():
                if direction.most_kw < self.hub.battery.max_kw:
                    fields[name] = round(direction.most_kw, 3)
        return fields

    def _sign(self, key: str) -> int:
        return self.sensing.meters.terms[key].sign

    def _own_kw(self, readings: Mapping[str, float]) -> float:
        """Return what the machines and the battery take."""
        takers = (key for key in self.devices if key != self.pv)
        return sum(readings.get(key, self.devices[key].command or 0.0) for key in takers)

    def _load_and_pv_kw(self, readings: Mapping[str, float]) -> tuple[float | None, float | None]:
        load_kw = readings.get(self.key("load")) if self.hub.load else 0.0
        return load_kw, readings.get(self.pv) if self.hub.pv else 0.0

    def _grid_kw(self, readings: Mapping[str, float]) -> float | None:
        if self.key("grid") in readings:
            return readings[self.key("grid")]
        load_kw, pv_kw = self._load_and_pv_kw(readings)
        if load_kw is None or pv_kw is None:
            return None
        return load_kw - pv_kw + self._own_kw(readings)

    def _derived(self, readings: Mapping[str, float], grid_kw: float) -> dict[str, float]:
        if self.key("grid") not in readings:
            return {self.key("grid"): grid_kw}
        (load_kw, pv_kw), rest_kw = self._load_and_pv_kw(readings), grid_kw - self._own_kw(readings)
        if load_kw is None and pv_kw is not None:
            return {self.key("load"): max(rest_kw + pv_kw, 0)}
        if pv_kw is None and load_kw is not None:
            return {self.pv: max(load_kw - rest_kw, 0)}
        return {}

    def _believe(self, readings: Mapping[str, float], grid_kw: float, tick: Tick) -> None:
        flow_kw = grid_kw if self.flow_kw is None else self.flow_kw
        low_kw = high_kw = grid_kw
        for key, device in self.devices.items():
            unseen_kw = [self._sign(key) * kw for kw in device.unseen_kw(tick.now)]
            low_kw, high_kw = low_kw + min(unseen_kw), high_kw + max(unseen_kw)
            before_kw = device.kw
            if key == self.pv:
                was_held_back = self.pv_is_held_back
                self._believe_pv(readings.get(key), tick)
                if was_held_back or self.pv_is_held_back:
                    flow_kw -= device.kw - before_kw
            else:
                device.read(readings.get(key, device.command or 0.0), tick.now)
                flow_kw += device.kw - before_kw
        if self.hidden:
            self.hidden.update(grid_kw, readings.get(self.pv, 0.0), tick)
            if self.key("grid") in self.derived:
                # An inverter that limits itself answers every move, and its meter shows that late too.
                doubt_kw = high_kw - low_kw
                low_kw, high_kw = grid_kw - doubt_kw, grid_kw + doubt_kw
        self.flow_kw = min(max(flow_kw, low_kw), high_kw)

    def _believe_pv(self, meter_kw: float | None, tick: Tick) -> None:
        """Panels give their limit, if the meter shows one of the limits that it can be answering."""
        assert self.hub.pv
        panels = self.devices[self.pv]
        self.pv_is_known, self.pv_is_held_back = meter_kw is not None, False
        lowest_kw, highest_kw = panels.commands.span(tick.now)
        if meter_kw is None:
            panels.kw = 0.0 if panels.command is None else lowest_kw
        elif panels.command is None:
            panels.kw = meter_kw
        else:
            noise_kw = max((1 - CURTAILED_SHARE) * meter_kw, NOISE_SHARE * self.hub.pv.peak_kw)
            self.pv_is_held_back = lowest_kw - noise_kw <= meter_kw <= highest_kw + noise_kw
            panels.kw = panels.command if self.pv_is_held_back else meter_kw

    def _watch_pv(self, meter_kw: float | None, tick: Tick) -> None:
        assert self.hub.pv
        panels, peak_kw = self.devices[self.pv], self.hub.pv.peak_kw
        battery = self.devices.get(self.battery)
        if self.pv_is_known and panels.command is not None:
            self.derived[self.key("curtailed")] = float(self.pv_is_held_back)
        elif self.hidden and battery and battery.command is not None and panels.kw > 0:
            self.derived[self.key("curtailed")] = float(self.hidden.holds_back(tick.now))
        allowed_kw = panels.commands.span(tick.now)[1] + DISOBEYS_SHARE * peak_kw
        if meter_kw is not None and panels.follows(tick.now) and meter_kw > allowed_kw:
            self._disobeys_since = min(self._disobeys_since, tick.now)
        else:
            self._disobeys_since = math.inf
        if tick.now - self._disobeys_since >= DISOBEYS_SECONDS:
            self.back_offs[self.pv].begin("the inverter gives more than its limit", tick.now)
