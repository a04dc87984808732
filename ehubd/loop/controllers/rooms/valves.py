"""The valves of one building: those of its rooms, and those that share its heat among its hubs."""

import math
from collections.abc import Iterator

from ehubd.config.actuators import PercentValve, ThermostatValve
from ehubd.devices.channels import Output
from ehubd.devices.tank import Tank
from ehubd.loop.controllers.base import ON_TRIAL, Ahead, Controller, Decision, Pass
from ehubd.loop.controllers.guards import RoomGuard
from ehubd.loop.controllers.own_controllers import room_setpoint_c
from ehubd.loop.controllers.rooms.dosing import Dosing
from ehubd.loop.plant_view import PlantView
from ehubd.model.assembly import Known
from ehubd.site import Site

THERMOSTAT_K = 0.5
"""While heat is short, rooms are held this far above their band's lower edge, as a PLC's thermostats are."""
SHORT_K = 1.0
"""A tank this far below its band gives less heat than plans count on."""
COOL_ROOM_K = 0.5
"""A room gets no cold once it is this near its lower limit, whatever the plan."""

_KEPT_WARM = ", corrected to keep the room warm"
_WINDOW = "; no extra heat while a window seems open"


class Valves(Controller):
    """Where a release would leave nothing in charge of a valve, its guard and hard limits go on acting."""

    def __init__(self, name: str, site: Site, doses: bool) -> None:
        self._building = building = site.buildings[name]
        outputs = building.outputs(name)
        rooms, self._supplies = outputs[: len(building.zones)], outputs[len(building.zones) :]
        supplies = {hub: site.hubs[hub].supply_of(name) for hub in building.supplied_by if hub in site.hubs}
        self._tanks = {hub: tank for hub, tank in supplies.items() if isinstance(tank, Tank)}
        super().__init__(name, (building, self._tanks, site.control), tuple(output.key for output in outputs))
        self._guards = {room.key: RoomGuard() for room in rooms}
        self._cool_guards = {room.key: RoomGuard() for room in rooms if room.most_cold}
        """They see mirrored temperatures, and so call for cold in a room above its band."""
        self._dosing = {
            room.key: Dosing(seconds)
            for room, seconds in zip(rooms, building.seconds_per_k(), strict=True)
            if isinstance(room.actuator, ThermostatValve) and room.most and doses
        }
        self._draws_evenly = False

    def observe(self, now: Pass) -> None:
        view, step, moment = now.view, now.step, now.tick.now
        short = {
            hub
            for hub, tank in self._tanks.items()
            if view.readings.get(tank.key(hub), math.inf) < tank.min_c - SHORT_K
        }
        for key, guard in self._guards.items():
            (min_c, max_c), thermostat_c, shut_c = view.bands_c[key], None, view.windows[key].shut_c
            if short or key in step.starved:
                needed_c = max(min_c, step.starved.get(key, min_c))
                thermostat_c = min(needed_c + THERMOSTAT_K, max(needed_c, (min_c + max_c) / 2))
            guard.update(view.readings.get(key) if shut_c is None else shut_c, min_c, thermostat_c, moment)
        for key, guard in self._cool_guards.items():
            room_c = view.readings.get(key)
            guard.update(None if room_c is None else -room_c, -view.bands_c[key][1], None, moment)
        # With one supply valve astray, the plan's split could leave a building with no supply at all.
        self._draws_evenly = any(guard.cold for guard in self._guards.values()) or any(
            view.actuator_problem(supply.key)
            or (supply.part in short and step.commands.get(supply.key, 0) > 50)
            for supply in self._supplies
        )

    def hindrance(self, output: Output, view: PlantView, moment: float) -> str:
        if output.key not in self._guards or not view.seasons.cooling.get(self.agent):
            return view.seasons.doubt(self.agent)
        if not isinstance(output.actuator, PercentValve):
            return "its own thermostat has it while the pipes carry cold"
        if (
            self._building.zones[output.part].needs_dew_point
            and view.seasons.dew_points_c[self.agent] is None
        ):
            return f"no reading of the dew point in {self.agent}"
        return ""

    def wish(self, output: Output, now: Pass) -> Decision:
        assert now.plan
        seasons, cooling = now.view.seasons, now.plan.buildings[self.agent].cooling
        if self.agent in seasons.cooling and cooling != seasons.cooling[self.agent]:
            season = seasons.of_hubs.get(seasons.hubs[self.agent])
            told = now.decided.get(season.key) if season else None
            if told and told.command == cooling and isinstance(output.actuator, PercentValve):
                return Decision(0.0, "shut until the changeover is done")
            return Decision(None, f"the plan {'cools' if cooling else 'heats'}, but the pipes do not")
        if cooling and output.key in self._guards:
            share, words = self._cold_share(output, now)
            return Decision(math.floor(100 * share + 1e-6) / 100, now.reason + words)
        return self._thermostat(output, now) if output.in_celsius else self._opening(output, now, "")

    def fallback(self, output: Output, now: Pass, why: str) -> Decision:
        return self._opening(output, now, why)

    def _thermostat(self, output: Output, now: Pass) -> Decision:
        """Give a thermostat the temperature that the plan expects at the end of the step."""
        assert now.plan
        key, step, band_c = output.key, now.step, now.view.bands_c[output.key]
        if (window := now.view.windows[key]).is_open:
            return Decision(window.setpoint_c, now.reason + _WINDOW, urgent=True)
        course_c, cold = now.plan.buildings[self.agent].zones_c.get(output.part), self._guards[key].calling
        room_c = max(course_c[step.index] if course_c else band_c[0], step.starved.get(key, band_c[0]))
        share = step.commands[key] / output.most if output.most else 0.0
        is_too_low = (last := now.last_commands.get(key)) is not None and last < band_c[0]
        setpoint_c = room_setpoint_c(room_c, 1.0 if cold else share, band_c)
        return Decision(setpoint_c, now.reason + (_KEPT_WARM if cold else ""), cold or is_too_low)

    def _opening(self, output: Output, now: Pass, why_not: str) -> Decision:
        key, reason, share = output.key, why_not or now.reason, None
        if key in self._guards:
            share, words = self._corrected_share(key, now.view, has_plan=not why_not)
            if share == 0 and not words and isinstance(output.actuator, ThermostatValve):
                return Decision(None, reason)  # its own thermostat shuts it, if the room really is too warm
            reason += words
        if share is None and why_not:
            return Decision(None, why_not)
        if key not in self._guards and self._draws_evenly:
            share, reason = 1 / len(self._building.supplied_by), reason + ", corrected to draw on every hub"
        if share is None:
            share = self._planned_share(output, now)
        return Decision(
            now.view.valves[key].opening(share, now.tick.now - now.step.started, now.tick), reason
        )

    def _corrected_share(self, key: str, view: PlantView, has_plan: bool) -> tuple[float | None, str]:
        """Return a room's opening if anything overrides its plan, with the words to add to its reason."""
        if key in view.readings and (limits := view.limits[key]).problem:
            return float(limits.too_cold), ""
        if has_plan and view.windows[key].is_open:
            return view.windows[key].share, _WINDOW
        if trial := view.stuck[key].trial:
            return float(trial == "more"), ON_TRIAL
        return (1.0, _KEPT_WARM) if self._guards[key].calling else (None, "")

    def _planned_share(self, output: Output, now: Pass) -> float:
        if dosing := self._dosing.get(output.key):
            return float(dosing.is_open(output, now))
        if not (planned := now.step.commands[output.key]):
            return 0.0
        return min(planned / (now.view.full_kw(output.key) if output.key in self._guards else output.most), 1)

    def _cold_share(self, output: Output, now: Pass) -> tuple[float, str]:
        """Return a room's opening while the pipes carry cold, with the words to add to its reason."""
        key, view = output.key, now.view
        if key not in self._cool_guards:
            return 0.0, ", shut while the pipes carry cold"
        room_c, (min_c, max_c) = view.readings[key], view.bands_c[key]
        share, words = now.step.commands[key] / output.most_cold, ""
        if self._cool_guards[key].calling:
            share, words = 1.0, ", corrected to keep the room cool"
        if view.stuck[key].trial:
            share, words = 0.0, ", shut to see whether its sensor moves"
        if share and room_c <= min(min_c + COOL_ROOM_K, (min_c + max_c) / 2):
            share, words = 0.0, _KEPT_WARM
        safe = self._building.safe_share(output.part, room_c, view.seasons.dew_points_c[self.agent])
        return (safe, ", held back for the dew point") if safe < share else (share, words)

    def known(self, ahead: Ahead) -> Iterator[Known]:
        seasons = ahead.view.seasons
        if self.agent in seasons.hubs:
            yield Known(self.agent, None, {"dew_point_c": seasons.dew_points_c.get(self.agent)})
            if seasons.hubs[self.agent] not in seasons.of_hubs:  # or else that hub's controller decides
                yield Known(self.agent, None, {"cooling": bool(seasons.cooling[self.agent])})
