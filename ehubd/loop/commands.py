"""Choose, on every pass and for every actuator, who controls it and with which command."""

import math
from dataclasses import dataclass
from functools import partial

from ehubd.config.actuators import EnableBit, PercentValve, SgReady, TemperatureSetpoint, ThermostatValve
from ehubd.devices.channels import Output, key_of
from ehubd.devices.cold.changeover import CHANGEOVER
from ehubd.devices.hub import COOLER_CHANNELS, heat_hub, heat_hubs
from ehubd.loop.cold_commands import ColdCommands
from ehubd.loop.controllers.dosing import Dosing
from ehubd.loop.controllers.electric.balancing import Balancing
from ehubd.loop.controllers.guards import RoomGuard, TankGuard
from ehubd.loop.controllers.own_controllers import (
    SgModes,
    backup_setpoint_c,
    room_setpoint_c,
    tank_setpoint_c,
)
from ehubd.loop.controllers.tracking import Tracking
from ehubd.loop.plan_in_force import PlanInForce
from ehubd.loop.plant_view import PlantView, carry_over
from ehubd.loop.sensing.stuck import Trial
from ehubd.loop.write_budget import WriteBudget
from ehubd.model.signals import Tick
from ehubd.site import Site

THERMOSTAT_K = 0.5
"""While heat is short, rooms are held this far above their band's lower edge, as a PLC's thermostats are."""
SHORT_K = 1.0
"""A tank this far below its band gives less heat than plans count on."""

_REASONS = {"plan": "fresh plan", "held": "held plan"}
_TANK_GUARD = ", corrected because the tank left its band"
_ROOM_GUARD = ", corrected to keep the room warm"
_TRIAL = ", changed to see whether its sensor moves"
_WINDOW = "; no extra heat while a window seems open"


@dataclass(frozen=True)
class Decision:
    """A command within its actuator's `command_ranges`, or None to release; and why."""

    command: float | None
    reason: str
    urgent: bool = False
    """A guard or a limit asks for it, so no budget of writes holds it back."""


def unsafe(output: Output, command: float) -> str:
    """Say why a command must not be given, if it must not. This is the last check before the wire."""
    ranges = output.actuator.command_ranges(output.least, output.most)
    if any(least <= command <= most for least, most in ranges):
        return ""
    allowed = [f"{least:g}" if least == most else f"from {least:g} to {most:g}" for least, most in ranges]
    return f"{command:g} is {'neither' if len(allowed) > 1 else 'not'} {' nor '.join(allowed)}"


def _on_trial_kw(output: Output, trial: Trial, usual_kw: float) -> float:
    """Return a power that clearly differs from the usual one, with no stop if the machine can run low."""
    if trial == "more":
        return output.most
    return max(usual_kw / 2, output.least) if usual_kw >= 1.25 * output.least else 0.0


class Commands:
    """Degrades the smallest part: each actuator falls back for its own reasons.

    Where a release would leave nothing in charge, the actuator's safe value stands in for the plan, and
    guards, hard limits and run times go on acting on top of that.
    """

    def __init__(self, site: Site, view: PlantView, in_force: PlanInForce) -> None:
        self._site, self._view, self._in_force = site, view, in_force
        self._tank_guards = {
            key_of(name, role): TankGuard(hub.tank_of(machine).as_heated, machine)
            for name, hub in heat_hubs(site.hubs).items()
            for role, machine in hub.all_machines.items()
        }
        self._room_guards = {key: RoomGuard() for key in view.zones}
        self.budgets = {key: WriteBudget(output) for key, output in view.outputs.items()}
        self.sg_modes = {
            key: SgModes(output.actuator.max_block_minutes)
            for key, output in view.outputs.items()
            if isinstance(output.actuator, SgReady)
        }
        self._evenly_supplied: set[str] = set()
        self._tracking, self._dosing = Tracking(site, view, in_force), Dosing(site, view, in_force)
        self._cold = ColdCommands(site, view, in_force)
        self._balancing = {name: Balancing(name, view, in_force) for name in view.balances}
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
        self._cold.update(tick)
        if not veto and view.plc.problem:
            veto = f"the PLC has stopped: {view.plc.problem}"
        if not veto and in_force.step.source == "released":
            veto = "no plan yet" if in_force.plan is None else "no fresh plan, and the last one is too old"
        self.refused, self.decisions = {}, {}
        for one in self._balancing.values():
            one.begin_pass()
        for key, output in view.outputs.items():
            self.decisions[key] = Decision(None, veto) if silent else self._decide(output, tick, veto)
            self.budgets[key].note(self.decisions[key].command, tick.now)
            if balancing := self._balancing.get(output.agent):
                balancing.note(key, self.decisions[key].command, tick)
        for key, machine in view.machines.items():
            machine.note(self.decisions[key].command)
        for key, modes in self.sg_modes.items():
            modes.note(self.decisions[key].command, tick.now)
        return {key: decision.command for key, decision in self.decisions.items()}

    def take_over(self, old: "Commands") -> None:
        carry_over(self._tank_guards, old._tank_guards)
        carry_over(self._room_guards, old._room_guards)
        carry_over(self._cold.room_guards, old._cold.room_guards)
        carry_over(self.budgets, old.budgets)
        carry_over(self.sg_modes, old.sg_modes)

    def _update_guards(self, tick: Tick) -> None:
        view, step = self._view, self._in_force.step
        for key, tank_guard in self._tank_guards.items():
            tank, tank_c = view.tanks[view.thermometers[key]], view.readings.get(view.thermometers[key])
            idle = tank.SIGN < 0 and not view.seasons.cooling[view.outputs[key].agent]
            tank_guard.update(
                None if tank_c is None or idle else tank.SIGN * tank_c,
                view.tank_in_force(view.thermometers[key]),
            )
        short = {
            view.sensors[key].agent
            for key, tank in view.tanks.items()
            if tank.SIGN > 0 and view.readings.get(key, math.inf) < tank.min_c - SHORT_K
        }
        self._evenly_supplied, aired_c = set(), view.aired_c()
        for key, guard in self._room_guards.items():
            name, (min_c, max_c) = view.outputs[key].agent, view.bands_c[key]
            thermostat_c = None
            if key in step.starved or not short.isdisjoint(self._site.buildings[name].supplied_by):
                needed_c = max(min_c, step.starved.get(key, min_c))
                thermostat_c = min(needed_c + THERMOSTAT_K, max(needed_c, (min_c + max_c) / 2))
            guard.update(aired_c.get(key, view.readings.get(key)), min_c, thermostat_c, tick.now)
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
        choose = self._valve if output.is_valve else self._machine if key in self._tank_guards else self._flow
        if not why_not:
            decision = self._by_season(output, tick) if output.agent in self._view.seasons.cooling else None
            decision = decision or (
                self._thermostat(output) if output.in_celsius else choose(output, tick, "")
            )
            decision = self._within_budget(key, decision, tick)
            if decision.command is None or not (problem := unsafe(output, decision.command)):
                return decision
            why_not = self.refused[key] = f"command refused: {problem}"
        return Decision(None, why_not) if output.falls_back else choose(output, tick, why_not)

    def _by_season(self, output: Output, tick: Tick) -> Decision | None:
        """Decide a changeover, and whatever cooling decides otherwise than heating does."""
        plan, seasons, name = self._in_force.plan, self._view.seasons, output.agent
        assert plan
        reason = _REASONS[self._in_force.step.source]
        if output.channel is CHANGEOVER:
            return Decision(float(seasons.changeovers[name].allow(plan.hubs[name].cooling, tick.now)), reason)
        if output.channel in COOLER_CHANNELS and output.in_celsius:
            too_warm = self._tank_guards[output.key].cold
            return Decision(
                self._cold.setpoint_c(output, too_warm), reason + _TANK_GUARD * too_warm, too_warm
            )
        if not output.is_valve:
            return None
        if (cooling := plan.buildings[name].cooling) != seasons.cooling[name]:
            told = self.decisions.get(key_of(seasons.hubs[name], CHANGEOVER.role))
            if told and told.command == cooling and isinstance(output.actuator, PercentValve):
                return Decision(0.0, "shut until the changeover is done")
            return Decision(None, f"the plan {'cools' if cooling else 'heats'}, but the pipes do not")
        if not cooling or output.role != "zone":
            return None
        share, words = self._cold.valve_share(output)
        return Decision(math.floor(100 * share + 1e-6) / 100, reason + words)

    def _within_budget(self, key: str, decision: Decision, tick: Tick) -> Decision:
        if decision.command is None:
            return decision
        command = self.budgets[key].allow(decision.command, tick.now, decision.urgent)
        if command == decision.command or math.isnan(decision.command):
            return decision
        return Decision(command, f"{decision.reason}; sparing its budget of writes")

    def _thermostat(self, output: Output) -> Decision:
        """Give a thermostat the temperature that the plan expects at the end of the step."""
        key, plan, step = output.key, self._in_force.plan, self._in_force.step
        assert plan
        reason, share = _REASONS[step.source], step.commands[key] / output.most if output.most else 0.0
        if isinstance(actuator := output.actuator, TemperatureSetpoint):
            return self._tank_thermostat(output, actuator)
        if (window := self._view.windows[key]).is_open:
            return Decision(window.setpoint_c, reason + _WINDOW, urgent=True)
        band_c, cold = self._view.bands_c[key], self._room_guards[key].calling
        planned_c = plan.buildings[output.agent].zones_c.get(output.part) or band_c[:1] * (step.index + 1)
        room_c = max(planned_c[step.index], step.starved.get(key, band_c[0]))
        setpoint_c = room_setpoint_c(room_c, 1.0 if cold else share, band_c)
        too_low = (last := self.budgets[key].command) is not None and last < band_c[0]
        return Decision(setpoint_c, reason + _ROOM_GUARD * cold, cold or too_low)

    def _tank_thermostat(self, output: Output, actuator: TemperatureSetpoint) -> Decision:
        plan, step, hub = self._in_force.plan, self._in_force.step, heat_hub(self._site.hubs[output.agent])
        assert plan
        machine, kw, cold = (
            hub.machines[output.role],
            step.commands[output.key],
            self._tank_guards[output.key].cold,
        )
        reason = _REASONS[step.source] + _TANK_GUARD * cold
        tank = self._view.tank_in_force(self._view.thermometers[output.key])
        if not kw and machine is not hub.heat_pump:  # No budget of writes may keep a boiler burning.
            return Decision(backup_setpoint_c(actuator, tank, machine.GUARD_K), reason, urgent=True)
        planned_c = plan.hubs[output.agent].tank_c or (tank.middle_c,) * (step.index + 1)
        pause_hours = machine.minimum_seconds(False, self._site.control) / 3600
        pause_k = machine.heat_per_kw * kw * pause_hours / tank.capacity_kwh_per_k
        return Decision(tank_setpoint_c(actuator, tank, planned_c[step.index], pause_k), reason, cold)

    def _machine(self, output: Output, tick: Tick, why_not: str) -> Decision:
        key, step, safe_kw = output.key, self._in_force.step, output.actuator.released_value
        tracking = self._cold if output.channel in COOLER_CHANNELS else self._tracking
        wanted_kw, reason = (safe_kw, why_not) if why_not else (tracking.kw(key), _REASONS[step.source])
        guard, limit_kw = self._tank_guards[key], self._beyond_limit(key, output.most)
        guarded_kw = guard.corrected(wanted_kw) if limit_kw is None else limit_kw
        if not why_not and (trial := self._view.stuck[self._view.thermometers[key]].trial):
            guarded_kw, reason = _on_trial_kw(output, trial, guarded_kw), reason + _TRIAL
        elif guard.cold or guard.hot:
            reason += _TANK_GUARD
        if balancing := self._balancing.get(output.agent):
            unlimited_kw, guarded_kw = guarded_kw, balancing.machine_kw(key, guarded_kw, tick)
            reason += "; held back for the grid connection" * (guarded_kw < unlimited_kw)
        kw = self._view.machines[key].allow(guarded_kw, tick.now)
        if kw != guarded_kw:
            reason += "; waiting out its minimum run time"
        allowed_kw = self._allowed_kw(output, tick)
        if kw > allowed_kw:
            kw, reason = allowed_kw, f"{reason}; held to its power limit"
        is_with_plc = output.falls_back and not self._view.feedback[key].requested
        if not kw and is_with_plc and self._view.machines[key].may_resume(tick.now):
            return Decision(None, "the PLC may have it on in a defrost; waiting to see")
        urgent = guard.cold or guard.hot or (self._view.feedback[key].held or 0) > allowed_kw
        if modes := self.sg_modes.get(key):
            return Decision(
                modes.mode(kw > 0, tick.period), reason, urgent or modes.must_end_block(tick.period)
            )
        if isinstance(output.actuator, EnableBit):
            return Decision(float(kw > 0), reason, urgent)
        return Decision(None if why_not and kw == safe_kw else kw, reason, urgent)

    def _flow(self, output: Output, tick: Tick, why_not: str) -> Decision:
        """Decide a battery's power, or the limit on photovoltaics."""
        if why_not:
            return Decision(None, why_not)
        balancing = self._balancing[output.agent]
        kw = balancing.battery_kw(tick) if output.role == "battery" else balancing.pv_kw(tick)
        return Decision(kw, _REASONS[self._in_force.step.source])

    def _allowed_kw(self, output: Output, tick: Tick) -> float:
        """Return a machine's power limit, which comes before all else. A run starts only if it can last."""
        view, control, machines = self._view, self._site.control, self._site.hubs[output.agent].all_machines
        if not view.power_limits[output.key].sensors:
            return math.inf
        others_kw = 0.0
        others = (role for role, other in machines.items() if role != output.role and other.channel.electric)
        for key in (key_of(output.agent, role) for role in others):
            command = earlier.command if (earlier := self.decisions.get(key)) else None
            if command is not None and (kw := view.outputs[key].effect(command)) is not None:
                others_kw += kw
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
        if share is None and not why_not and (window := self._view.windows.get(key)) and window.is_open:
            reason, share = reason + _WINDOW, window.share
        if share is None and key in self._room_guards and (trial := self._view.stuck[key].trial):
            reason, share = reason + _TRIAL, float(trial == "more")
        if share is None and key in self._room_guards and self._room_guards[key].calling:
            reason, share = reason + _ROOM_GUARD, 1.0
        if share is None and why_not:
            return Decision(None, why_not)
        if output.role == "supply" and output.agent in self._evenly_supplied:
            share = 1 / len(self._site.buildings[output.agent].supplied_by)
            reason += ", corrected to draw on every hub"
        if share is None:
            share = self._dosing.share(key, step.commands[key], tick)
        return Decision(self._view.valves[key].opening(share, tick.now - step.started, tick), reason)

    def _beyond_limit(self, key: str, full: float) -> float | None:
        """Return full heat or none for an actuator whose room or tank is beyond a hard limit."""
        sensor = self._view.thermometers.get(key, "")
        if sensor not in self._view.readings or not (limits := self._view.limits[sensor]).problem:
            return None
        return full if limits.too_cold else 0.0
