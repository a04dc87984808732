"""Choose, on every pass and for every actuator, who controls it and with which command.

The order is always the same: a reason to release it; its controller's wish, with that controller's guards;
for a machine the grid's limit, its run times and its power limit; the budget of writes; the range check.
"""

import math
from collections import defaultdict

from ehubd.config.actuators import SgReady
from ehubd.devices.channels import Output
from ehubd.loop.back_off import BackOff
from ehubd.loop.controllers.base import Controller, Decision, Pass
from ehubd.loop.controllers.own_controllers import SgModes
from ehubd.loop.plan_in_force import PlanInForce
from ehubd.loop.plant_view import PlantView
from ehubd.loop.write_budget import WriteBudget
from ehubd.model.signals import Tick
from ehubd.site import Site


def unsafe(output: Output, command: float) -> str:
    """Say why a command must not be given, if it must not. This is the last check before the wire."""
    ranges = output.actuator.command_ranges(output.least, output.most)
    if any(least <= command <= most for least, most in ranges):
        return ""
    allowed = [f"{least:g}" if least == most else f"from {least:g} to {most:g}" for least, most in ranges]
    return f"{command:g} is {'neither' if len(allowed) > 1 else 'not'} {' nor '.join(allowed)}"


class Commands:
    """Degrades the smallest part: each actuator falls back for its own reasons.

    Where a release would leave nothing in charge, the actuator's safe value stands in for the plan, and
    guards, hard limits and run times go on acting on top of that.
    """

    def __init__(
        self, site: Site, view: PlantView, in_force: PlanInForce, controllers: dict[str, Controller]
    ) -> None:
        self._site, self._view, self._in_force = site, view, in_force
        self.controllers = controllers
        self._of_agent: dict[str, list[str]] = defaultdict(list)
        for name, controller in self.controllers.items():
            self._of_agent[controller.agent].append(name)
        self._owners = {key: name for name, one in self.controllers.items() for key in one.outputs}
        self.budgets = {key: WriteBudget(output) for key, output in view.outputs.items()}
        self.sg_modes = {
            key: SgModes(output.actuator.max_block_minutes)
            for key, output in view.outputs.items()
            if isinstance(output.actuator, SgReady)
        }
        self.decisions: dict[str, Decision] = {}
        self.refused: dict[str, str] = {}
        """By actuator, why the last check refused its command in this pass."""

    def decide(self, tick: Tick, veto: str = "", silent: bool = False) -> dict[str, float | None]:
        """Return every actuator's command.

        `veto`, if not empty, is a reason to follow no plan. With `silent`, nothing can be written at all.
        """
        view, in_force = self._view, self._in_force
        self.refused, self.decisions = {}, {}
        plan = None if in_force.step.source == "released" else in_force.plan
        last_commands = {key: budget.command for key, budget in self.budgets.items()}
        now = Pass(
            self._site, view, tick, plan, in_force.step, in_force.excluded, self.decisions, last_commands
        )
        for controller in self.controllers.values():
            controller.observe(now)
        if not veto and view.plc.problem:
            veto = f"the PLC has stopped: {view.plc.problem}"
        if not veto and plan is None:
            veto = "no plan yet" if in_force.plan is None else "no fresh plan, and the last one is too old"
        for key, output in view.outputs.items():
            decision = self.decisions[key] = (
                Decision(None, veto) if silent else self._decide(output, now, veto)
            )
            self.budgets[key].note(decision.command, tick.now)
            for controller in self._concerned(output):
                controller.note(output, decision.command, now)
        for key, machine in view.machines.items():
            machine.note(self.decisions[key].command)
        for key, modes in self.sg_modes.items():
            modes.note(self.decisions[key].command, tick.now)
        return {key: decision.command for key, decision in self.decisions.items()}

    def hindrance(self, key: str, moment: float) -> str:
        """Say why an actuator's part of the plant cannot follow a plan, if it cannot."""
        view, output = self._view, self._view.outputs[key]
        if cause := view.sensor_problem(key):
            return cause
        for controller in self._concerned(output):
            if cause := controller.hindrance(output, view, moment):
                return cause
        return view.machine_problem(key, moment) if key in view.machines else ""

    def problems(self) -> dict[str, str]:
        """Return by key what is wrong with each actuator, and whatever else the controllers have found."""
        found = {key: self.refused.get(key) or self._view.actuator_problem(key) for key in self._view.outputs}
        for controller in self.controllers.values():
            found |= {key: found.get(key) or problem for key, problem in controller.problems().items()}
        return found

    def back_offs(self) -> dict[str, BackOff]:
        """Return each device's rest after a failure, by the key of its actuator."""
        found = {key: machine.back_off for key, machine in self._view.machines.items()}
        for controller in self.controllers.values():
            found |= controller.back_offs
        return found

    def _concerned(self, output: Output) -> list[Controller]:
        return [self.controllers[name] for name in self._of_agent[output.agent]]

    def _decide(self, output: Output, now: Pass, veto: str) -> Decision:
        key, feedback = output.key, self._view.feedback[output.key]
        controller, is_machine = self.controllers[self._owners[key]], key in self._view.machines
        why_not = veto or (feedback.problem if feedback.resting else self.hindrance(key, now.tick.now))
        if not why_not and key in now.excluded:
            why_not = "recovered; waiting for the next plan"
        if not why_not:
            decision = controller.wish(output, now)
            if is_machine and not output.in_celsius:
                decision = self._for_machine(output, decision, now)
            decision = self._within_budget(key, decision, now.tick)
            if decision.command is None or not (problem := unsafe(output, decision.command)):
                return decision
            why_not = self.refused[key] = f"command refused: {problem}"
        if output.falls_back:
            return Decision(None, why_not)
        decision = controller.fallback(output, now, why_not)
        if not is_machine:
            return decision
        decision = self._for_machine(output, decision, now)
        is_at_rest = decision.command == output.actuator.released_value
        return Decision(None, decision.reason, decision.urgent) if is_at_rest else decision

    def _for_machine(self, output: Output, wish: Decision, now: Pass) -> Decision:
        """Keep a wanted power within its limits, and put it as the machine's actuator takes it."""
        assert wish.command is not None
        key, tick, reason, left_kw = output.key, now.tick, wish.reason, wish.command
        watch, feedback = self._view.machines[key], self._view.feedback[key]
        for controller in self._concerned(output):
            left_kw = controller.left_kw(output, left_kw, now)
        if left_kw < wish.command:
            reason += "; held back for the grid connection"
        kw = watch.allow(left_kw, tick.now)
        if kw != left_kw:
            reason += "; waiting out its minimum run time"
        allowed_kw = self._allowed_kw(output, tick)
        if kw > allowed_kw:
            kw, reason = allowed_kw, f"{reason}; held to its power limit"
        if not kw and output.falls_back and not feedback.requested and watch.may_resume(tick.now):
            return Decision(None, "the PLC may have it on in a defrost; waiting to see")
        urgent = wish.urgent or (feedback.held or 0) > allowed_kw
        if modes := self.sg_modes.get(key):
            return Decision(
                modes.mode(kw > 0, tick.period), reason, urgent or modes.must_end_block(tick.period)
            )
        return Decision(float(kw > 0) if output.actuator.TAKES == "switch" else kw, reason, urgent)

    def _allowed_kw(self, output: Output, tick: Tick) -> float:
        """Return a machine's power limit, which comes before all else. A run starts only if it can last."""
        view, watch = self._view, self._view.machines[output.key]
        if not (limits := view.power_limits[output.key]).sensors:
            return math.inf
        others_kw = 0.0
        for key in limits.others:
            command = earlier.command if (earlier := self.decisions.get(key)) else None
            if command is not None and (kw := view.outputs[key].effect(command)) is not None:
                others_kw += kw
            elif earlier or not view.feedback[key].requested:  # the PLC has it
                others_kw += view.readings.get(key, view.outputs[key].most)
        run_seconds = watch.machine.minimum_seconds(True, self._site.control)
        if not watch.on and not limits.allowed_kw(
            view.readings, others_kw, tick.time, run_seconds + tick.period
        ):
            return 0.0
        return limits.allowed_kw(view.readings, others_kw, tick.time, tick.period - 1e-3)

    def _within_budget(self, key: str, decision: Decision, tick: Tick) -> Decision:
        if decision.command is None:
            return decision
        command = self.budgets[key].allow(decision.command, tick.now, decision.urgent)
        if command == decision.command or math.isnan(decision.command):
            return decision
        return Decision(command, f"{decision.reason}; sparing its budget of writes")
