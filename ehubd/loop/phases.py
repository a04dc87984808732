"""The phases of the loop, for whoever keeps its time: the daemon, or `ehubd.Loop`.

Every pass is `observe`, then `begin_step` if a step begins, then `commands.decide`. Ahead of each
step comes `begin_cycle`, and the caller has the snapshot planned while passes go on.
"""

from collections.abc import Iterator, Mapping
from datetime import datetime
from itertools import chain
from typing import Any

from ehubd.devices.sharing import equals
from ehubd.forecast import Forecaster
from ehubd.loop.commands import Commands
from ehubd.loop.controllers.base import Ahead
from ehubd.loop.controllers.listing import controllers_of
from ehubd.loop.cycle import Cycle, Given, Snapshots
from ehubd.loop.plan_in_force import PlanInForce
from ehubd.loop.plant_view import PlantView
from ehubd.loop.sensing.stuck import Expected, expectations
from ehubd.model.assembly import Known, Outlook
from ehubd.model.signals import Feedback, Sample, Tick
from ehubd.model.state import State
from ehubd.model.status import CycleRecord, ForecastStatus, Source
from ehubd.site import Site


class Phases:
    """All that the loop remembers of one site."""

    def __init__(self, site: Site, forecaster: Forecaster) -> None:
        self.site = site
        # The paper's loop gives a plan's values as they are. It learns no emitters, and corrects nothing.
        corrects = not site.control.as_published
        self.view = PlantView(site, learns_emitters=corrects)
        self.in_force = PlanInForce(site)
        self.commands = Commands(site, self.view, self.in_force, controllers_of(site, corrects))
        self.snapshots = Snapshots(site, forecaster)
        self.forecasts: Mapping[str, ForecastStatus] = {}
        self._planner_problem = ""

    def observe(
        self, samples: Mapping[str, Sample] | None, feedback: Mapping[str, Feedback], tick: Tick
    ) -> float:
        """Take a pass, with None for a lost link. Return the electricity used since the last, in kWh."""
        return self.view.update(samples, feedback, tick, self.commands.controllers.values())

    def begin_cycle(self, tick: Tick, time: datetime, given: Given | None = None) -> Cycle:
        """Return the cycle for the step at `time`, with a snapshot or else a problem. This never raises."""
        view, due = self.view, tick.now + (time - tick.time).total_seconds()
        excluded = frozenset(key for key in view.outputs if self.commands.hindrance(key, due))
        aired_c = view.aired_c()
        telling = {key: value for key, value in view.readings.items() if key not in aired_c}
        observation = view.averages.take(telling, tick.time)
        cycle = Cycle(time, due, view.readings, observation, excluded, aired_c=aired_c)
        # An actuator that does not answer is planned as the PLC's too, but the loop keeps asking for it.
        disobedient = {key for key, feedback in view.feedback.items() if feedback.problem}
        with_plc, hours = excluded | disobedient, max((time - tick.time).total_seconds() / 3600, 0)

        def known(state: State, outlook: Outlook) -> Iterator[Known]:
            yield from self._known_of_view(due, tick.period)
            ahead = Ahead(self.site, view, time, due, hours, with_plc, state, outlook)
            for controller in self.commands.controllers.values():
                yield from controller.known(ahead)

        try:
            return self.snapshots.prepare(cycle, known, with_plc, given or {}, self.in_force.plan)
        except Exception as error:
            return cycle.crashed(error, "no snapshot: ")

    def _known_of_view(self, due: float, period: float) -> Iterator[Known]:
        view = self.view
        for name, hub in self.site.hubs.items():
            for limit in hub.power_limits(name):
                yield Known(name, None, {"power_limit_kw": limit.read_kw(view.readings)})
            for machine in hub.machines:
                yield Known(name, machine.name, view.machines[machine.key(name)].state_at(due, period))
                for limit in machine.power_limits(name):
                    yield Known(name, machine.name, {"limit_kw": limit.read_kw(view.readings)})
            for machine in chain(*equals(hub.machines)):
                yield Known(
                    name, machine.name, {"running_hours": round(view.machines[machine.key(name)].hours, 2)}
                )
        for name, curve in view.emitters.curves.items():
            yield Known(name, None, {"emitters": curve})

    def begin_step(self, cycle: Cycle, now: float) -> None:
        """Put a cycle's plan in force, or else go on with the last one."""
        expected = {}
        if cycle.plan and cycle.snapshot:
            self.in_force.apply(cycle.plan, cycle.excluded, cycle.due, cycle.snapshot.price_per_kwh)
            expected = dict(expectations(self.site, cycle.snapshot, cycle.plan))
        else:
            self.in_force.hold(cycle.due)
        self.in_force.move_on(now)
        for key, watch in self.view.stuck.items():
            watch.expected = expected.get(key, Expected())
        self._planner_problem, self.forecasts = cycle.problem, cycle.forecasts or self.forecasts

    def source(self) -> Source:
        """Return the rung of the fallback that the plant is on."""
        holding = any(decision.command is not None for decision in self.commands.decisions.values())
        return self.in_force.step.source if holding or self.site.mode == "shadow" else "released"

    def record(self, cycle: Cycle) -> CycleRecord:
        """Return the record of a cycle whose step has just had its first pass."""
        decisions, planned = self.commands.decisions, self.in_force.step.commands
        return CycleRecord(
            time=cycle.time,
            source=self.source(),
            solve_seconds=cycle.solve_seconds,
            readings=cycle.readings,
            observation=cycle.observation,
            snapshot=cycle.snapshot,
            plan=cycle.plan,
            commands={key: value for key, value in planned.items() if decisions[key].command is not None},
        )

    def problems(self) -> dict[str, dict[str, str]]:
        """Return what is wrong at present, by kind of fault and by subject. An empty problem is none."""
        view = self.view
        return {
            "plc": {"": view.plc.problem},
            "sensor": {key: health.problem for key, health in view.health.items()},
            "limit": {key: limits.problem for key, limits in view.limits.items()},
            "actuator": self.commands.problems(),
            "planner": {"": self._planner_problem},
            "forecast": {name: f.problem or "stale" for name, f in self.forecasts.items() if f.stale},
        }

    def _parts(self) -> list[dict[str, Any]]:
        """Return all that has `settings`, and remembers something."""
        view, commands = self.view, self.commands
        watches = [view.health, view.stuck, view.limits, view.machines, view.valves, view.windows]
        return [*watches, view.seasons.of_hubs, commands.controllers, commands.budgets, commands.sg_modes]  # type: ignore[list-item]

    def take_over(self, old: "Phases") -> None:
        """Keep, whole, each part of the loop of an older site file whose settings are unchanged."""
        for parts, olds in zip(self._parts(), old._parts(), strict=True):
            parts |= {
                key: olds[key]
                for key in parts.keys() & olds.keys()
                if parts[key].settings == olds[key].settings
            }
        if self.view.plc.settings == old.view.plc.settings:
            self.view.plc = old.view.plc
        self.view.averages.sums = old.view.averages.sums
        self.snapshots.recent.clear()
        for observation in old.snapshots.recent:
            self.snapshots.remember(observation)
        self._planner_problem, self.forecasts = old._planner_problem, old.forecasts
