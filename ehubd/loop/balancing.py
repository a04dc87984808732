"""Between plans, let a hub's battery follow the real surplus, and keep its grid limits.

Each pass decides the machines first, then the battery, and then the limit on the photovoltaics.
"""

import math

from ehubd.devices.hub import HubPlan
from ehubd.loop.balance_watch import BalanceWatch
from ehubd.loop.plan_in_force import PlanInForce
from ehubd.loop.plant_view import PlantView
from ehubd.model.signals import Tick

NO_FLOW_KW = 0.02
"""A planned flow that is smaller than this is none."""
DEADBAND_SHARE = 0.005
"""A setpoint on a PLC is left alone while it is within this share of full power of what is wanted."""
PROBE_SHARE = 0.05
"""Of the battery's power: by how much it asks for more, to find a surplus that the inverter hides."""
PROBE_PAUSE_SECONDS = 86400
"""After export beyond the limit, the inverter is taken to hide nothing for this long."""


class Balancing:
    """One hub. It is told each command that a pass gives, so that later ones allow for it."""

    def __init__(self, name: str, view: PlantView, in_force: PlanInForce) -> None:
        self._name, self._view, self._in_force = name, view, in_force
        self._powers_kw: dict[str, float] = {}
        self._decided: set[str] = set()
        self._overshot_at = -math.inf

    @property
    def _watch(self) -> BalanceWatch:
        return self._view.balances[self._name]

    @property
    def _plan(self) -> HubPlan:
        assert self._in_force.plan
        return self._in_force.plan.hubs[self._name]

    def begin_pass(self) -> None:
        self._powers_kw, self._decided = dict(self._watch.powers_kw), set()

    def note(self, key: str, command: float | None, tick: Tick) -> None:
        """Take a command. One that has not changed goes on counting as metered, as in a defrost."""
        self._decided.add(key)
        if key in self._powers_kw and command is not None:
            kw, feedback = self._view.outputs[key].effect(command), self._view.feedback[key]
            if kw is not None and feedback.in_control and kw != feedback.held:
                self._powers_kw[key] = kw

    def machine_kw(self, key: str, wanted_kw: float, tick: Tick) -> float:
        """Cut a machine's power to what the import limit leaves, with all the help that the battery can give.

        For the month's peak, only a correction beyond the plan is cut, and only with the tank in its band.
        """
        view, watch, step = self._view, self._watch, self._in_force.step
        if key not in watch.machines or watch.rest_kw is None:
            return wanted_kw
        used_kw = watch.rest_kw + watch.battery_range_kw(view.readings, tick)[0]
        for other in (other for other in watch.machines if other != key):
            if other in self._decided or not view.feedback[other].in_control:
                used_kw += self._powers_kw[other]
        least_kw, tank = view.outputs[key].least, view.tanks[view.thermometers[key]]
        tank_c = view.readings.get(view.thermometers[key])
        if step.commands and tank_c is not None and tank.SIGN * tank_c > tank.as_heated.min_c:
            wanted_kw = min(wanted_kw, max(self._peak_kw(tick) - used_kw, step.commands[key], least_kw))
        left_kw = watch.grid.range_kw[1] - used_kw
        return wanted_kw if wanted_kw <= left_kw else round(left_kw, 6) if left_kw > least_kw else 0.0

    def battery_kw(self, tick: Tick) -> float:
        """Keep the planned power for as long as the grid's flow has the planned direction, and its limits.

        So where the plan has no flow, the battery takes up every error of the forecasts.
        """
        watch, index = self._watch, self._in_force.step.index
        assert watch.hub.battery
        used_kw, planned_kw = self._used_kw(), self._plan.grid_kw[index]
        lowest_kw, highest_kw = watch.grid.range_kw
        low_kw = lowest_kw if planned_kw < -NO_FLOW_KW else 0.0
        high_kw = min(highest_kw, self._peak_kw(tick)) if planned_kw > NO_FLOW_KW else 0.0
        kw = min(max(self._plan.battery_kw[index], low_kw - used_kw), high_kw - used_kw)
        if self._hides_surplus(tick):
            kw = max(kw, watch.powers_kw[watch.key("battery")] + PROBE_SHARE * watch.hub.battery.max_kw)
        return self._steady("battery", kw, *watch.battery_range_kw(self._view.readings, tick))

    def pv_kw(self, tick: Tick) -> float:
        """Return what the hub can use, store and export. A plan that curtails for a price allows less."""
        watch, index = self._watch, self._in_force.step.index
        assert watch.hub.pv
        pv_kw = self._view.readings.get(watch.key("pv"), watch.derived.get(watch.key("pv")))
        if pv_kw is None:
            pv_kw = self._plan.pv_kw[index]
        lowest_kw, battery = watch.grid.range_kw[0], watch.key("battery")
        if self._plan.curtailed_kw[index] > NO_FLOW_KW:
            lowest_kw = max(lowest_kw, self._plan.grid_kw[index])
        battery_kw = self._powers_kw.get(battery, 0.0)
        if battery in self._powers_kw and lowest_kw <= 0:
            # The battery follows only a surplus that it can see, so let a little more come than it takes.
            most_kw = watch.battery_range_kw(self._view.readings, tick)[1]
            battery_kw = min(max(battery_kw, 0) + PROBE_SHARE * self._view.outputs[battery].most, most_kw)
        kw = self._used_kw() + pv_kw + battery_kw - lowest_kw
        return self._steady("pv", kw, 0.0, watch.hub.pv.peak_kw)

    def _used_kw(self) -> float:
        """Return the grid's flow with an idle battery."""
        return (self._watch.rest_kw or 0.0) + sum(self._powers_kw[key] for key in self._watch.machines)

    def _peak_kw(self, tick: Tick) -> float:
        """Return the import that raises the month's peak no further than the plan does."""
        watch = self._watch
        if not watch.grid.peak_price_per_kw:
            return math.inf
        ceiling_kw = max(watch.peak.peak_kw(tick.time), *self._plan.grid_kw)
        return watch.peak.allowed_kw(ceiling_kw, tick.time, tick.period)

    def _hides_surplus(self, tick: Tick) -> bool:
        """Say whether an inverter that keeps the export limit by itself may be holding power back."""
        watch, hub = self._watch, self._watch.hub
        if not (hub.pv and hub.battery) or hub.pv.actuator or watch.grid_kw is None:
            return False
        slack_kw, beyond_kw = PROBE_SHARE * hub.battery.max_kw / 2, watch.grid.range_kw[0] - watch.grid_kw
        if beyond_kw > slack_kw:
            self._overshot_at = tick.now
        shines = self._view.readings.get(watch.key("pv"), 0) > slack_kw
        held_back = abs(beyond_kw) <= slack_kw and watch.powers_kw[watch.key("battery")] > -slack_kw
        return shines and held_back and tick.now - self._overshot_at > PROBE_PAUSE_SECONDS

    def _steady(self, role: str, kw: float, low_kw: float, high_kw: float) -> float:
        """Bring a power into its range, and spare a PLC the writes that only follow a meter's noise."""
        output, kw = self._view.outputs[key := self._watch.key(role)], min(max(round(kw, 3), low_kw), high_kw)
        held = self._view.feedback[key].in_force
        if output.wired and held is not None and kw not in (0, high_kw) and low_kw <= held <= high_kw:
            return held if abs(kw - held) < DEADBAND_SHARE * output.most else kw
        return kw + 0.0
