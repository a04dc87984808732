"""What a restart or a reload takes over: the estimator, the run times and the last plan."""

import math
from datetime import datetime, timedelta
from typing import Any

from pydantic import Field

from ehubd.clock import Clock
from ehubd.config.schema import Named, Section, Version1
from ehubd.config.site import Site
from ehubd.daemon.supervisor import Supervisor
from ehubd.estimation import Estimator
from ehubd.model.plan import Plan
from ehubd.model.state import Instant
from ehubd.planning.verify import limit_problems


class PumpRecord(Section):
    """A heat pump's state, when it last switched, and when it was last seen so."""

    on: bool
    since: Instant
    seen: Instant


class Resume(Section):
    """Stored in the journal with every cycle, every switch of a heat pump and every stop."""

    version: Version1 = 1
    estimator: dict[str, Any]
    pumps: Named[PumpRecord] = Field(default_factory=dict)
    plan: Plan | None = None
    plan_started: Instant | None = None
    """It differs from the plan's own time after a clock step."""
    excluded: tuple[str, ...] = ()


def save(clock: Clock, estimator: Estimator, supervisor: Supervisor) -> Resume:
    """Capture the state, with monotonic times turned into times of day."""

    def moment(monotonic: float) -> datetime:
        return clock.now() + timedelta(seconds=monotonic - clock.monotonic())

    rungs = supervisor.rungs
    return Resume(
        estimator=estimator.dump(),
        pumps={
            name: PumpRecord(on=pump.on, since=moment(pump.since), seen=moment(pump.seen_at))
            for name, pump in supervisor.pumps.items()
            if pump.on is not None
        },
        plan=rungs.plan and rungs.plan.model_copy(update={"trace": ()}),
        plan_started=rungs.plan and moment(rungs.plan_started),
        excluded=tuple(sorted(rungs.excluded)),
    )


def restore(resume: Resume, site: Site, clock: Clock, estimator: Estimator, supervisor: Supervisor) -> None:
    """Take over whatever still fits the site and the time."""
    now = clock.monotonic()

    def monotonic(moment: datetime) -> float:
        return now + (moment - clock.now()).total_seconds()

    for name in resume.pumps.keys() & supervisor.pumps.keys():
        pump, record = supervisor.pumps[name], resume.pumps[name]
        pump.on, pump.since, pump.seen_at = (
            record.on,
            min(now, monotonic(record.since)),
            min(now, monotonic(record.seen)),
        )
    started = monotonic(resume.plan_started) if resume.plan_started else math.inf
    if resume.plan and started <= now + 1 and not limit_problems(site, resume.plan):
        supervisor.rungs.apply(resume.plan, frozenset(resume.excluded), started)
        supervisor.rungs.move_on(now)
    estimator.restore(resume.estimator)
