"""Between plans, let a hub's battery follow the real surplus, and keep its grid limits.

Each pass decides the machines first, then the battery, and then the limit on the photovoltaics. All go by
where the grid's flow will settle, and by what the battery is known to do.
"""

import math

from ehubd.devices.hub import HubPlan
from ehubd.loop.controllers.electric.balance_watch import BalanceWatch
from ehubd.loop.controllers.electric.night import DARK_W_M2
from ehubd.loop.plan_in_force import PlanInForce
from ehubd.loop.plant_view import PlantView
from ehubd.loop.sensing.lag import READING_SECONDS, Recent
from ehubd.model.signals import Tick

NO_FLOW_KW = 0.02
"""A planned flow that is smaller than this is none."""
DEADBAND_SHARE = 0.005
"""A setpoint on a PLC is left alone while it is within this share of full power of what is wanted."""
RESUME_SHARE = 0.04
"""A machine that is held back gets more only once there is room for this share of its power more."""
PROBE_SHARE = 0.1
"""A battery that others give way to is asked for this much of its rating more than it does."""
SUN_SHARE = 0.01
"""Panels that give this share of their peak power are in the sun."""


class Balancing:
    """One hub. It is told each command that a pass gives, so that later ones allow for it."""

    def __init__(self, name: str, view: PlantView, in_force: PlanInForce) -> None:
        self._name, self._view, self._in_force = name, view, in_force
        self._decided: set[str] = set()
        self._held_back: dict[str, float] = {}
        """The machines that get less than they want, each with what it gets."""
        self._others_kw: dict[str, Recent] = {}

    @property
    def _watch(self) -> BalanceWatch:
        return self._view.balances[self._name]

    @property
    def _plan(self) -> HubPlan:
        assert self._in_force.plan
        return self._in_force.plan.hubs[self._name]

    @property
    def _flow_kw(self) -> float:
        return self._watch.flow_kw or 0.0

    @property
    def _test_kw(self) -> float | None:
        """What a step test in progress asks of the battery."""
        return self._watch.sensing.test.command if self._watch.sensing.test else None

    def begin_pass(self) -> None:
        self._watch.holds_back = bool(self._held_back)
        self._held_back = {
            key: kw for key, kw in self._held_back.items() if self._view.feedback[key].requested
        }
        self._decided = set()

    def note(self, key: str, command: float | None, tick: Tick) -> None:
        """Take a command."""
        self._decided.add(key)
        if key in self._watch.devices and command is not None and self._view.feedback[key].in_control:
            kw = self._view.outputs[key].effect(command)
            if kw is not None:
                self._watch.tell(key, kw, tick.now)

    def machine_kw(self, key: str, wanted_kw: float, tick: Tick) -> float:
        """Cut a machine's power to what the import limit leaves, with all the help that the battery can give.

        For the month's peak, only a correction beyond the plan is cut, and only with the tank in its band.
        """
        view, watch, step = self._view, self._watch, self._in_force.step
        if key not in watch.machines or watch.flow_kw is None:
            return wanted_kw
        output, others_kw = view.outputs[key], self._beside_kw(key, tick)
        left_kw = watch.grid.range_kw[1] - others_kw
        tank, tank_c = view.tanks[view.thermometers[key]], view.readings.get(view.thermometers[key])
        if step.commands and tank_c is not None and tank.SIGN * tank_c > tank.as_heated.min_c:
            left_kw = min(left_kw, max(self._peak_kw(tick) - others_kw, step.commands[key], output.least))
        before_kw = self._held_back.pop(key, None)
        if before_kw is not None and left_kw < max(before_kw, output.least) + RESUME_SHARE * output.most:
            left_kw = min(left_kw, before_kw)
        if wanted_kw <= max(left_kw, 0):
            return wanted_kw
        self._held_back[key] = round(left_kw, 6) if left_kw >= output.least and left_kw > 0 else 0.0
        return self._held_back[key]

    def battery_kw(self, tick: Tick) -> float:
        """Keep the planned power for as long as the grid's flow has the planned direction, and its limits.

        So where the plan has no flow, the battery takes up every error of the forecasts.
        """
        watch, index = self._watch, self._in_force.step.index
        assert watch.hub.battery
        assert watch.ability
        battery, (least_kw, most_kw) = watch.devices[watch.battery], self._allowed_kw(tick)
        if self._test_kw is not None:
            return min(max(self._test_kw, least_kw), most_kw)
        used_kw, planned_kw = self._flow_kw - battery.kw, self._plan.grid_kw[index]
        highest_kw = min(watch.grid.range_kw[1], self._peak_kw(tick))
        low_kw = min(self._lowest_kw(), 0.0) if planned_kw < -NO_FLOW_KW else 0.0
        high_kw = highest_kw if planned_kw > NO_FLOW_KW else 0.0
        kw = min(max(self._plan.battery_kw[index], low_kw - used_kw), high_kw - used_kw)
        kw = max(kw, min(self._for_the_sun_kw(used_kw, tick), highest_kw - used_kw))
        probe_kw, ability = PROBE_SHARE * watch.hub.battery.max_kw, watch.ability
        if self._held_back and ability.discharging.most_kw < -least_kw:
            kw = min(kw, highest_kw - used_kw - probe_kw)
        elif watch.pv_is_held_back and ability.charging.most_kw < most_kw and kw > -NO_FLOW_KW:
            kw = max(kw, min(ability.charging.most_kw + probe_kw, highest_kw - used_kw))
        return self._steady(watch.battery, watch.ability.command_kw(kw), least_kw, most_kw)

    def pv_kw(self, tick: Tick) -> float:
        """Return what the hub can use, store and export."""
        watch = self._watch
        assert watch.hub.pv
        panels, peak_kw = watch.devices[watch.pv], watch.hub.pv.peak_kw
        if self._test_kw is not None and panels.command is not None:
            return panels.command  # so that the battery's step reaches the grid's meter
        blind = not watch.pv_is_known and panels.doubt_kw(tick.now) > 2 * SUN_SHARE * peak_kw
        if blind and panels.command is not None:
            return panels.command  # only the grid's meter can tell what the last change did
        lowest_kw = self._lowest_kw()
        room_kw = self._flow_kw - lowest_kw
        if lowest_kw <= 0:
            room_kw += self._battery_reach_kw(tick)[1]
        if not watch.pv_is_known and room_kw < -2 * SUN_SHARE * peak_kw:
            # The limit may lie far above the sun. This much the panels surely give, so a cut from here bites.
            own_kw = sum(device.kw for device in watch.devices.values()) - panels.kw
            panels.kw = max(own_kw - self._flow_kw, 0.0)
        return self._steady(watch.pv, panels.kw + room_kw, 0.0, peak_kw)

    def _beside_kw(self, key: str, tick: Tick) -> float:
        """Return the least flow that there can be beside a machine. Those not yet decided can give way."""
        watch, machine = self._watch, self._watch.devices[key]
        kw = self._flow_kw - machine.kw + self._battery_reach_kw(tick)[0]
        for other in watch.machines:
            if other != key and other not in self._decided and self._view.feedback[other].in_control:
                kw -= watch.devices[other].kw
        recent = self._others_kw.setdefault(key, Recent(READING_SECONDS, kw))
        recent.set(kw, tick.now)
        if machine.command and machine.kw < machine.command / 2:
            # It pauses. If it has just resumed, the grid's meter may show that before its own does.
            return recent.span(tick.now)[0]
        return kw

    def _allowed_kw(self, tick: Tick) -> tuple[float, float]:
        """Return the lowest and highest power that the battery's charge allows until the next pass."""
        watch = self._watch
        percent = self._view.readings.get(watch.key("charge"))
        if not watch.hub.battery or percent is None:
            return 0.0, 0.0
        return watch.hub.battery.range_kw(percent, tick.period / 3600)

    def _battery_reach_kw(self, tick: Tick) -> tuple[float, float]:
        """Return how far down and up the battery can be counted on to move."""
        watch = self._watch
        if not watch.ability or watch.hindrance("battery", self._view.readings):
            return 0.0, 0.0
        feedback, battery = self._view.feedback[watch.battery], watch.devices[watch.battery]
        if feedback.problem or self._test_kw is not None or watch.battery in self._in_force.excluded:
            return 0.0, 0.0
        low_kw, high_kw = (watch.ability.expected_kw(kw) for kw in self._allowed_kw(tick))
        return low_kw - battery.kw, high_kw - battery.kw

    def _for_the_sun_kw(self, used_kw: float, tick: Tick) -> float:
        """Return the least that the battery is to take, for sun that the grid's flow does not show."""
        watch = self._watch
        if not (watch.hub.pv and watch.hub.battery) or self._lowest_kw() > 0:
            return -math.inf
        battery, panels = watch.devices[watch.battery], watch.devices[watch.pv]
        shines = panels.kw > SUN_SHARE * watch.hub.pv.peak_kw
        if watch.pv_is_held_back and shines and panels.kw < watch.hub.pv.peak_kw * (1 - 3 * SUN_SHARE):
            return battery.kw  # a higher limit on the panels serves a higher load
        if watch.hidden:
            sunny = shines or (watch.sensing.irradiance_w_m2 or 0) > DARK_W_M2
            if not watch.pv_is_known:
                sunny = self._plan.pv_kw[self._in_force.step.index] > NO_FLOW_KW
            return watch.hidden.least_kw(battery.kw, used_kw, sunny, tick)
        return -math.inf

    def _lowest_kw(self) -> float:
        """Return the lowest flow: the export limit, or more where the plan curtails for a price."""
        index, lowest_kw = self._in_force.step.index, self._watch.grid.range_kw[0]
        if self._watch.hub.pv and self._plan.curtailed_kw[index] > NO_FLOW_KW:
            return max(lowest_kw, round(self._plan.grid_kw[index], 2))
        return lowest_kw

    def _peak_kw(self, tick: Tick) -> float:
        """Return the import that raises the month's peak no further than the plan does."""
        watch = self._watch
        if not watch.grid.peak_price_per_kw:
            return math.inf
        ceiling_kw = max(watch.peak.peak_kw(tick.time), *self._plan.grid_kw)
        return watch.peak.allowed_kw(ceiling_kw, tick.time, tick.period)

    def _steady(self, key: str, kw: float, low_kw: float, high_kw: float) -> float:
        """Bring a power into its range, and spare a PLC the writes that only follow a meter's noise."""
        output, kw = self._view.outputs[key], min(max(round(kw, 3), low_kw), high_kw)
        held = self._view.feedback[key].in_force
        if output.wired and held is not None and kw not in (0, high_kw) and low_kw <= held <= high_kw:
            return held if abs(kw - held) < DEADBAND_SHARE * output.most else kw
        return kw + 0.0
