"""What the weather, the occupants and the calendar do to a site."""

from datetime import UTC, datetime
from functools import partial
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ehubd.config.schema import Number, Positive
from ehubd.devices.kinds import HEATER_CHANNELS
from ehubd.files import write_atomically
from ehubd_hil.plant import Plant
from ehubd_hil.plant.arrays import Floats, floats
from ehubd_hil.scenarios.action import Action, action
from ehubd_hil.scenarios.field_actions import indices
from ehubd_hil.scenarios.session import Session
from ehubd_hil.scenarios.terms import Actuators, NotApplicable, Points, Sensors, Span, any_keys, sensor_keys

FORECAST_HOURS = 240
WINDOW_DROP_K = 1.0
"""An open window has taken effect once it has cooled its room by this much."""
BELIEVABLE_K = 4.0
"""A pass's change of a tank: half of what the daemon would take for a spike."""

Kelvin = Annotated[Number, Field(ge=-50, le=50)]


@action("weather_file")
class WeatherFile(Action):
    """Give the daemon a weather forecast in a file. The first use must stand under `before`."""

    state: Literal["good", "stale", "missing"] = "good"

    async def run(self, session: Session) -> None:
        path = session.rig.folder / "weather.csv"
        if not session.begun:
            session.rig.change_site({"forecast": {"weather": {"type": "file", "path": str(path)}}})
        elif session.site.forecast.weather is None:
            session.require("the daemon has a weather file", "add `weather_file: good` under `before`")

        def write(last_hour: int) -> None:
            world = session.plant.world
            seconds = 3600.0 * (session.seconds // 3600 + np.arange(-12, last_hour))
            rows = zip(
                seconds, world.ambient_c(seconds + 1800), world.irradiance_w_m2(seconds + 1800), strict=True
            )
            lines = (
                f"{datetime.fromtimestamp(t, UTC).isoformat()},{c:.1f},{sun:.0f}\n" for t, c, sun in rows
            )
            write_atomically(path, "time,ambient_c,irradiance_w_m2\n" + "".join(lines))

        def on_persistence() -> bool:
            weather = session.status and session.status.forecasts.get("weather")
            return bool(weather and weather.source == "persistence")

        if self.state == "missing":
            path.unlink(missing_ok=True)
        else:
            write(FORECAST_HOURS if self.state == "good" else 0)
        if self.state != "good":
            session.inject(f"{self.state} forecast", on_persistence, lambda: write(FORECAST_HOURS))


@action("step_clock")
class StepClock(Action):
    """Step the daemon's time of day, as NTP or an operator would."""

    needs_daemon = True
    forward: Span | None = None
    back: Span | None = None

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if (self.forward is None) == (self.back is None):
            raise ValueError("give either forward or back")
        return self

    async def run(self, session: Session) -> None:
        span = self.forward or self.back
        assert span
        clock, way = session.rig.clock, "forward" if self.forward else "back"
        clock.step_time_of_day(span.seconds(session.site) * (1 if self.forward else -1))

        def followed() -> bool:
            lag = (clock.now() - session.status.time).total_seconds() if session.status else np.inf
            return abs(lag) < 2 * session.site.safety.fast_loop_seconds

        session.inject(f"clock {way} by {span.text}", followed)


@action("cool")
class Cool(Action):
    """Set rooms, floors included, or tanks some kelvins below their band or their hard limit."""

    target: Points
    by_k: Kelvin = 0
    below: Literal["band", "hard limit"] = "band"
    gradually: bool = False
    """A tank falls by 4 K a pass, so that its sensor is believed throughout."""

    async def run(self, session: Session) -> None:
        site, plant, hard = session.site, session.plant, self.below == "hard limit"
        local = datetime.fromtimestamp(session.seconds, site.zone_info)
        rooms, tanks = plant.places("zone"), plant.places("tank")
        for key in any_keys(site, self.target):
            if key in rooms:
                zone = plant.layout.zone_settings[index := rooms.index(key)]
                air_c = (zone.hard_limits_c if hard else zone.band_c(local))[0] - self.by_k
                session.change_plants(partial(_set_room, index, air_c))
            elif key in tanks:
                tank = plant.hubs.tanks.group.devices[index := tanks.index(key)]
                water_c = (tank.hard_limits_c[0] if hard else tank.min_c) - self.by_k
                await move_tank(session, index, water_c, BELIEVABLE_K if self.gradually else np.inf)
            else:
                session.require("the step fits its target", f"{key} is no zone or tank")


def _set_room(index: int, air_c: float, plant: Plant) -> None:
    plant.rooms.floor_c[index] += air_c - plant.rooms.air_c[index]
    plant.rooms.air_c[index] = air_c


async def move_tank(session: Session, index: int, water_c: float, k_per_pass: float) -> None:
    """Bring a tank to a temperature, in the plant and in its twin."""

    def move(plant: Plant) -> None:
        tanks_c = plant.hubs.tanks.water_c
        tanks_c[index] += np.clip(water_c - tanks_c[index], -k_per_pass, k_per_pass)

    session.change_plants(move)
    while abs(session.plant.hubs.tanks.water_c[index] - water_c) > 0.5:
        await session.tick()
        session.change_plants(move)


@action("warm")
class Warm(Action):
    """Set tanks to the top of their band."""

    target: Sensors

    async def run(self, session: Session) -> None:
        tanks = session.plant.places("tank")
        for key in sensor_keys(session.site, self.target):
            if key not in tanks:
                session.require("the step fits its target", f"{key} is no tank")
            await move_tank(session, index := tanks.index(key), session.plant.hubs.tanks.max_c[index], np.inf)


@action("open_window")
class OpenWindow(Action):
    """Triple the heat loss of rooms."""

    target: Actuators

    async def run(self, session: Session) -> None:
        rooms, zones = session.plant.rooms, indices(session, self.target, "zone")
        places = list(zones.values())
        before_c = rooms.air_c[places]

        def set_open(share: float) -> None:
            session.change_plants(lambda plant: plant.rooms.window_open.put(places, share))

        set_open(1)
        session.inject(
            f"window open in {', '.join(zones)}",
            lambda: all(rooms.air_c[places] < before_c - WINDOW_DROP_K),
            lambda: set_open(0),
        )


@action("expect_opening")
class ExpectOpening(Action):
    """Let time pass, over which the valves of rooms may be open by no more than a share on average."""

    target: Actuators
    at_most: Annotated[Number, Field(ge=0, le=1)]
    over: Span

    async def run(self, session: Session) -> None:
        zones, end = indices(session, self.target, "zone"), session.seconds + self.over.seconds(session.site)
        openings = [session.plant.opening[list(zones.values())]]
        while session.seconds < end:
            await session.tick()
            openings.append(session.plant.opening[list(zones.values())])
        means = zip(zones, np.mean(openings, axis=0), strict=True)
        found = [f"{key} was {mean:.0%} open" for key, mean in means if mean > self.at_most]
        session.require(f"at most {self.at_most:.0%} open over {self.over.text}", "; ".join(found))


@action("overload")
class Overload(Action):
    """Raise the uncontrolled demand of hubs to a multiple of all the heat that they can make."""

    target: Actuators
    times_capacity: Annotated[Positive, Field(le=10)] = 1.3

    async def run(self, session: Session) -> None:
        keys = indices(session, self.target, *(channel.role for channel in HEATER_CHANNELS))
        names = list(dict.fromkeys(session.emulator.plc.channels[key].output.agent for key in keys))
        tanks, consumers = session.plant.hubs.tanks, session.plant.hubs.consumers
        places = [[one.hub for one in consumers.group.named].index(name) for name in names]
        for name, place in zip(names, places, strict=True):
            tank = consumers.group.devices[place].draws_on
            if any(tank not in one.serves for one in session.site.hubs[name].machines if not one.COOLS):
                raise NotApplicable(f"not every machine of {name} serves the tank that its demand draws on")
        served_kw = consumers.served_kw[places]
        capacity_kw = floats(
            sum(one.heat_per_kw * one.most_kw for one in session.site.hubs[name].machines if not one.COOLS)
            for name in names
        )

        def ask(extra_kw: Floats) -> None:
            session.change_plants(lambda plant: plant.hubs.consumers.extra_kw.put(places, extra_kw))

        ask(np.maximum(self.times_capacity * capacity_kw - served_kw, 0))
        too_much = self.times_capacity > 1

        def took_effect() -> bool:
            """A demand that the hub can meet need not cool its tank."""
            if too_much:
                return all((tanks.water_c < tanks.min_c)[consumers.tank[places]])
            return all(consumers.served_kw[places] > served_kw)

        session.inject(
            f"demand {'above' if too_much else 'within'} capacity at {', '.join(names)}",
            took_effect,
            lambda: ask(np.zeros(len(places))),
        )
