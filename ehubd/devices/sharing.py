"""Let equal machines share their running hours."""

from collections.abc import Iterable, Mapping

import numpy as np

from ehubd.config.planning import Control
from ehubd.devices.machine import Machine
from ehubd.devices.values import DevicePlan, DeviceSnapshot
from ehubd.statement import Floats

HEAD_START_HOURS = 24
"""A machine that runs gives way to an equal one only once it has run this much longer."""


def equals(machines: Iterable[Machine]) -> list[list[Machine]]:
    """Return the groups of two or more machines that are alike."""
    groups: list[list[Machine]] = []
    for machine in machines:
        if group := next((group for group in groups if group[0].is_like(machine)), None):
            group.append(machine)
        else:
            groups.append([machine])
    return [group for group in groups if len(group) > 1]


def turn(running_hours: float, on: bool) -> float:
    """Return a machine's place among its equals. The lowest runs first."""
    return running_hours - HEAD_START_HOURS if on else running_hours


def shared_out(
    group: list[Machine],
    plans: Mapping[str, DevicePlan],
    states: Mapping[str, DeviceSnapshot],
    allowed_kw: Mapping[str, Floats],
    control: Control,
) -> dict[str, DevicePlan]:
    """Return by name the plans of equal machines that plans switch, so that the first in turn runs first.

    The plans only change places, at no cost. None does if that would break a run time or a limit.
    """
    names = [machine.name for machine in group]
    by_turn = sorted(group, key=lambda one: turn(states[one.name].running_hours, states[one.name].on))
    by_start = sorted(names, key=lambda name: [kw <= 0 for kw in group[0].series(plans[name])])
    for machine, other in zip(by_turn, by_start, strict=True):
        kw, state = machine.series(plans[other]), states[machine.name]
        switch = machine.switch(state, control)
        costs_a_start = switch and switch.start_cost and state.on != states[other].on
        is_same = state.source_c == states[other].source_c and np.array_equal(
            allowed_kw[machine.name], allowed_kw[other]
        )
        if (
            costs_a_start
            or not is_same
            or any(machine.run_time_problems(kw, state, allowed_kw[other], control))
        ):
            return {}
    return {machine.name: plans[other] for machine, other in zip(by_turn, by_start, strict=True)}
