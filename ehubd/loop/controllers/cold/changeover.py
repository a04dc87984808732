"""Say when a hub should change over between heating and cooling."""

import math
from collections.abc import Iterator, Mapping
from statistics import fmean

from ehubd.devices.buildings.bands import comfort_bands_c
from ehubd.devices.channels import Output, key_of
from ehubd.devices.cold.changeover import Changeover
from ehubd.loop.back_off import BackOff
from ehubd.loop.controllers.base import Ahead, Controller, Decision, Pass
from ehubd.loop.controllers.cold.dips import Dip
from ehubd.loop.plant_view import PlantView
from ehubd.loop.sensing.seasons import Season
from ehubd.model.assembly import Known
from ehubd.site import Site

FOLLOW_SECONDS = 600
"""A changeover has failed if its state has not followed its command for this long."""
CLEAR_K = 0.5
"""Cooling begins only while every room is at least this far above its lower limit."""


def is_mild(rule: Changeover, mean_ambient_c: float) -> bool:
    """Say whether the day ahead no longer calls for cooling."""
    return mean_ambient_c < rule.cool_above_c - rule.hysteresis_k


def may_cool(rule: Changeover, season: Season, moment: float) -> bool:
    """Say whether it is not too soon to cool. Heating is never held back."""
    return bool(season.last) or moment - season.since >= 3600 * rule.min_hours


def wants_cooling(
    rule: Changeover, season: Season, mean_ambient_c: float, coldest_k: float, moment: float
) -> bool:
    """Say whether to cool, given how far the coldest room is above its lower limit."""
    is_rested = moment - season.since >= 3600 * rule.min_hours
    if not season.last:
        return mean_ambient_c >= rule.cool_above_c and coldest_k >= CLEAR_K and is_rested
    return coldest_k >= 0 and not (is_mild(rule, mean_ambient_c) and is_rested)


class ChangingOver(Controller):
    """It cannot chatter, since cooling never begins within `min_hours` of the last change by anyone."""

    def __init__(self, name: str, site: Site) -> None:
        rule = site.hubs[name].changeover_rule
        assert rule
        self._rule, self._key = rule, rule.key(name)
        self._buildings = [one for one, building in site.buildings.items() if name in building.supplied_by]
        self._dips = {
            key_of(one, "zone", room): Dip() for one in self._buildings for room in site.buildings[one].zones
        }
        super().__init__(name, (rule, list(self._dips)), tuple(output.key for output in rule.outputs(name)))
        self._back_off = self.back_offs[self._key] = BackOff()
        self._astray_since, self._problem = math.inf, ""

    def observe(self, now: Pass) -> None:
        view, moment = now.view, now.tick.now
        feedback, cooling = view.feedback.get(self._key), view.seasons.cooling[self.agent]
        told = feedback.held if feedback and feedback.in_control else None
        is_astray = told is not None and cooling is not None and bool(told) != cooling
        self._astray_since = min(self._astray_since, moment) if is_astray else math.inf
        if moment - self._astray_since >= FOLLOW_SECONDS:
            self._back_off.begin("the changeover does not follow its command", moment)
        self._problem = self._back_off.problem(moment)
        for key, dip in self._dips.items():
            if key in view.readings:
                dip.add(view.bands_c[key][0] - view.readings[key] if cooling else 0.0, moment)

    def hindrance(self, output: Output, view: PlantView, moment: float) -> str:
        return view.seasons.doubt(self.agent) or self._problem if output.key == self._key else ""

    def problems(self) -> Mapping[str, str]:
        return {self._key: self._problem} if self.outputs else {}

    def wish(self, output: Output, now: Pass) -> Decision:
        season, cooling = now.view.seasons.of_hubs[self.agent], now.hub_plan(self.agent).cooling
        return Decision(float(cooling and may_cool(self._rule, season, now.tick.now)), now.reason)

    def known(self, ahead: Ahead) -> Iterator[Known]:
        """Decide the season of the step ahead, for the hub and its buildings."""
        season = ahead.view.seasons.of_hubs[self.agent]
        cooling = bool(season.last)
        if self.outputs and self._key not in ahead.with_plc and ahead.site.mode == "active":
            cooling = self._is_wanted(season, ahead)
        for agent in (self.agent, *self._buildings):
            yield Known(agent, None, {"cooling": cooling})

    def _is_wanted(self, season: Season, ahead: Ahead) -> bool:
        mean_c = fmean(ahead.outlook.ambient_c)
        coldest_k = min(self._margins_k(ahead, is_mild(self._rule, mean_c)), default=math.inf)
        return wants_cooling(self._rule, season, mean_c, coldest_k, ahead.due)

    def _margins_k(self, ahead: Ahead, mild: bool) -> Iterator[float]:
        """Yield how far the rooms are above their lower limits. Before a warm day, a passing dip is 0."""
        site, view, outlook, control = ahead.site, ahead.view, ahead.outlook, ahead.site.control
        for name in self._buildings:
            building = site.buildings[name]
            idle_c = building.idle_course_c(
                ahead.state.buildings[name], outlook.ambient_c, outlook.irradiance_w_m2
            )
            low_c, _ = comfort_bands_c(
                building.zones.values(), site.zone_info, ahead.time, control.step, len(idle_c)
            )
            for room, ahead_k in zip(building.zones, (low_c - idle_c).T, strict=True):
                if (key := key_of(name, "zone", room)) not in view.readings:
                    continue
                above_k = view.readings[key] - view.bands_c[key][0]
                passes = not mild and self._dips[key].passes(-above_k, ahead_k, control.step_hours)
                yield max(above_k, 0.0) if passes else above_k
