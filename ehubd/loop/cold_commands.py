"""Turn a plan that cools into commands for chillers, free cooling and valves."""

from ehubd.config.actuators import TemperatureSetpoint
from ehubd.config.planning import Control
from ehubd.devices.channels import Output, key_of
from ehubd.devices.cold.chiller import CHILLER
from ehubd.devices.cold.cold_tank import COLD_TANK, ColdTank
from ehubd.devices.cold.free_cooling import BOREHOLE, FREE_COOLING
from ehubd.devices.hub import Hub, HubPlan, heat_hub
from ehubd.loop.controllers.guards import RoomGuard
from ehubd.loop.controllers.tracking import CLOSING_HOURS, TankTracker
from ehubd.loop.plan_in_force import PlanInForce
from ehubd.loop.plant_view import PlantView
from ehubd.model.signals import Tick
from ehubd.site import Site

COOL_ROOM_K = 0.5
"""A room gets no cold once it is this near its lower limit, whatever the plan."""
PUMP_STEP_SHARE = 0.1
"""The pump for free cooling is told its power in steps of this share, so that noise moves no setpoint."""


class ColdCommands:
    """What the plan in force asks of the cold side in this pass, before tank guards and run times."""

    def __init__(self, site: Site, view: PlantView, in_force: PlanInForce) -> None:
        self._site, self._view, self._in_force = site, view, in_force
        self._trackers = {
            name: _mirrored_tracker(hub, site.control) for name, hub in site.hubs.items() if hub.chiller
        }
        self.room_guards = {key: RoomGuard() for key, zone in view.zones.items() if zone.max_cold_kw}
        """They see mirrored temperatures, and so call for cold in a room above its band."""
        self._kw: dict[str, float] = {}

    def kw(self, key: str) -> float:
        return self._kw.get(key, 0.0)

    def update(self, tick: Tick) -> None:
        """Take a pass, and tell each cold tank's stuck watch of the corrections."""
        view, plan, step = self._view, self._in_force.plan, self._in_force.step
        for key, guard in self.room_guards.items():
            room_c = view.readings.get(key)
            guard.update(None if room_c is None else -room_c, -view.bands_c[key][1], None, tick.now)
        self._kw = {}
        for name in view.seasons.changeovers:
            tank = key_of(name, COLD_TANK.role)
            view.stuck[tank].unplanned_k = 0.0
            if plan and step.source != "released" and plan.hubs[name].cooling and tank in view.readings:
                self._track(name, plan.hubs[name], view.readings[tank], tick)

    def valve_share(self, output: Output) -> tuple[float, str]:
        """Return a valve's opening, and what is to be added to its reason."""
        key, view = output.key, self._view
        if key not in self.room_guards:
            return 0.0, ", shut while the pipes carry cold"
        room_c, (min_c, max_c) = view.readings[key], view.bands_c[key]
        share, words = self._in_force.step.commands[key] / output.most_cold, ""
        if self.room_guards[key].calling:
            share, words = 1.0, ", corrected to keep the room cool"
        if view.stuck[key].trial:
            share, words = 0.0, ", shut to see whether its sensor moves"
        if share and room_c <= min(min_c + COOL_ROOM_K, (min_c + max_c) / 2):
            share, words = 0.0, ", corrected to keep the room warm"
        dew_point_c = view.seasons.dew_points_c[output.agent]
        safe = self._site.buildings[output.agent].safe_share(output.part, room_c, dew_point_c)
        return (safe, ", held back for the dew point") if safe < share else (share, words)

    def setpoint_c(self, output: Output, too_warm: bool) -> float | None:
        """Return the temperature for a chiller's own thermostat. None while the hub heats."""
        plan, tank = self._in_force.plan, self._site.hubs[output.agent].cold_tank
        assert plan
        assert tank
        actuator = output.actuator
        assert isinstance(actuator, TemperatureSetpoint)
        if not (planned_c := plan.hubs[output.agent].cold_tank_c):
            return None
        half_k = min(actuator.hysteresis_k, tank.max_c - tank.min_c) / 2
        wanted_c = tank.middle_c if too_warm else round(2 * planned_c[self._in_force.step.index]) / 2
        return round(min(max(wanted_c, tank.min_c + half_k), tank.max_c - half_k) + actuator.above_tank_k, 1)

    def _track(self, name: str, plan: HubPlan, tank_c: float, tick: Tick) -> None:
        view, step, hub = self._view, self._in_force.step, self._site.hubs[name]
        assert hub.cold_tank
        if tracker := self._trackers.get(name):
            key, mirrored = key_of(name, CHILLER.role), _mirrored_plan(plan)
            tracker.update(mirrored, step.index, step.started, tick.now, -tank_c, bool(view.machines[key].on))
            self._kw[key] = tracker.powers_kw["heat_pump"]
        if hub.free_cooling:
            self._kw[key_of(name, FREE_COOLING.role)] = self._pump_kw(name, hub.cold_tank, plan, tank_c)
        unplanned_kw = 0.0
        for role, cooler in hub.coolers.items():
            if (kw := view.feedback[key_of(name, role)].in_force) is not None:
                unplanned_kw += cooler.heat_per_kw * (kw - getattr(plan, cooler.channel.planned)[step.index])
        hours_per_kwh = self._site.control.step_hours / hub.cold_tank.capacity_kwh_per_k
        view.stuck[key_of(name, COLD_TANK.role)].unplanned_k = -unplanned_kw * hours_per_kwh

    def _pump_kw(self, name: str, tank: ColdTank, plan: HubPlan, tank_c: float) -> float:
        """Return the planned power for free cooling, and more while the tank is warmer than planned."""
        pump, index = self._site.hubs[name].free_cooling, self._in_force.step.index
        assert pump
        cold_per_kw = float(pump.cold_per_kw(tank_c, self._view.readings.get(key_of(name, BOREHOLE.role))))
        if not cold_per_kw or tank_c <= tank.min_c:
            return 0.0
        warmer_k = max(tank_c - min(plan.cold_tank_c[index], tank.max_c - tank.cost_margin_k), 0)
        kw = plan.free_cooling_kw[index] + tank.capacity_kwh_per_k / CLOSING_HOURS * warmer_k / cold_per_kw
        step_kw = pump.least_kw or PUMP_STEP_SHARE * pump.most_kw
        return min(round(round(kw / step_kw) * step_kw, 6), pump.most_kw)


def _mirrored_tracker(hub: Hub, control: Control) -> TankTracker:
    assert hub.cold_tank
    assert hub.chiller
    mirrored = Hub.model_construct(tank=hub.cold_tank.as_heated, heat_pump=hub.chiller.as_heat_pump)
    return TankTracker(heat_hub(mirrored), control)


def _mirrored_plan(plan: HubPlan) -> HubPlan:
    return HubPlan.model_construct(
        tank_c=tuple(-value_c for value_c in plan.cold_tank_c),
        heat_pump_kw=plan.chiller_kw,
        boiler_kw=(0.0,) * len(plan.chiller_kw),
    )
