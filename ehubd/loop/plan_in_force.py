"""The step in force: from a fresh plan, from the rest of the last one, or none."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ehubd.devices.base import TOLERANCE_KW, within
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
    price_per_kwh: float = 1
    """Of electricity."""


class PlanInForce:
    """Keeps the last good plan. It goes by the monotonic clock, so a clock step cannot move it."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._step_seconds = site.control.step.total_seconds()
        self._last_index = min(site.safety.max_held_steps, site.control.horizon_steps - 1)
        self.plan: Plan | None = None
        self.plan_started = 0.0
        self._prices: Sequence[float] = ()
        self.excluded: frozenset[str] = frozenset()
        """Actuators that the plan leaves to the PLC."""
        self.step = Step("released", 0)

    def apply(
        self, plan: Plan, excluded: frozenset[str], started: float, prices: Sequence[float] = ()
    ) -> None:
        """Begin a fresh plan's first step. Without its snapshot's prices, the tariff's table counts."""
        self.plan, self.excluded, self.plan_started, self._prices = plan, excluded, started, prices
        self.step = self._step_of(plan, 0, started)

    def can_hold(self, started: float) -> bool:
        """Say whether the last plan reaches to a step that starts then."""
        return self.plan is not None and self._index(started) <= self._last_index

    def hold(self, started: float) -> None:
        """Begin a step that has no fresh plan."""
        if self.plan is not None and self.can_hold(started):
            self.step = self._step_of(self.plan, self._index(started), started)
        else:
            self.step = Step("released", started)

    def move_on(self, now: float, slack_seconds: float = 0) -> None:
        """Go on to a later step if this one is overdue, as after a restart or a clock step."""
        steps = (now - slack_seconds - self.step.started) // self._step_seconds
        if steps >= 1 and self.step.source != "released":
            self.hold(self.step.started + steps * self._step_seconds)

    def _step_of(self, plan: Plan, index: int, started: float) -> Step:
        site = self._site
        source: Source = "held" if index else "plan"
        if index < len(self._prices):
            price = self._prices[index]
        else:
            price = site.tariff.price_at((plan.time + index * site.control.step).astimezone(site.zone_info))
        return Step(source, started, commands(site, plan, index), starved(site, plan, index), index, price)

    def _index(self, started: float) -> int:
        return max(1, round((started - self.plan_started) / self._step_seconds))


def commands(site: Site, plan: Plan, index: int) -> dict[str, float]:
    """Return one step of a verified plan by actuator, with the solver's tolerance taken out."""
    found = {}
    for name, hub in site.hubs.items():
        planned = plan.hubs[name]
        for output in hub.outputs(name):
            device = hub.devices[output.part]
            found[output.key] = device.command(planned.of(device), index, planned.cooling)
    for name, building in site.buildings.items():
        zones_kw, draws_kw = plan.buildings[name].zones_kw, plan.buildings[name].draws_kw
        for room, zone in building.zones.items():
            most_kw = zone.max_cold_kw if plan.buildings[name].cooling else zone.max_heat_kw
            found[key_of(name, "zone", room)] = within(zones_kw[room][index], 0, most_kw)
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
