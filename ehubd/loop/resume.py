"""What a restart or a reload takes over: what has been estimated, the run times, peaks and the last plan."""

import math
from datetime import timedelta
from typing import Any

from pydantic import Field

from ehubd.config.schema import Named, Section, Version1
from ehubd.estimation.emitter_fit import EmitterMemory
from ehubd.loop.phases import Phases
from ehubd.model.plan import Plan
from ehubd.model.signals import Tick
from ehubd.model.state import Instant
from ehubd.planning.verify import limit_problems

UNSEEN = timedelta(hours=1)


class RunRecord(Section):
    """A machine's state, when it last switched, and when it was last seen so."""

    on: bool
    since: Instant
    seen: Instant


class RaisedTank(Section):
    """A tank's raised lower limit, and the rooms that needed it, each with its rise in K/h before."""

    min_c: float
    rooms: Named[float]


class Resume(Section):
    """Stored in the journal with every cycle and every stop. Where the ledger has a say, it comes first."""

    version: Version1 = 1
    estimator: dict[str, Any]
    pumps: Named[RunRecord] = Field(default_factory=dict)
    """By the key of each machine that has run times. A hub's name stands for the one such machine in it."""
    plan: Plan | None = None
    plan_started: Instant | None = None
    """It differs from the plan's own time after a clock step."""
    excluded: tuple[str, ...] = ()
    emitters: Named[EmitterMemory] = Field(default_factory=dict)
    peaks_kw: Named[Named[float]] = Field(default_factory=dict)
    """By hub and month, the highest quarter-hour mean of import."""
    changeovers: Named[RunRecord] = Field(default_factory=dict)
    """By hub. On is cooling."""
    raised_tanks: Named[RaisedTank] = Field(default_factory=dict)
    """By hub."""


def save(loop: Phases, tick: Tick) -> Resume:
    """Capture the state, with monotonic times turned into times of day."""
    moment, in_force = tick.time_at, loop.in_force
    return Resume(
        estimator=loop.snapshots.estimator.dump(),
        pumps={
            key: RunRecord(on=machine.on, since=moment(machine.since), seen=moment(machine.seen_at))
            for key, machine in loop.view.machines.items()
            if machine.has_run_times and machine.on is not None
        },
        plan=in_force.plan and in_force.plan.model_copy(update={"trace": ()}),
        plan_started=in_force.plan and moment(in_force.plan_started),
        excluded=tuple(sorted(in_force.excluded)),
        emitters={name: fit.dump() for name, fit in loop.view.emitters.fits.items()},
        peaks_kw={name: balance.peak.by_month for name, balance in loop.view.balances.items()},
        changeovers={
            name: RunRecord(on=watch.last, since=moment(watch.since), seen=tick.time)
            for name, watch in loop.view.seasons.changeovers.items()
            if watch.last is not None
        },
        raised_tanks={
            name: RaisedTank(min_c=rooms.raised_c, rooms=rooms.causes)
            for name, rooms in loop.view.cold_rooms.items()
            if rooms.raised_c is not None
        },
    )


def restore(resume: Resume, loop: Phases, tick: Tick) -> None:
    """Take over whatever still fits the site and the time."""
    monotonic = tick.monotonic_at
    for key, machine in loop.view.machines.items():
        record = resume.pumps.get(key) or resume.pumps.get(loop.view.outputs[key].agent)
        if record and machine.has_run_times:
            machine.on = record.on
            machine.since = min(tick.now, monotonic(record.since))
            machine.seen_at = min(tick.now, monotonic(record.seen))
    for name, fit in loop.view.emitters.fits.items():
        if name in resume.emitters:
            fit.restore(resume.emitters[name])
    for name, balance in loop.view.balances.items():
        balance.peak.by_month = dict(resume.peaks_kw.get(name, {}))
    for name, watch in loop.view.seasons.changeovers.items():
        # While nobody watched, the PLC may have changed over and back.
        if (record := resume.changeovers.get(name)) and tick.time - record.seen < UNSEEN:
            watch.last, watch.since = record.on, min(tick.now, monotonic(record.since))
    for name, rooms in loop.view.cold_rooms.items():
        if raised := resume.raised_tanks.get(name):
            causes = {key: rise for key, rise in raised.rooms.items() if key in loop.view.zones}
            rooms.restore(raised.min_c, causes, tick.now)
    started = monotonic(resume.plan_started) if resume.plan_started else math.inf
    if resume.plan and started <= tick.now + 1 and not limit_problems(loop.site, resume.plan):
        loop.in_force.apply(resume.plan, frozenset(resume.excluded), started)
        loop.in_force.move_on(tick.now)
    loop.snapshots.estimator.restore(resume.estimator)
