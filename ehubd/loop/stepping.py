"""The loop for a plant of one's own: one call a pass, on the caller's time."""

from collections.abc import Iterable, Mapping
from datetime import UTC, datetime, timedelta

from ehubd.clock import step_start
from ehubd.devices.channels import key_of
from ehubd.devices.hub import HUB_CHANNELS
from ehubd.devices.paper import require_plannable
from ehubd.errors import InputError
from ehubd.forecast import Forecaster
from ehubd.loop.arguments import checked_forecast, checked_readings
from ehubd.loop.cycle import Cycle, Given
from ehubd.loop.phases import Phases
from ehubd.model.plan import Plan
from ehubd.model.signals import Feedback, Sample, Tick
from ehubd.model.snapshot import Snapshot
from ehubd.planning import plan
from ehubd.site import Site

LONGEST_PASS = timedelta(minutes=5)
FIRST_PASS_SECONDS = 60.0
"""What the time between calls is taken to be until there have been two."""
OPENING = "/valve"
"""What follows a valve's key in the key of its measured opening."""


class Loop:
    """All that the daemon decides for a site, with no OPC-UA, files or clock of its own.

    The site needs no points. Its `mode`, its forecast sources and its dynamic prices are not used.
    """

    def __init__(self, site: Site) -> None:
        require_plannable(site.hubs, site.control.objective, site.control.strategy)
        site = site.changed({"mode": "active", "forecast": None, "tariff": {"dynamic": None}})
        self._site, self._phases = site, Phases(site, Forecaster(site))
        view = self._phases.view
        self._keys = {*view.sensors, *(key + OPENING for key in view.valves)}
        self._keys |= {key_of(name, channel.role) for name in site.hubs for channel in HUB_CHANNELS}
        self._seen = {key for key, sensor in view.sensors.items() if sensor.is_essential}
        """The sensors that the plant has, or must have."""
        self._time: datetime | None = None
        self._period = FIRST_PASS_SECONDS
        self._commands: dict[str, float] = {}
        self._cycle: Cycle | None = None
        self._planned_step: datetime | None = None
        self._given: dict[datetime, Given] = {}
        """By its first step, the latest forecast for the present step and for the next."""

    @property
    def faults(self) -> list[str]:
        """What is wrong as of the last call, one line each, such as a failed sensor or a refused plan."""
        return [
            f"{kind} {subject}".strip() + f": {problem}"
            for kind, problems in self._phases.problems().items()
            for subject, problem in problems.items()
            if problem
        ]

    def step(
        self,
        time: datetime,
        readings: Mapping[str, float | None],
        forecast: Mapping[str, Iterable[float]] | None = None,
    ) -> dict[str, float]:
        """Take the readings of a moment, and return the commands that hold until the next call.

        Call it with a rising, zone-aware time, at least every 5 minutes. It plans when a cycle is due,
        and waits for that plan. Bad arguments raise InputError and change nothing.

        `readings` maps channel keys to °C, kW, W/m² or percent. A key that never appears is a sensor
        that the site lacks, and one that stops appearing has failed. `forecast` maps `ambient_c`,
        `irradiance_w_m2` and `price_per_kwh` to one value a step, from the next step that begins after
        `time`. The result maps keys to a valve's opening from 0 to 1, or a device's kW. A key
        that is absent belongs to the plant's own controller. Where the site names an actuator that takes
        a temperature, an enable bit or an SG-Ready mode, the command is that.
        """
        control, phases = self._site.control, self._phases
        values = checked_readings(readings, self._keys)
        given = checked_forecast(forecast or {}, control.horizon_steps)
        tick, elapsed = self._tick(time)
        present = step_start(tick.time, control.step)
        self._given = {start: kept for start, kept in self._given.items() if start >= present}
        if given:
            self._given[present + control.step] = given
        if elapsed > 3 * LONGEST_PASS.total_seconds():
            phases.observe(None, {}, tick)  # after such a gap, a large change is no spike
        phases.observe(self._samples(values), self._feedback(values, elapsed), tick)
        unplanned = self._planned_step is None or self._planned_step < present
        if late := unplanned and tick.time - present < LONGEST_PASS:
            self._run_cycle(tick, present)  # no call came ahead of this step
        if self._cycle and self._cycle.time <= present:
            phases.begin_step(self._cycle, tick.now)
            self._cycle = None
        phases.in_force.move_on(tick.now)
        decided = phases.commands.decide(tick)
        self._commands = {key: command for key, command in decided.items() if command is not None}
        ahead = present + control.step
        last_chance = (ahead - tick.time).total_seconds() <= max(control.budget_seconds, tick.period)
        if last_chance and self._planned_step != ahead and not late:
            self._run_cycle(tick, ahead)
        return dict(self._commands)

    def _plan(self, snapshot: Snapshot, previous: Plan | None) -> Plan:
        return plan(self._site, snapshot, previous=previous)

    def _finished(self, cycle: Cycle) -> None:
        """Let a subclass see each cycle."""

    def _tick(self, time: datetime) -> tuple[Tick, float]:
        """Return this call's tick, and the seconds since the last call."""
        if not isinstance(time, datetime) or time.utcoffset() is None:
            raise InputError(f"time: expected a datetime with a time zone, not {time!r:.60}")
        time = datetime.fromtimestamp(time.timestamp(), UTC)
        if self._time is not None and time <= self._time:
            raise InputError(
                f"time: {time.isoformat()} is not after the last call's, {self._time.isoformat()}"
            )
        elapsed = 0.0 if self._time is None else (time - self._time).total_seconds()
        self._time, self._period = time, min(elapsed, LONGEST_PASS.total_seconds()) or self._period
        return Tick(time.timestamp(), time, self._period), elapsed

    def _samples(self, values: Mapping[str, float]) -> dict[str, Sample]:
        self._seen |= values.keys() & self._phases.view.sensors.keys()
        return {
            key: Sample(values[key]) if key in values else Sample(None, "no reading") for key in self._seen
        }

    def _feedback(self, values: Mapping[str, float], elapsed: float) -> dict[str, Feedback]:
        """Take it that the plant has done as it was told."""
        feedback = {}
        for key, output in self._phases.view.outputs.items():
            command, percent = self._commands.get(key), values.get(key + OPENING, -1)
            held, obeyed = None if command is None else output.effect(command), command is not None
            if not obeyed and not output.is_valve and not output.falls_back:
                held, obeyed = output.actuator.released_value, True
            feedback[key] = Feedback(
                requested=command is not None,
                obeyed=obeyed,
                held=held,
                sure_seconds=elapsed,
                measured_opening=percent / 100 if 0 <= percent <= 100 else None,
            )
        return feedback

    def _run_cycle(self, tick: Tick, start: datetime) -> None:
        given = self._given.get(start)
        if given is None and (later := self._given.get(start + self._site.control.step)):
            given = {
                name: (*values[:1], *values) for name, values in later.items() if name != "price_per_kwh"
            }
        self._phases.snapshots.forecaster.refresh(tick.time)
        cycle = self._phases.begin_cycle(tick, start, given)
        if cycle.snapshot:
            try:
                cycle = cycle.planned(self._site, self._plan(cycle.snapshot, self._phases.in_force.plan))
            except Exception as error:  # as in the daemon, the last plan is held
                cycle = cycle.crashed(error)
        self._cycle, self._planned_step = cycle, start
        self._finished(cycle)
