"""The step in force: from a fresh plan, from the rest of the last one, or none."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ehubd.devices.base import TOLERANCE_KW
from ehubd.devices.buildings.bands import comfort_bands_c
from ehubd.devices.channels import key_of
from ehubd.model.plan import Plan
from ehubd.model.status import Source
from ehubd.site import Site

LOOK_AHEAD_HOURS = 3
STARVED_K = 0.3
"""A plan starves a room if it holds heat back, yet expects the room this far below its band that soon.

At any ordinary price of heat, a plan stays within a tenth of this.
"""


@dataclass(frozen=True)
class Step:
    """What to do from a monotonic time on. `commands` is as in CycleRecord."""

    source: Source
    started: float
    commands: Mapping[str, float] = field(default_factory=dict)
    starved: Mapping[str, float] = field(default_factory=dict)
    """The rooms that the plan starves, each with the highest lower limit that lies ahead of it."""
    index: int = 0
    """Its place in the plan."""


class PlanInForce:
    """Keeps the last good plan. It goes by the monotonic clock, so a clock step cannot move it."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._step_seconds = site.control.step.total_seconds()
        self._last_index = min(site.safety.max_held_steps, site.control.horizon_steps - 1)
        self.plan: Plan | None = None
        self.plan_started = 0.0
        self.excluded: frozenset[str] = frozenset()
        """Actuators that the plan leaves to the PLC."""
        self.step = Step("released", 0)

    def apply(self, plan: Plan, excluded: frozenset[str], started: float) -> None:
        """Begin a fresh plan's first step."""
        self.plan, self.excluded, self.plan_started = plan, excluded, started
        self.step = Step("plan", started, commands(self._site, plan, 0), starved(self._site, plan, 0))

    def can_hold(self, started: float) -> bool:
        """Say whether the last plan reaches to a step that starts then."""
        return self.plan is not None and self._index(started) <= self._last_index

    def hold(self, started: float) -> None:
        """Begin a step that has no fresh plan."""
        if self.plan is not None and self.can_hold(started):
            site, plan, index = self._site, self.plan, self._index(started)
            self.step = Step("held", started, commands(site, plan, index), starved(site, plan, index), index)
        else:
            self.step = Step("released", started)

    def move_on(self, now: float, slack_seconds: float = 0) -> None:
        """Go on to a later step if this one is overdue, as after a restart or a clock step."""
        steps = (now - slack_seconds - self.step.started) // self._step_seconds
        if steps >= 1 and self.step.source != "released":
            self.hold(self.step.started + steps * self._step_seconds)

    def _index(self, started: float) -> int:
        return max(1, round((started - self.plan_started) / self._step_seconds))


def commands(site: Site, plan: Plan, index: int) -> dict[str, float]:
    """Return one step of a verified plan by actuator, with the solver's tolerance taken out."""
    found = {}
    for name, hub in site.hubs.items():
        for role, machine in hub.all_machines.items():
            kw = getattr(plan.hubs[name], machine.channel.planned)[index]
            found[key_of(name, role)] = _within(kw, machine.least_kw, machine.most_kw)
        if hub.cold_tank and hub.changeover_rule.outputs(name):
            found[key_of(name, "changeover")] = float(plan.hubs[name].cooling)
        if hub.battery:
            found[key_of(name, "battery")] = round(plan.hubs[name].battery_kw[index], 3)
        if hub.pv and hub.pv.actuator:
            found[key_of(name, "pv")] = round(plan.hubs[name].pv_kw[index], 3)
    for name, building in site.buildings.items():
        zones_kw, draws_kw = plan.buildings[name].zones_kw, plan.buildings[name].draws_kw
        for room, zone in building.zones.items():
            most_kw = zone.max_cold_kw if plan.buildings[name].cooling else zone.max_heat_kw
            found[key_of(name, "zone", room)] = _within(zones_kw[room][index], 0, most_kw)
        draws = {hub: max(0, draws_kw[hub][index]) + TOLERANCE_KW for hub in building.valved_hubs}
        found |= {
            key_of(name, "supply", hub): round(100 * kw / sum(draws.values())) for hub, kw in draws.items()
        }
    return found


def starved(site: Site, plan: Plan, index: int) -> dict[str, float]:
    """Return the rooms that one step of a plan lets go cold; see Step."""
    control, found = site.control, {}
    steps = min(control.horizon_steps - index, math.ceil(LOOK_AHEAD_HOURS / control.step_hours))
    start = plan.time + index * control.step
    for name, building in site.buildings.items():
        if (planned := plan.buildings[name]).cooling:
            continue
        lows_c, _ = comfort_bands_c(building.zones.values(), site.zone_info, start, control.step, steps)
        for (room, zone), low_c in zip(building.zones.items(), lows_c.T, strict=True):
            room_c = np.array(planned.zones_c.get(room, ())[index : index + steps])
            held_back = planned.zones_kw[room][index] < zone.max_heat_kw - TOLERANCE_KW
            if held_back and len(room_c) == steps and np.any(room_c < low_c - STARVED_K):
                found[key_of(name, "zone", room)] = float(low_c.max())
    return found


def _within(kw: float, least_kw: float, most_kw: float) -> float:
    if least_kw == most_kw and kw < most_kw / 2:
        return 0.0  # a machine that is only switched takes the nearer state
    return 0.0 if kw <= TOLERANCE_KW else min(most_kw, max(least_kw, round(kw, 3)))
