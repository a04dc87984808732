"""Share a power among the machines of one tank: the cheapest first, and equal ones in turn."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ehubd.config.planning import Control
from ehubd.devices.machine import Machine
from ehubd.devices.sharing import equals, turn
from ehubd.devices.values import Series


class Duty(NamedTuple):
    """One machine as it is now."""

    machine: Machine
    planned_kw: Series
    """For this tank, from the step in force on."""
    most_kw: float
    running: bool = False
    failed: bool = False
    """It has tripped. If it is tried anew it gets its power, but is not counted on."""
    cost: float = 0
    """Of a kilowatt-hour of its heat."""
    hours: float = 0

    @property
    def name(self) -> str:
        return self.machine.name


def staged(duties: Sequence[Duty], control: Control) -> list[Duty]:
    """Return them in the order in which they are called on.

    Plans spread a mean power evenly over equal machines. Here as few of those get it as can carry it.
    """
    order = sorted(duties, key=lambda d: (d.machine.LAST_RESORT, d.failed, d.cost, turn(d.hours, d.running)))
    by_name = {duty.name: duty for duty in order}
    for group in equals(d.machine for d in order if not (d.failed or d.machine.is_switched(control))):
        totals_kw = [sum(step) for step in zip(*(by_name[one.name].planned_kw for one in group), strict=True)]
        needed = [min(math.ceil(kw / (group[0].most_kw or 1) - 1e-6), len(group)) for kw in totals_kw]
        for place, machine in enumerate(group):
            own_kw = (
                kw / count if place < count else 0.0 for kw, count in zip(totals_kw, needed, strict=True)
            )
            by_name[machine.name] = by_name[machine.name]._replace(planned_kw=tuple(own_kw))
    return list(by_name.values())


def shared(heat_kw: float, duties: Sequence[Duty], least_kw: Mapping[str, float]) -> dict[str, float]:
    """Return by name the powers that give a heat. The cheapest gets more first, and the dearest less."""
    powers_kw = {d.name: min(max(d.planned_kw[0], least_kw.get(d.name, 0)), d.most_kw) for d in duties}
    rest_kw = heat_kw - sum(powers_kw[d.name] * d.machine.heat_per_kw for d in duties if not d.failed)
    for duty in duties if rest_kw > 0 else reversed(duties):
        per_kw, before_kw = duty.machine.heat_per_kw, 0.0 if duty.failed else powers_kw[duty.name]
        kw = min(max(before_kw + rest_kw / per_kw, least_kw.get(duty.name, 0)), duty.most_kw)
        powers_kw[duty.name] = kw
        if not duty.failed:
            rest_kw -= (kw - before_kw) * per_kw
    return powers_kw


DEADBAND_SHARE = 0.04
"""Within a step, a power changes by at least this share of its maximum."""


def steadied(machine: Machine, kw: float, last_kw: float | None) -> float:
    """Return a power within a machine's range, or the last one if the change is too small to be worth it."""
    kw = min(round(kw, 2), machine.most_kw)
    if last_kw and kw not in (0, machine.most_kw) and abs(kw - last_kw) < DEADBAND_SHARE * machine.most_kw:
        return last_kw
    return max(kw, machine.least_kw) if kw else 0.0
