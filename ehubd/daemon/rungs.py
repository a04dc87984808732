"""The step in force: from a fresh plan, from the rest of the last one, or none."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ehubd.config.channels import key_of
from ehubd.config.site import Site
from ehubd.model.plan import Plan
from ehubd.model.status import Source
from ehubd.planning.verify import TOLERANCE_KW


@dataclass(frozen=True)
class Step:
    """What to do from a monotonic time on. `commands` is as in CycleRecord."""

    source: Source
    started: float
    commands: Mapping[str, float] = field(default_factory=dict)


class Rungs:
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
        self.step = Step("plan", started, commands(self._site, plan, 0))

    def can_hold(self, started: float) -> bool:
        """Say whether the last plan reaches to a step that starts then."""
        return self.plan is not None and self._index(started) <= self._last_index

    def hold(self, started: float) -> None:
        """Begin a step that has no fresh plan."""
        if self.plan is not None and self.can_hold(started):
            self.step = Step("held", started, commands(self._site, self.plan, self._index(started)))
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
        pump, planned = hub.heat_pump, plan.hubs[name]
        found[key_of(name, "heat_pump")] = _within(
            planned.heat_pump_kw[index], pump.min_electric_kw, pump.max_electric_kw
        )
        if hub.boiler:
            found[key_of(name, "boiler")] = _within(planned.boiler_kw[index], 0, hub.boiler.max_electric_kw)
    for name, building in site.buildings.items():
        zones_kw, draws_kw = plan.buildings[name].zones_kw, plan.buildings[name].draws_kw
        for room, zone in building.zones.items():
            found[key_of(name, "zone", room)] = _within(zones_kw[room][index], 0, zone.max_heat_kw)
        draws = {hub: max(0, draws_kw[hub][index]) + TOLERANCE_KW for hub in building.supply_valves}
        found |= {
            key_of(name, "supply", hub): round(100 * kw / sum(draws.values())) for hub, kw in draws.items()
        }
    return found


def _within(kw: float, least_kw: float, most_kw: float) -> float:
    return 0.0 if kw <= TOLERANCE_KW else min(most_kw, max(least_kw, round(kw, 3)))
