"""Under `cost`, hold a tank near its planned temperature, whatever the demand turns out to be."""

import math

from ehubd.config.planning import Control
from ehubd.devices.base import TOLERANCE_KW
from ehubd.devices.channels import key_of
from ehubd.devices.heat.tank import LEAST_COST_MARGIN_K
from ehubd.devices.hub import HeatHub, HubPlan, heat_hubs
from ehubd.loop.plan_in_force import PlanInForce
from ehubd.loop.plant_view import PlantView
from ehubd.model.signals import Tick
from ehubd.site import Site

CLOSING_HOURS = 0.25
"""The correction would close a gap to the planned temperature in this time."""
SWING_SHARE = 0.3
"""Of the band: by how much a heat pump that cannot run low enough overfills the tank before it pauses."""
PAUSE_HOURS = 1.5
"""A heat pump ends its run early only if the plan has no use for it for this long."""
TOP_UP_SHARE = 0.1
TOP_UP_POWER_SHARE = 0.1
"""A tank at its edge under an idle plan gains that share of its band, at this share of full power."""
DEADBAND_SHARE = 0.04
REVIEW_SECONDS = 60
"""Within a step, a power changes at most this often, and by at least that share of its maximum."""
IDLE_SHARE = 0.02
"""A planned power below this share of the maximum is no reason to run."""


class Tracking:
    """The power that the plan in force asks of each machine in this pass, before guards and run times."""

    def __init__(self, site: Site, view: PlantView, in_force: PlanInForce) -> None:
        self._view, self._in_force = view, in_force
        hubs = heat_hubs(site.hubs) if site.control.objective == "cost" else {}
        self._trackers = {name: TankTracker(hub, site.control) for name, hub in hubs.items()}
        self._kw: dict[str, float] = {}

    def kw(self, key: str) -> float:
        return self._kw.get(key, self._in_force.step.commands[key])

    def update(self, tick: Tick) -> None:
        """Correct each hub unless the PLC runs its heat pump, and tell the tank's stuck watch of it."""
        view, plan, step = self._view, self._in_force.plan, self._in_force.step
        self._kw = {}
        for name, tracker in self._trackers.items():
            tank, pump = key_of(name, "tank"), key_of(name, "heat_pump")
            view.stuck[tank].unplanned_k = 0.0
            if not plan or step.source == "released" or tank not in view.readings:
                continue
            tracker.failed = {role for role in tracker.roles if view.machines[key_of(name, role)].problem}
            with_plc = pump in self._in_force.excluded and "heat_pump" not in tracker.failed
            if with_plc or not (planned := plan.hubs[name]).tank_c:
                continue
            tracker.tank = view.tank_in_force(tank)
            running = bool(view.machines[pump].on)
            tracker.update(planned, step.index, step.started, tick.now, view.readings[tank], running)
            self._kw |= {key_of(name, role): kw for role, kw in tracker.powers_kw.items()}
            given = ((role, view.feedback[key_of(name, role)].in_force) for role in tracker.powers_kw)
            given_kw = {role: kw for role, kw in given if kw is not None}
            view.stuck[tank].unplanned_k = tracker.unplanned_k(planned, step.index, given_kw)


class TankTracker:
    """Turns one hub's planned mean powers into the powers to run at now. The caller keeps the run times."""

    def __init__(self, hub: HeatHub, control: Control) -> None:
        self._hub, self._control = hub, control
        self._part_step = hub.heat_pump.runs_part_steps(control)
        self._started = self._reviewed = -math.inf
        self._first_c = 0.0
        self._topping_up = False
        self.tank = hub.tank
        """With its lower limit as it is at present."""
        self.roles = tuple(hub.machines)
        self.failed: set[str] = set()
        """The machines that have tripped. One that is tried anew gets its power, but is not counted on."""
        self.powers_kw: dict[str, float] = {}
        """By role."""

    def update(
        self, plan: HubPlan, index: int, started: float, now: float, tank_c: float, running: bool
    ) -> None:
        """Take a reading during the step of a plan that began at `started`. Times are in seconds."""
        if started != self._started or now - self._reviewed > 10 * REVIEW_SECONDS:
            self._started, self._first_c, self.powers_kw = started, tank_c, {}
        elif now - self._reviewed < REVIEW_SECONDS - 1:
            return
        self._reviewed = now
        share = min(max((now - started) / self._control.step.total_seconds(), 0), 1)
        wanted_kw = self._wanted_kw(plan, index, share, tank_c, running)
        for role, machine in self._hub.machines.items():
            kw, last_kw = min(round(wanted_kw[role], 2), machine.most_kw), self.powers_kw.get(role)
            at_an_end = kw in (0, machine.most_kw)
            if not last_kw or at_an_end or abs(kw - last_kw) >= DEADBAND_SHARE * machine.most_kw:
                self.powers_kw[role] = max(kw, machine.least_kw) if kw else 0.0

    def unplanned_k(self, plan: HubPlan, index: int, powers_kw: dict[str, float]) -> float:
        """Return by how much more than the plan these powers would warm the tank in a whole step."""
        machines = self._hub.machines
        heat_kw = sum(
            machines[role].heat_per_kw * (kw - getattr(plan, machines[role].channel.planned)[index])
            for role, kw in powers_kw.items()
        )
        return float(heat_kw * self._control.step_hours / self.tank.capacity_kwh_per_k)

    def _wanted_kw(
        self, plan: HubPlan, index: int, share: float, tank_c: float, running: bool
    ) -> dict[str, float]:
        """A surplus is taken off the boiler first. It helps out only at the band's edge, as under a PLC.

        A fuel boiler that the plan runs takes the correction before the heat pump does.
        """
        tank, pump = self.tank, self._hub.heat_pump
        kw_per_k = tank.capacity_kwh_per_k / CLOSING_HOURS
        end_c = plan.tank_c[index]
        # An overloaded hub's plan shows a shortfall, which is nothing to aim at.
        target_c = max(self._first_c + share * (end_c - self._first_c), tank.min_c + tank.cost_margin_k)
        lacking_kw = kw_per_k * (min(target_c, tank.max_c) - tank_c)
        spared_kw = min(plan.boiler_kw[index], max(-lacking_kw, 0))
        lacking_kw, boiler_kw = lacking_kw + spared_kw, plan.boiler_kw[index] - spared_kw
        if "boiler" in self.failed:
            lacking_kw += boiler_kw
        fuel_kw = most_fuel_kw = 0.0
        if burner := self._hub.fuel_boiler:
            most_fuel_kw, planned_kw = burner.most_kw, plan.fuel_boiler_kw[index]
            if planned_kw > IDLE_SHARE * most_fuel_kw:
                fuel_kw = min(max(planned_kw + lacking_kw, 0), most_fuel_kw)
                lacking_kw += planned_kw if "fuel_boiler" in self.failed else planned_kw - fuel_kw
        pump_kw = plan.heat_pump_kw[index] + lacking_kw / pump.cop
        pump_is_spent = pump_kw >= pump.max_electric_kw or "heat_pump" in self.failed
        if pump_is_spent or plan.boiler_kw[index] > TOLERANCE_KW:
            help_kw = kw_per_k * max(tank.min_c + min(tank.cost_margin_k, LEAST_COST_MARGIN_K) - tank_c, 0)
            burnt_kw = min(help_kw, most_fuel_kw - fuel_kw)
            fuel_kw += burnt_kw
            boiler_kw += help_kw if "fuel_boiler" in self.failed else help_kw - burnt_kw
        if self._part_step:
            on = self._runs(plan, index, pump_kw, tank_c, running)
        else:
            on = plan.heat_pump_kw[index] > 0
        least_kw = max(
            pump.least_kw, (TOP_UP_POWER_SHARE if self._topping_up else IDLE_SHARE) * pump.max_electric_kw
        )
        return {
            "heat_pump": max(pump_kw, least_kw) if on else 0.0,
            "boiler": boiler_kw,
            "fuel_boiler": fuel_kw,
        }

    def _runs(self, plan: HubPlan, index: int, wanted_kw: float, tank_c: float, running: bool) -> bool:
        """Start late and stop late, so that a mean below the least power takes few starts."""
        tank, pump = self.tank, self._hub.heat_pump
        idle_kw = IDLE_SHARE * pump.max_electric_kw
        ahead_kw = plan.heat_pump_kw[index : index + math.ceil(PAUSE_HOURS / self._control.step_hours)]
        band_k, edge_c = tank.max_c - tank.min_c, tank.min_c + tank.cost_margin_k / 2
        if tank_c <= edge_c:
            self._topping_up = max(ahead_kw) <= idle_kw
            return True
        self._topping_up &= running and tank_c < edge_c + TOP_UP_SHARE * band_k
        if tank_c >= tank.max_c:
            return False
        if not running:
            is_planned = plan.heat_pump_kw[index] > idle_kw and tank_c < tank.max_c - 2 * tank.cost_margin_k
            return is_planned and wanted_kw >= max(pump.least_kw, idle_kw)
        full_c = max(plan.tank_c[index], tank.min_c) + SWING_SHARE * band_k
        return self._topping_up or (max(ahead_kw) > idle_kw and tank_c < full_c)
