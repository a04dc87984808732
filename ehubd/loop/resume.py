"""What a restart or a reload takes over: what has been estimated, each part's memory, and the last plan."""

import math
from typing import Any

from ehubd.config.schema import Version1
from ehubd.loop.memory import Memory, joined
from ehubd.loop.phases import Phases
from ehubd.model.plan import Plan
from ehubd.model.signals import Tick
from ehubd.model.state import Instant
from ehubd.planning.verify import limit_problems


class Resume(Memory):
    """Stored in the journal with every cycle and every stop. Where the ledger has a say, it comes first."""

    version: Version1 = 1
    estimator: dict[str, Any]
    plan: Plan | None = None
    plan_started: Instant | None = None
    """It differs from the plan's own time after a clock step."""
    excluded: tuple[str, ...] = ()


def save(loop: Phases, tick: Tick) -> Resume:
    """Capture the state, with monotonic times turned into times of day."""
    in_force, memories = loop.in_force, (one.memory() for one in loop.commands.controllers.values())
    return Resume(
        estimator=loop.snapshots.estimator.dump(),
        plan=in_force.plan and in_force.plan.model_copy(update={"trace": ()}),
        plan_started=in_force.plan and tick.time_at(in_force.plan_started),
        excluded=tuple(sorted(in_force.excluded)),
        **joined([loop.view.memory(tick), *memories]),
    )


def restore(resume: Resume, loop: Phases, tick: Tick) -> None:
    """Take over whatever still fits the site and the time."""
    loop.view.restore(resume, tick)
    rooms = loop.view.zones
    raised = {
        subject: tank.model_copy(
            update={"rooms": {key: rise for key, rise in tank.rooms.items() if key in rooms}}
        )
        for subject, tank in resume.raised_tanks.items()
    }
    for controller in loop.commands.controllers.values():
        controller.restore(resume.model_copy(update={"raised_tanks": raised}), tick.now)
    started = tick.monotonic_at(resume.plan_started) if resume.plan_started else math.inf
    if resume.plan and started <= tick.now + 1 and not limit_problems(loop.site, resume.plan):
        loop.in_force.apply(resume.plan, frozenset(resume.excluded), started)
        loop.in_force.move_on(tick.now)
    loop.snapshots.estimator.restore(resume.estimator)
