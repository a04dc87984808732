"""The phases of the loop, for whoever keeps its time: the daemon, or `ehubd.Loop`.

Every pass is `view.update`, then `begin_step` if a step begins, then `commands.decide`. Ahead of each
step comes `begin_cycle`, and the caller has the snapshot planned while passes go on.
"""

from collections.abc import Mapping
from datetime import datetime
from functools import partial

from ehubd.devices.channels import key_of
from ehubd.forecast import Forecaster
from ehubd.loop.commands import Commands
from ehubd.loop.cycle import Cycle, Given, Snapshots
from ehubd.loop.plan_in_force import PlanInForce
from ehubd.loop.plant_view import PlantView
from ehubd.loop.sensing.stuck import Expected, expectations
from ehubd.model.signals import Tick
from ehubd.model.status import CycleRecord, ForecastStatus, Source
from ehubd.site import Site


class Phases:
    """All that the loop remembers of one site."""

    def __init__(self, site: Site, forecaster: Forecaster) -> None:
        self.site = site
        self.view = PlantView(site)
        self.in_force = PlanInForce(site)
        self.commands = Commands(site, self.view, self.in_force)
        self.snapshots = Snapshots(site, forecaster)
        self.forecasts: Mapping[str, ForecastStatus] = {}
        self._planner_problem = ""

    def begin_cycle(self, tick: Tick, time: datetime, given: Given | None = None) -> Cycle:
        """Return the cycle for the step at `time`, with a snapshot or else a problem. This never raises."""
        view, due = self.view, tick.now + (time - tick.time).total_seconds()
        excluded = frozenset(key for key in view.outputs if view.hindrance(key, due))
        aired_c = view.aired_c()
        telling = {key: value for key, value in view.readings.items() if key not in aired_c}
        observation = view.averages.take(telling, tick.time)
        cycle = Cycle(time, due, view.readings, observation, excluded, aired_c=aired_c)
        machines = {key: machine.state_at(due, tick.period) for key, machine in view.machines.items()}
        # An actuator that does not answer is planned as the PLC's too, but the loop keeps asking for it.
        disobedient = {key for key, feedback in view.feedback.items() if feedback.problem}
        try:
            with_plc, curves = excluded | disobedient, view.emitters.curves
            balances = {name: balance.snapshot_fields(time) for name, balance in view.balances.items()}
            raised_c = {name: cold_rooms.raised_c for name, cold_rooms in view.cold_rooms.items()}
            seasons = partial(view.seasons.snapshot_fields, with_plc, due)
            return self.snapshots.prepare(
                cycle,
                machines,
                with_plc,
                curves,
                given or {},
                self.in_force.plan,
                balances,
                seasons,
                raised_c,
            )
        except Exception as error:
            return cycle.crashed(error, "no snapshot: ")

    def begin_step(self, cycle: Cycle, now: float) -> None:
        """Put a cycle's plan in force, or else go on with the last one."""
        expected = {}
        if cycle.plan and cycle.snapshot:
            self.in_force.apply(cycle.plan, cycle.excluded, cycle.due)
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
        view, refused = self.view, self.commands.refused
        actuators = {key: refused.get(key) or view.actuator_problem(key) for key in view.outputs}
        for name, cold_rooms in view.cold_rooms.items():
            for key, problem in cold_rooms.problems(key_of(name, "tank")).items():
                actuators[key] = actuators.get(key) or problem
        return {
            "plc": {"": view.plc.problem},
            "sensor": {key: health.problem for key, health in view.health.items()},
            "limit": {key: limits.problem for key, limits in view.limits.items()},
            "actuator": actuators,
            "planner": {"": self._planner_problem},
            "forecast": {name: f.problem or "stale" for name, f in self.forecasts.items() if f.stale},
        }

    def take_over(self, old: "Phases") -> None:
        """Keep what the loop knew under an older site file, wherever its settings are unchanged."""
        self.view.take_over(old.view)
        self.commands.take_over(old.commands)
        self.snapshots.recent.clear()
        for observation in old.snapshots.recent:
            self.snapshots.remember(observation)
        self._planner_problem, self.forecasts = old._planner_problem, old.forecasts
