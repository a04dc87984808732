"""What the loop believes of the parts of a site that cool: what their pipes carry, and the dew points."""

import math
from collections.abc import Mapping

from ehubd.devices.buildings.building import COOLING
from ehubd.devices.buildings.dew_point import DEW_POINT, HUMIDITY
from ehubd.devices.channels import key_of
from ehubd.loop.sensing.health import SensorHealth
from ehubd.model.signals import Feedback
from ehubd.site import Site


class Season:
    """Whether one hub cools. A plant that never reports that is taken to do as it is told."""

    def __init__(self, key: str, is_reported: bool) -> None:
        self.settings = (key, is_reported)
        self.key, self.is_reported = key, is_reported
        self.last: bool | None = None
        """The last state that was known, which has lasted from `since`."""
        self.since = -math.inf

    def update(self, reading: float | None, feedback: Feedback | None, now: float) -> bool | None:
        """Take a pass, and return whether the hub cools, if that can be known."""
        self.is_reported |= reading is not None
        state = feedback.in_force if feedback and not self.is_reported else reading
        if state is not None and bool(state) != self.last:
            self.last, self.since = bool(state), now
        return None if state is None else bool(state)


class Seasons:
    """Covers the hubs that can cool, and the buildings on such a hub."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self.of_hubs = {
            name: Season(rule.key(name), bool(rule.state))
            for name, hub in site.hubs.items()
            if (rule := hub.changeover_rule)
        }
        self.hubs = {name: b.supplied_by[0] for name, b in site.buildings.items() if site.changes_over(name)}
        """By building, its hub."""
        self.cooling: dict[str, bool | None] = dict.fromkeys([*self.of_hubs, *self.hubs])
        """By agent, for those that can cool. None while that cannot be known."""
        self.dew_points_c: dict[str, float | None] = {}
        self._readings: Mapping[str, float] = {}

    def heats(self, agent: str) -> bool:
        """Say whether an agent's pipes surely carry heat."""
        return self.cooling.get(agent, False) is False

    def doubt(self, agent: str) -> str:
        """Say so if an agent's season should be known, and is not. Otherwise the first command sets it."""
        season = self.of_hubs.get(self.hubs.get(agent, agent))
        if self.cooling.get(agent, False) is None and (season is None or season.is_reported):
            return "it is not known whether the pipes carry heat or cold"
        return ""

    def update(
        self,
        readings: Mapping[str, float],
        feedback: Mapping[str, Feedback],
        health: Mapping[str, SensorHealth],
        now: float,
    ) -> None:
        self._readings = readings
        for name, season in self.of_hubs.items():
            self.cooling[name] = season.update(readings.get(season.key), feedback.get(season.key), now)
        for name, hub in self.hubs.items():
            signal = readings.get(key_of(name, COOLING.role))
            self.cooling[name] = self.cooling.get(hub) if signal is None else bool(signal)
            guard = self._site.buildings[name].dew_point
            dew_c = guard.read_c(name, readings, max(self.rooms_c(name).values(), default=None))
            sensors = (key_of(name, channel.role) for channel in (DEW_POINT, HUMIDITY))
            moved_at = max((health[key].still_since for key in sensors if key in readings), default=now)
            self.dew_points_c[name] = None if dew_c is None else guard.feared_c(dew_c, now - moved_at)

    def rooms_c(self, building: str) -> dict[str, float]:
        """Return, by key, the rooms that can be read."""
        keys = (key_of(building, "zone", room) for room in self._site.buildings[building].zones)
        return {key: self._readings[key] for key in keys if key in self._readings}
