"""Choose, on every pass and for every actuator, who controls it and with which command."""

import math
from dataclasses import dataclass
from functools import partial

from ehubd.config.points import ThermostatValve
from ehubd.devices.channels import Output, key_of
from ehubd.loop.dosing import Dosing
from ehubd.loop.guards import RoomGuard, TankGuard
from ehubd.loop.plan_in_force import PlanInForce
from ehubd.loop.plant_view import PlantView, carry_over
from ehubd.loop.tracking import Tracking
from ehubd.model.signals import Tick
from ehubd.site import Site

THERMOSTAT_K = 0.5
"""While heat is short, rooms are held this far above their band's lower edge, as a PLC's thermostats are."""
SHORT_K = 1.0
"""A tank this far below its band gives less heat than plans count on."""

_REASONS = {"plan": "fresh plan", "held": "held plan"}


@dataclass(frozen=True)
class Decision:
    """A valve's opening from 0 to 1 or a machine's kW, or None to release; and why."""

    command: float | None
    reason: str


def unsafe(output: Output, command: float) -> str:
    """Say why a command must not be given, if it must not. This is the last check before the wire."""
    least, most = (0, 1) if output.is_valve else (output.least, output.most)
    if math.isfinite(command) and (command == 0 or least <= command <= most):
        return ""
    return f"{command:g} is neither 0 nor from {least:g} to {most:g}"


class Commands:
    """Degrades the smallest part: each actuator falls back for its own reasons.

    An actuator with no handshake has no PLC to fall back on. Its safe value stands in for the plan, and
    guards, hard limits and run times go on acting on top of that.
    """

    def __init__(self, site: Site, view: PlantView, in_force: PlanInForce) -> None:
        self._site, self._view, self._in_force = site, view, in_force
        self._tank_guards = {
            key_of(name, role): TankGuard(hub.tank, machine)
            for name, hub in site.hubs.items()
            for role, machine in hub.machines.items()
        }
        self._room_guards = {key: RoomGuard() for key in view.zones}
        self._evenly_supplied: set[str] = set()
        self._tracking, self._dosing = Tracking(site, view, in_force), Dosing(site, view, in_force)
        self.decisions: dict[str, Decision] = {}
        self.refused: dict[str, str] = {}
        """By actuator, why the last check refused its command in this pass."""

    def decide(self, tick: Tick, veto: str = "", silent: bool = False) -> dict[str, float | None]:
        """Return every actuator's command.

        `veto`, if not empty, is a reason to follow no plan. With `silent`, nothing can be written at all.
        """
        view, in_force = self._view, self._in_force
        self._update_guards(tick)
        self._tracking.update(tick)
        if not veto and view.plc.problem:
            veto = f"the PLC has stopped: {view.plc.problem}"
        if not veto and in_force.step.source == "released":
            veto = "no plan yet" if in_force.plan is None else "no fresh plan, and the last one is too old"
        self.refused, self.decisions = {}, {}
        for key, output in view.outputs.items():
            self.decisions[key] = Decision(None, veto) if silent else self._decide(output, tick, veto)
        return {key: decision.command for key, decision in self.decisions.items()}

    def take_over(self, old: "Commands") -> None:
        carry_over(self._tank_guards, old._tank_guards)
        carry_over(self._room_guards, old._room_guards)

    def _update_guards(self, tick: Tick) -> None:
        view, step = self._view, self._in_force.step
        for key, tank_guard in self._tank_guards.items():
            tank_guard.update(view.readings.get(view.thermometers[key]))
        short = {
            view.sensors[key].agent
            for key, tank in view.tanks.items()
            if view.readings.get(key, math.inf) < tank.min_c - SHORT_K
        }
        self._evenly_supplied = set()
        for key, guard in self._room_guards.items():
            name, (min_c, max_c) = view.outputs[key].agent, view.bands_c[key]
            thermostat_c = None
            if key in step.starved or not short.isdisjoint(self._site.buildings[name].supplied_by):
                needed_c = max(min_c, step.starved.get(key, min_c))
                thermostat_c = min(needed_c + THERMOSTAT_K, max(needed_c, (min_c + max_c) / 2))
            guard.update(view.readings.get(key), min_c, thermostat_c, tick.now)
            if guard.cold:
                self._evenly_supplied.add(name)
        # With one supply valve astray, the plan's split could leave a building with no supply at all.
        for key, output in view.outputs.items():
            if output.role == "supply" and (
                view.actuator_problem(key) or (output.part in short and step.commands.get(key, 0) > 50)
            ):
                self._evenly_supplied.add(output.agent)

    def _decide(self, output: Output, tick: Tick, veto: str) -> Decision:
        key, feedback = output.key, self._view.feedback[output.key]
        why_not = veto or (feedback.problem if feedback.resting else self._view.hindrance(key, tick.now))
        if not why_not and key in self._in_force.excluded:
            why_not = "recovered; waiting for the next plan"
        choose = self._valve if output.is_valve else self._machine
        if not why_not:
            decision = choose(output, tick, "")
            if decision.command is None or not (problem := unsafe(output, decision.command)):
                return decision
            why_not = self.refused[key] = f"command refused: {problem}"
        return Decision(None, why_not) if output.actuator.handshake else choose(output, tick, why_not)

    def _machine(self, output: Output, tick: Tick, why_not: str) -> Decision:
        key, step, safe_kw = output.key, self._in_force.step, output.actuator.released_value
        wanted_kw, reason = (safe_kw, why_not) if why_not else (self._tracking.kw(key), _REASONS[step.source])
        guard, limit_kw = self._tank_guards[key], self._beyond_limit(key, output.most)
        guarded_kw = guard.corrected(wanted_kw) if limit_kw is None else limit_kw
        if guard.cold or guard.hot:
            reason += ", corrected because the tank left its band"
        kw = self._view.machines[key].allow(guarded_kw, tick.now)
        if kw != guarded_kw:
            reason += "; waiting out its minimum run time"
        if kw and kw > (allowed_kw := self._allowed_kw(output, tick)):
            kw, reason = allowed_kw, f"{reason}; held to its power limit"
        return Decision(None if why_not and kw == safe_kw else kw, reason)

    def _allowed_kw(self, output: Output, tick: Tick) -> float:
        """Return a machine's power limit, which comes before all else. A run starts only if it can last."""
        view, control, machines = self._view, self._site.control, self._site.hubs[output.agent].machines
        if not view.power_limits[output.key].sensors:
            return math.inf
        others_kw = 0.0
        for key in (key_of(output.agent, role) for role in machines if role != output.role):
            if (earlier := self.decisions.get(key)) and earlier.command is not None:
                others_kw += earlier.command
            elif earlier or not view.feedback[key].requested:  # the PLC has it
                others_kw += view.readings.get(key, view.outputs[key].most)
        allowed_kw = partial(view.power_limits[output.key].allowed_kw, view.readings, others_kw, tick.time)
        run_seconds = machines[output.role].minimum_seconds(True, control)
        if not view.machines[output.key].on and not allowed_kw(run_seconds + tick.period):
            return 0.0
        return allowed_kw(tick.period - 1e-3)

    def _valve(self, output: Output, tick: Tick, why_not: str) -> Decision:
        key, step = output.key, self._in_force.step
        reason, share = why_not or _REASONS[step.source], self._beyond_limit(key, 1.0)
        if share == 0 and isinstance(output.actuator, ThermostatValve):
            return Decision(None, reason)  # its own thermostat shuts it, if the room really is too warm
        if share is None and key in self._room_guards and self._room_guards[key].calling:
            reason, share = f"{reason}, corrected to keep the room warm", 1.0
        if share is None and why_not:
            return Decision(None, why_not)
        if output.role == "supply" and output.agent in self._evenly_supplied:
            share = 1 / len(self._site.buildings[output.agent].supplied_by)
            reason += ", corrected to draw on every hub"
        if share is None:
            share = self._dosing.share(key, step.commands[key] / output.most if output.most else 0.0, tick)
        return Decision(self._view.valves[key].opening(share, tick.now - step.started, tick), reason)

    def _beyond_limit(self, key: str, full: float) -> float | None:
        """Return full heat or none for an actuator whose room or tank is beyond a hard limit."""
        sensor = self._view.thermometers.get(key, "")
        if sensor not in self._view.readings or not (limits := self._view.limits[sensor]).problem:
            return None
        return full if limits.too_cold else 0.0
