"""What the loop believes of the parts of a site that cool: what their pipes carry, and the dew points."""

from collections.abc import Iterator, Mapping
from statistics import fmean
from typing import Any

from ehubd.config.actuators import PercentValve
from ehubd.devices.buildings.bands import comfort_bands_c
from ehubd.devices.buildings.building import COOLING
from ehubd.devices.buildings.dew_point import DEW_POINT, HUMIDITY
from ehubd.devices.channels import Output, key_of
from ehubd.devices.cold.changeover import CHANGEOVER
from ehubd.devices.cold.cold_tank import COLD_TANK
from ehubd.devices.cold.free_cooling import BOREHOLE
from ehubd.devices.hub import COOLER_CHANNELS
from ehubd.loop.sensing.changeover_watch import ChangeoverWatch
from ehubd.loop.sensing.dips import Dip
from ehubd.loop.sensing.health import SensorHealth
from ehubd.model.assembly import Outlook
from ehubd.model.signals import Feedback
from ehubd.model.state import State
from ehubd.site import Site


class Seasons:
    """Covers the hubs that have a cold tank, and the buildings on such a hub."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self.changeovers = {
            name: ChangeoverWatch(hub.changeover_rule) for name, hub in site.hubs.items() if hub.cold_tank
        }
        self.hubs = {name: b.supplied_by[0] for name, b in site.buildings.items() if site.changes_over(name)}
        """By building, its hub."""
        self.cooling: dict[str, bool | None] = dict.fromkeys([*self.changeovers, *self.hubs])
        """By agent, for those that can cool. None while that cannot be known."""
        self.dew_points_c: dict[str, float | None] = {}
        self.dips = {
            key_of(name, "zone", room): Dip() for name in self.hubs for room in site.buildings[name].zones
        }
        self._readings: Mapping[str, float] = {}
        self._above_min_k: dict[str, float] = {}
        """How far each room that can be read is above its lower limit."""

    def heats(self, agent: str) -> bool:
        """Say whether an agent's pipes surely carry heat."""
        return self.cooling.get(agent, False) is False

    def update(
        self,
        readings: Mapping[str, float],
        feedback: Mapping[str, Feedback],
        bands_c: Mapping[str, tuple[float, float]],
        health: Mapping[str, SensorHealth],
        now: float,
    ) -> None:
        """Take a pass. A plant that never reports its changeover is taken to do as it is told."""
        self._readings, self._above_min_k = readings, {}
        for name, watch in self.changeovers.items():
            state, actuator = readings.get(key := key_of(name, CHANGEOVER.role)), feedback.get(key)
            watch.is_read |= state is not None
            if actuator and not watch.is_read:
                state = actuator.in_force
            watch.update(state, actuator, now)
            self.cooling[name] = watch.cooling
        for name, hub in self.hubs.items():
            signal = readings.get(key_of(name, COOLING.role))
            self.cooling[name] = self.cooling.get(hub) if signal is None else bool(signal)
            rooms_c = self.rooms_c(name)
            for key, room_c in rooms_c.items():
                self._above_min_k[key] = room_c - bands_c[key][0]
                self.dips[key].add(-self._above_min_k[key] if self.cooling[name] else 0.0, now)
            guard = self._site.buildings[name].dew_point
            dew_c = guard.read_c(name, readings, max(rooms_c.values(), default=None))
            sensors = (key_of(name, channel.role) for channel in (DEW_POINT, HUMIDITY))
            moved_at = max((health[key].still_since for key in sensors if key in readings), default=now)
            self.dew_points_c[name] = None if dew_c is None else guard.feared_c(dew_c, now - moved_at)

    def hindrance(self, output: Output) -> str:
        """Say why an actuator cannot follow a plan, if that has to do with cooling."""
        name = output.agent
        if self.heats(name) and output.channel is not CHANGEOVER:
            return ""
        if self.cooling[name] is None and self._reports(name):
            needs_it = output.is_valve or output.channel in (CHANGEOVER, *COOLER_CHANNELS)
            return "it is not known whether the pipes carry heat or cold" * needs_it
        if output.channel is CHANGEOVER:
            return self.changeovers[name].problem
        if not (output.role == "zone" and self.cooling[name]):
            return ""
        if not isinstance(output.actuator, PercentValve):
            return "its own thermostat has it while the pipes carry cold"
        unguarded = self._site.buildings[name].zones[output.part].needs_dew_point
        return f"no reading of the dew point in {name}" * (unguarded and self.dew_points_c[name] is None)

    def snapshot_fields(
        self, with_plc: frozenset[str], now: float, state: State, outlook: Outlook
    ) -> dict[str, dict[str, Any]]:
        """Decide each changeover for the step that begins at `now`. Return by agent what a snapshot says."""
        fields: dict[str, dict[str, Any]] = {}
        for name, watch in self.changeovers.items():
            cooling, tank = bool(watch.last), self._site.hubs[name].cold_tank
            assert tank
            commanded = watch.settings.outputs(name) and key_of(name, CHANGEOVER.role) not in with_plc
            if commanded and self._site.mode == "active":
                cooling = watch.wanted(fmean(outlook.ambient_c), self._margins_k(name, state, outlook), now)
            fields[name] = {
                "cooling": cooling,
                "cold_tank_c": self._readings.get(key_of(name, COLD_TANK.role), tank.middle_c),
                "borehole_c": self._readings.get(key_of(name, BOREHOLE.role)),
            }
        for name, hub in self.hubs.items():
            cooling = fields[hub]["cooling"] if hub in self.changeovers else bool(self.cooling[name])
            fields[name] = {"cooling": cooling, "dew_point_c": self.dew_points_c.get(name)}
        return fields

    def _margins_k(self, hub: str, state: State, outlook: Outlook) -> Iterator[float]:
        """Yield how far a hub's rooms are above their lower limits. Before a warm day, a passing dip is 0."""
        site, control = self._site, self._site.control
        is_mild = self.changeovers[hub].is_mild(fmean(outlook.ambient_c))
        for name in (name for name, supplier in self.hubs.items() if supplier == hub):
            building = site.buildings[name]
            idle_c = building.idle_course_c(state.buildings[name], outlook.ambient_c, outlook.irradiance_w_m2)
            low_c, _ = comfort_bands_c(
                building.zones.values(), site.zone_info, state.time, control.step, len(idle_c)
            )
            for room, ahead_k in zip(building.zones, (low_c - idle_c).T, strict=True):
                if (above_k := self._above_min_k.get(key := key_of(name, "zone", room))) is None:
                    continue
                passes = not is_mild and self.dips[key].passes(-above_k, ahead_k, control.step_hours)
                yield max(above_k, 0.0) if passes else above_k

    def _reports(self, agent: str) -> bool:
        """Say whether an agent's state should be known by now. Otherwise the first command sets it."""
        watch = self.changeovers.get(self.hubs.get(agent, agent))
        return watch is None or watch.is_read

    def rooms_c(self, building: str) -> dict[str, float]:
        """Return, by key, the rooms that can be read."""
        keys = (key_of(building, "zone", room) for room in self._site.buildings[building].zones)
        return {key: self._readings[key] for key in keys if key in self._readings}
