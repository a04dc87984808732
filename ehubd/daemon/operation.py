"""Operate one site file: join the control loop to OPC-UA, the schedule, the solver and the journal."""

import asyncio
import math
from dataclasses import dataclass, replace
from datetime import date, datetime
from pathlib import Path

import structlog

from ehubd.clock import Clock
from ehubd.daemon import memory
from ehubd.daemon.bookkeeper import Bookkeeper
from ehubd.daemon.faults import Faults
from ehubd.daemon.ledger import LedgerFile
from ehubd.daemon.model_review import ModelReview
from ehubd.daemon.overrides import excuse_stopped_plc, overrule
from ehubd.daemon.scanner import Scanner
from ehubd.daemon.schedule import Schedule
from ehubd.daemon.tally import Tally
from ehubd.daemon.tasks import cancel, in_thread, spawn
from ehubd.daemon.turns import commands_in_plcs_turn, plcs_turn_until
from ehubd.errors import RunError
from ehubd.field.image import ProcessImage
from ehubd.forecast import Forecaster
from ehubd.loop import resume
from ehubd.loop.cycle import Cycle
from ehubd.loop.phases import Phases
from ehubd.model.signals import Tick
from ehubd.model.status import ActuatorStatus, Source, Status
from ehubd.planning.worker import Job, Planner, PlanningError
from ehubd.site import Site
from ehubd.telemetry.recorder import Recorder

RESERVE = 0.02
"""The share of the budget that is kept back, for killing a solver and for the check."""
LATE = "cycles do not finish on time"
LEASE_SLACK_SECONDS = 30
"""How late a cycle may be, beyond two passes of the fast loop, before the heartbeat stops."""

log = structlog.get_logger()


@dataclass(frozen=True)
class Services:
    """What outlives a reload of the site file."""

    clock: Clock
    planner: Planner
    recorder: Recorder
    faults: Faults
    tally: Tally
    folder: Path


class Operation:
    """Everything that depends on the site file. It decides nothing about the plant: `loop` does."""

    def __init__(self, site: Site, services: Services) -> None:
        self.site = site
        self._services = services
        self._clock, self._faults = services.clock, services.faults
        self.loop = Phases(site, Forecaster(site, services.folder / "forecast"))
        self._image = ProcessImage(site)
        self._scanner = Scanner(self._image, self._clock, self._faults)
        self._books = Bookkeeper(site, self.loop, self._image, LedgerFile(services.folder))
        self._schedule = Schedule(site.control, self._clock, self._start_cycle)
        self._review = ModelReview(site, services.recorder.path, self._clock, services.tally.damage)
        self._slack_seconds = LEASE_SLACK_SECONDS + 2 * site.safety.fast_loop_seconds
        self._lease_until = self._due = math.inf
        self._cycle: asyncio.Task[Cycle] | None = None
        self._refresh: asyncio.Task[None] | None = None
        self._price_per_kwh = site.tariff.price_at(self._clock.now().astimezone(site.zone_info))
        self._plcs_turn_until: date | None = None

    @property
    def in_cycle(self) -> bool:
        return self._cycle is not None

    def save(self) -> resume.Resume:
        return resume.save(self.loop, self._tick())

    def restore(self, saved: resume.Resume) -> None:
        resume.restore(saved, self.loop, self._tick())

    async def start(self) -> None:
        """Connect, and start the schedule. A server that is down is a fault, not a failure to start."""
        self._books.open(self._tick())
        self._refresh_forecasts()
        self._review.keep_up()
        await self._scanner.open()
        await self._read()
        self._schedule.start()
        self._renew_lease()

    async def stop(self) -> None:
        """Release the plant and disconnect. Raise RunError if the release cannot be confirmed."""
        self._record_usage()
        try:
            await self._let_go(list(self._image.drivers))
        except RunError:
            await self._image.connection.close(patient=True)
            raise
        await self._image.connection.close()

    async def hand_over(self, successor: "Operation") -> None:
        """Let a newer site file go on from here. Only actuators that have changed are released."""
        kept = self._image.unchanged(successor._image)
        try:
            await self._let_go([key for key in self._image.drivers if key not in kept])
        except RunError as error:
            self._faults.note("site", str(error), warn=True)
        successor.restore(self.save())
        successor.loop.take_over(self.loop)
        successor._image.take_over(self._image)
        successor._books.take_over(self._books)
        if successor._image.connection is not self._image.connection:
            await self._image.connection.close()

    def seconds_to_event(self) -> float:
        """Return the time until a cycle starts or its plan applies; the fast loop wakes for both."""
        to_actuation = self._due - self._clock.monotonic()
        return min(self._schedule.seconds_to_cycle(), to_actuation if to_actuation > 0 else math.inf)

    async def run_pass(self) -> Status:
        """Read, decide and write once."""
        await self._read()
        if stepped := await self._schedule.follow_clock():
            self._faults.note("clock", f"the clock stepped by {stepped:+.0f} s", warn=True)
            if self._clock.monotonic() < self._lease_until:
                self._renew_lease()
        tick = self._tick()
        cycle = self._begin_step(tick.now)
        healthy = tick.now < self._lease_until
        silence = ""
        if self.site.mode == "shadow":
            silence = "shadow mode"
        elif self._image.samples is None:
            silence = "no OPC-UA link"
        veto = silence or ("" if healthy else LATE)
        self._follow_trial(tick)
        if self._plcs_turn_until and not veto:
            commands = commands_in_plcs_turn(self.loop, tick)
        else:
            commands = self.loop.commands.decide(tick, veto, silent=bool(silence))
        for key, cause in overrule(self._image, self.loop.view, commands, tick).items():
            self._faults.note("actuator", f"somebody else's setpoint ends: {cause}", subject=key, warn=True)
        await self._scanner.write(commands, tick, ahead=self._books.keep)
        await self._books.keep(tick)  # a write may have failed, which begins a rest
        self._faults.set("ledger", self._books.file.problem)
        if cycle:
            self._record(cycle)
        for kind, problems in (self.loop.problems() | ({} if healthy else {"planner": {"": LATE}})).items():
            self._faults.set_all(kind, problems)
        return self._status(healthy)

    def _follow_trial(self, tick: Tick) -> None:
        if (until := plcs_turn_until(self.site, tick)) != self._plcs_turn_until:
            self._plcs_turn_until = until
            self._faults.note("trial", f"the PLC's turn, until {until}" if until else "ehubd's turn")

    def _source(self) -> Source:
        """The PLC's turn is no fallback: as in shadow mode, cycles go on and end with a plan."""
        return self.loop.in_force.step.source if self._plcs_turn_until else self.loop.source()

    def _tick(self) -> Tick:
        return Tick(self._clock.monotonic(), self._clock.now(), self.site.safety.fast_loop_seconds)

    async def _let_go(self, keys: list[str]) -> None:
        self._schedule.stop()
        await cancel(self._cycle, self._refresh)
        try:
            await self._scanner.release(keys, self._tick())
        finally:
            await self._books.close(keys, self._tick())
            await self._review.stop()

    async def _read(self) -> None:
        tick, tally = self._tick(), self._services.tally
        await self._scanner.scan(tick)
        if self.loop.view.plc.problem:
            excuse_stopped_plc(self._image, self.site, tick)
        self._books.reconcile(tick)
        kwh = self.loop.observe(self._image.samples, self._image.feedback(tick.now), tick)
        tally.electricity_kwh += kwh
        tally.electricity_cost += kwh * self._price_per_kwh
        tally.meter.add(self.loop, self._price_per_kwh, tick)

    def _renew_lease(self) -> None:
        to_next_step = (self._schedule.next_step - self._clock.now()).total_seconds()
        self._lease_until = self._clock.monotonic() + to_next_step + self._slack_seconds

    def _start_cycle(self, time: datetime) -> None:
        if self._cycle is None:  # or else the last one hangs, and the lease is running out
            cycle = self.loop.begin_cycle(self._tick(), time)
            self._due, self._cycle = cycle.due, spawn(self._clock, self._plan(cycle))

    async def _plan(self, cycle: Cycle) -> Cycle:
        """Return before the moment of actuation, and never raise."""
        if cycle.snapshot is None:
            return cycle
        began, in_force = self._clock.monotonic(), self.loop.in_force
        seconds = max(0, cycle.due - began - RESERVE * self.site.control.budget_seconds)
        job = Job(self.site, cycle.snapshot, seconds, in_force.plan, can_hold=in_force.can_hold(cycle.due))
        try:
            cycle = cycle.planned(self.site, await self._services.planner.plan(job))
        except PlanningError as error:
            cycle = replace(cycle, problem=str(error))
        except Exception as error:
            cycle = cycle.crashed(error)
        return replace(cycle, solve_seconds=self._clock.monotonic() - began)

    def _begin_step(self, now: float) -> Cycle | None:
        """Put the cycle's outcome in force, if its moment has come."""
        if self._cycle is None or not self._cycle.done() or now < self._due:
            self.loop.in_force.move_on(now, self._slack_seconds)
            return None
        cycle, self._cycle, self._due = self._cycle.result(), None, math.inf
        self.loop.begin_step(cycle, now)
        self._renew_lease()
        return cycle

    def _record(self, cycle: Cycle) -> None:
        record = self.loop.record(cycle).model_copy(update={"source": self._source()})
        tally = self._services.tally
        self._services.recorder.add(record, self.save())
        tally.add(record, self.site)
        tally.cycles[record.source] += 1
        self._record_usage()
        if cycle.crash:
            log.error("the cycle failed", exc_info=cycle.crash)
        seconds = round(record.solve_seconds, 3)
        log.info("cycle", step=record.time.isoformat(), source=record.source, solve_seconds=seconds)
        if cycle.snapshot:
            self._price_per_kwh = cycle.snapshot.price_per_kwh[0]
        self._scanner.check_certificate()
        self._review.keep_up()
        self._refresh_forecasts()

    def _record_usage(self) -> None:
        tally = self._services.tally
        if usage := tally.meter.take(self._clock.now()):
            self._services.recorder.add(usage)
            tally.add_usage(usage, self.site)

    def _refresh_forecasts(self) -> None:
        """Fetch and train just after actuation, as far from the next budget as can be."""

        async def refresh() -> None:
            try:
                await in_thread(lambda: self.loop.snapshots.forecaster.refresh(self._clock.now()))
                for note in self.loop.snapshots.forecaster.new_notes():
                    log.info("forecast source read", note=note)
                await in_thread(memory.trim)
            except Exception:
                log.exception("refreshing the forecasts failed")

        if self._refresh is None or self._refresh.done():
            self._refresh = spawn(self._clock, refresh())

    def _actuator_status(self, key: str) -> ActuatorStatus:
        """Say who really controls an actuator."""
        driver, decision = self._image.drivers[key], self.loop.commands.decisions[key]
        in_control, reason = driver.setpoint is not None and driver.obeyed, decision.reason
        if decision.command is not None and not in_control:
            reason = driver.problem or "waiting for the PLC's acknowledgement"
        return ActuatorStatus.model_construct(
            controller="ehubd" if in_control else "plc",
            reason=reason,
            command=driver.setpoint if in_control else None,
            opening=self.loop.view.feedback[key].opening if driver.output.is_valve else None,
        )

    def _status(self, healthy: bool) -> Status:
        tally, loop = self._services.tally, self.loop
        cost_today, cost_this_month = tally.costs(self._clock.now(), self.site)
        return Status.model_construct(  # on every pass, so without validation
            time=self._clock.now(),
            healthy=healthy,
            connected=self._image.samples is not None,
            source=self._source(),
            readings=loop.view.readings,
            actuators={key: self._actuator_status(key) for key in self._image.drivers},
            forecasts=dict(loop.forecasts),
            faults=self._faults.active,
            last_cycle=tally.last_cycle,
            plan=None if loop.in_force.step.source == "released" else loop.in_force.plan,
            prediction_errors=loop.snapshots.estimator.prediction_errors,
            models=self._review.models,
            cycle_counts=dict(tally.cycles),
            electricity_kwh=tally.electricity_kwh,
            electricity_cost=tally.electricity_cost,
            cost_today=cost_today,
            cost_this_month=cost_this_month,
            plcs_turn_until=self._plcs_turn_until,
            certificate_expires=self._scanner.certificate_expires,
        )
