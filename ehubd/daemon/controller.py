"""Control one site: the fast loop's pass, and the cycles that run beside it."""

import asyncio
import math
from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path

import structlog

from ehubd.clock import Clock
from ehubd.config.site import Site
from ehubd.daemon import resume
from ehubd.daemon.connection import Connection
from ehubd.daemon.cycle import Cycles, Inputs, Outcome
from ehubd.daemon.faults import Faults
from ehubd.daemon.observer import Observer
from ehubd.daemon.schedule import Schedule
from ehubd.daemon.stuck import StuckWatch
from ehubd.daemon.supervisor import Supervisor
from ehubd.daemon.tasks import cancel, in_thread, spawn
from ehubd.field.image import ProcessImage
from ehubd.forecast import Forecaster
from ehubd.model.status import CycleRecord, ForecastStatus, Source, Status
from ehubd.planning.worker import Planner
from ehubd.telemetry.recorder import Recorder

LEASE_SLACK_SECONDS = 30
"""How late a cycle may be, beyond two passes of the fast loop, before the heartbeat stops."""

log = structlog.get_logger()


@dataclass
class Tally:
    """What the daemon counts from its start, across reloads."""

    cycles: Counter[str] = field(default_factory=Counter)
    electricity_kwh: float = 0
    electricity_cost: float = 0
    history: deque[CycleRecord] = field(default_factory=deque)
    """The last day's cycles, without their plans."""
    last_cycle: CycleRecord | None = None

    def add(self, record: CycleRecord, site: Site) -> None:
        self.last_cycle = record
        self.history.append(record.model_copy(update={"plan": None}))
        while len(self.history) > timedelta(days=1) // site.control.step:
            self.history.popleft()


@dataclass(frozen=True)
class Services:
    """What outlives a reload of the site file."""

    clock: Clock
    planner: Planner
    recorder: Recorder
    faults: Faults
    tally: Tally
    folder: Path


class Controller:
    """Everything that depends on the site file."""

    def __init__(self, site: Site, services: Services) -> None:
        self.site = site
        self._services = services
        self._clock, self._faults = services.clock, services.faults
        self.image = ProcessImage(site)
        self.cycles = Cycles(
            site, self._clock, services.planner, Forecaster(site, services.folder / "forecast")
        )
        self._connection = Connection(self.image, self._clock, self._faults)
        self._observer = Observer(site, self.image)
        self._stuck = StuckWatch(site, self.image)
        self._supervisor = Supervisor(site, self.image)
        self._schedule = Schedule(site.control, self._clock, self._start_cycle)
        self._slack_seconds = LEASE_SLACK_SECONDS + 2 * site.safety.fast_loop_seconds
        self._lease_until = self._due = math.inf
        self._cycle: asyncio.Task[Outcome] | None = None
        self._refresh: asyncio.Task[None] | None = None
        self._forecasts: Mapping[str, ForecastStatus] = {}
        self._price_per_kwh = site.tariff.price_at(self._clock.now().astimezone(site.zone_info))
        self._saved_switches: list[float] = []

    @property
    def in_cycle(self) -> bool:
        return self._cycle is not None

    def save(self) -> resume.Resume:
        return resume.save(self._clock, self.cycles.estimator, self._supervisor)

    def restore(self, saved: resume.Resume) -> None:
        resume.restore(saved, self.site, self._clock, self.cycles.estimator, self._supervisor)

    async def start(self) -> None:
        """Connect, and start the schedule. A server that is down is a fault, not a failure to start."""
        self._refresh_forecasts()
        await self._connection.open()
        await self._read(self._clock.monotonic())
        self._schedule.start()
        self._renew_lease()

    async def stop(self, release: list[str]) -> None:
        """Stop, releasing these actuators. Raise RunError if that cannot be confirmed."""
        self._schedule.stop()
        await cancel(self._cycle, self._refresh)
        await self._connection.close(release)

    def seconds_to_event(self) -> float:
        """Return the time until a cycle starts or its plan applies; the fast loop wakes for both."""
        to_actuation = self._due - self._clock.monotonic()
        return min(self._schedule.seconds_to_cycle(), to_actuation if to_actuation > 0 else math.inf)

    async def run_pass(self) -> Status:
        """Read, decide and write once."""
        await self._read(self._clock.monotonic())
        if stepped := await self._schedule.follow_clock():
            self._faults.note("clock", f"the clock stepped by {stepped:+.0f} s", warn=True)
            if self._clock.monotonic() < self._lease_until:
                self._renew_lease()
        now = self._clock.monotonic()
        outcome = self._begin_step(now)
        healthy = now < self._lease_until
        await self._connection.write(self._supervisor.decide(now, self._veto(healthy)), now)
        if outcome:
            self._record(outcome)
        elif (switches := [pump.since for pump in self._supervisor.pumps.values()]) != self._saved_switches:
            self._saved_switches = switches
            self._services.recorder.add(None, self.save())
        self._report_faults(healthy)
        return self._status(healthy)

    async def _read(self, now: float) -> None:
        await self._connection.scan(now)
        self._supervisor.watch(now)
        kwh = self._observer.sample(now)
        self._services.tally.electricity_kwh += kwh
        self._services.tally.electricity_cost += kwh * self._price_per_kwh

    def _veto(self, healthy: bool) -> str:
        if self.site.mode == "shadow":
            return "shadow mode"
        if not self.image.current:
            return "no OPC-UA link"
        return "" if healthy else "cycles do not finish on time"

    def _renew_lease(self) -> None:
        to_next_step = (self._schedule.next_step - self._clock.now()).total_seconds()
        self._lease_until = self._clock.monotonic() + to_next_step + self._slack_seconds

    def _start_cycle(self, time: datetime) -> None:
        if self._cycle is not None:
            return  # the last one hangs, and the lease is running out
        now, supervisor, drivers = self._clock.monotonic(), self._supervisor, self.image.drivers
        self._due = due = now + (time - self._clock.now()).total_seconds()
        inputs = Inputs(
            time=time,
            due=due,
            readings=self.image.readings,
            observation=self._observer.take(self._clock.now()),
            pumps={name: pump.state_at(due) for name, pump in supervisor.pumps.items()},
            excluded=frozenset(key for key in drivers if supervisor.hindrance(key, due)),
            disobedient=frozenset(key for key, driver in drivers.items() if driver.problem),
            previous=supervisor.rungs.plan,
            can_hold=supervisor.rungs.can_hold(due),
        )
        self._cycle = spawn(self._clock, self.cycles.run(inputs))

    def _begin_step(self, now: float) -> Outcome | None:
        """Put the cycle's outcome in force, if its moment has come."""
        rungs = self._supervisor.rungs
        if self._cycle is None or not self._cycle.done() or now < self._due:
            rungs.move_on(now, self._slack_seconds)
            return None
        outcome, self._cycle, self._due = self._cycle.result(), None, math.inf
        if outcome.plan:
            rungs.apply(outcome.plan, outcome.inputs.excluded, outcome.inputs.due)
        else:
            rungs.hold(outcome.inputs.due)
        rungs.move_on(now)
        self._renew_lease()
        return outcome

    def _record(self, outcome: Outcome) -> None:
        inputs, decisions = outcome.inputs, self._supervisor.decisions
        commands = self._supervisor.rungs.step.commands
        record = CycleRecord(
            time=inputs.time,
            source=self._source(),
            solve_seconds=outcome.solve_seconds,
            readings=inputs.readings,
            observation=inputs.observation,
            snapshot=outcome.snapshot,
            plan=outcome.plan,
            commands={key: value for key, value in commands.items() if decisions[key].setpoint is not None},
        )
        self._services.recorder.add(record, self.save())
        self._services.tally.add(record, self.site)
        self._services.tally.cycles[record.source] += 1
        log.info(
            "cycle",
            step=record.time.isoformat(),
            source=record.source,
            solve_seconds=round(record.solve_seconds, 3),
        )
        self._faults.set("planner", outcome.problem)
        self._forecasts = outcome.forecasts or self._forecasts
        self._faults.set_all(
            "forecast", {name: f.problem or "stale" for name, f in self._forecasts.items() if f.stale}
        )
        if outcome.snapshot:
            self._price_per_kwh = outcome.snapshot.price_per_kwh[0]
        self._stuck.check(self._clock.monotonic())
        if outcome.snapshot and outcome.plan:
            self._stuck.expect(outcome.snapshot, outcome.plan)
        self._connection.check_certificate()
        self._refresh_forecasts()

    def _refresh_forecasts(self) -> None:
        """Fetch and train just after actuation, as far from the next budget as can be."""

        async def refresh() -> None:
            try:
                await in_thread(lambda: self.cycles.forecaster.refresh(self._clock.now()))
            except Exception:
                log.exception("refreshing the forecasts failed")

        if self._refresh is None or self._refresh.done():
            self._refresh = spawn(self._clock, refresh())

    def _source(self) -> Source:
        holding = any(decision.setpoint is not None for decision in self._supervisor.decisions.values())
        return self._supervisor.rungs.step.source if holding or self.site.mode == "shadow" else "released"

    def _report_faults(self, healthy: bool) -> None:
        self._faults.set_all("sensor", {key: health.problem for key, health in self.image.health.items()})
        self._faults.set_all("limit", self._supervisor.limits.problems)
        self._faults.set_all("actuator", self._supervisor.actuator_problems())
        if not healthy:
            self._faults.set("planner", "cycles do not finish on time")

    def _status(self, healthy: bool) -> Status:
        tally, rungs = self._services.tally, self._supervisor.rungs
        return Status.model_construct(  # on every pass, so without validation
            time=self._clock.now(),
            healthy=healthy,
            connected=self.image.current,
            source=self._source(),
            readings=self.image.readings,
            actuators=self._supervisor.status(),
            forecasts=dict(self._forecasts),
            faults=self._faults.active,
            last_cycle=tally.last_cycle,
            plan=None if rungs.step.source == "released" else rungs.plan,
            cycle_counts=dict(tally.cycles),
            electricity_kwh=tally.electricity_kwh,
            electricity_cost=tally.electricity_cost,
            certificate_expires=self._connection.certificate_expires,
        )
