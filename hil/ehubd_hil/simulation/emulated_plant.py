"""The emulator's physics as the plant of an `ehubd.Loop`, which knows it only as the daemon would."""

import time
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

import numpy as np

from ehubd.config.actuators import PercentValve
from ehubd.errors import RunError
from ehubd.loop.cycle import Cycle
from ehubd.loop.stepping import OPENING, Loop
from ehubd.model.plan import Plan
from ehubd.model.snapshot import Snapshot
from ehubd.model.state import Observation
from ehubd.planning import plan
from ehubd.site import Site
from ehubd.wiring import possible_outputs, possible_sensors
from ehubd_hil.plant import Plant, World
from ehubd_hil.plant.arrays import generator
from ehubd_hil.plant.gauges import METER_NOISE
from ehubd_hil.plant.settings import STANDARD, PlcSettings
from ehubd_hil.simulation.scenario import RECORD_SECONDS, Scenario
from ehubd_hil.simulation.truth import Truth
from ehubd_hil.simulation.weather import ForecastErrors

HISTORY_DAYS = 28
"""The demand forecast starts from this much logged demand, as after a month in shadow mode."""
PASS_SECONDS = 60


class WatchedLoop(Loop):
    """The loop, with a time limit on each plan and its latest cycle in view."""

    def __init__(self, site: Site, seconds_to_plan: float, history: Iterator[Observation]) -> None:
        super().__init__(site)
        self._seconds_to_plan = seconds_to_plan
        self.cycle: Cycle | None = None
        self.unchecked: Plan | None = None
        """The last cycle's plan, even if its check refused it."""
        for observation in history:
            self._phases.snapshots.forecaster.observe(observation)

    def _plan(self, snapshot: Snapshot, previous: Plan | None) -> Plan:
        deadline = time.monotonic() + self._seconds_to_plan
        self.unchecked = plan(self._site, snapshot, previous=previous, deadline=deadline)
        return self.unchecked

    def _finished(self, cycle: Cycle) -> None:
        if cycle.crash:
            raise cycle.crash
        self.cycle = cycle


class ShadowLoop(Loop):
    """The loop with no planner. It leaves all to the PLC, and keeps what each cycle observed."""

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self.observations: list[Observation] = []

    def _plan(self, snapshot: Snapshot, previous: Plan | None) -> Plan:
        raise RunError("this loop only observes")

    def _finished(self, cycle: Cycle) -> None:
        self.observations.append(cycle.observation)


class EmulatedPlant:
    """Gives a loop the readings that the site's points would, and follows its commands as a PLC would."""

    def __init__(
        self, site: Site, scenario: Scenario, plant_site: Site | None = None, settings: PlcSettings = STANDARD
    ) -> None:
        self._site, self._scenario, self._truth = site, scenario, Truth(site, scenario)
        self.plant = Plant(
            plant_site or site,
            seed=scenario.seed,
            start=self._truth.start,
            weather=scenario.weather,
            price=self._truth.price_at,
            record_seconds=RECORD_SECONDS,
            settings=settings,
        )
        self._errors = ForecastErrors(site.control, generator(scenario.seed, "forecast"))
        self._outputs = possible_outputs(site)
        sensors = possible_sensors(site)
        self._sensors = [key for key, sensor in sensors.items() if sensor.wired]
        self._with_feedback = [key for key, out in self._outputs.items() if "feedback 1" in out.nodes()]
        if not self._sensors or not all(sensor.wired for sensor in sensors.values() if sensor.is_essential):
            # The file describes no wiring, so all exists but what a real site often lacks.
            usual = (key for key, s in sensors.items() if s.channel.observed or s.role == "dew_point")
            self._sensors = list(dict.fromkeys([*self._sensors, *usual]))
            self._with_feedback = [key for key, output in self._outputs.items() if output.is_valve]

    def loop(self, seconds_to_plan: float) -> WatchedLoop:
        """Return a loop that has planned the first step."""
        loop = WatchedLoop(self._site, seconds_to_plan, self._history())
        start = self._truth.start
        loop.step(start - timedelta(seconds=PASS_SECONDS / 2), self.readings(), self._forecast(start))
        return loop

    def run_step(self, loop: Loop) -> None:
        """Run one step in passes, during which the loop plans the next."""
        step, start = self._site.control.step, self.plant.now
        forecast: dict[str, list[float]] | None = self._forecast(start + step)
        for seconds in range(0, round(step.total_seconds()), PASS_SECONDS):
            commands = loop.step(start + timedelta(seconds=seconds), self.readings(), forecast)
            forecast = None
            self._follow(commands)
            self.plant.advance(PASS_SECONDS)

    def readings(self) -> dict[str, float]:
        measured = self.plant.measure()
        readings = {key: measured[key] for key in self._sensors if key in measured}
        for key in self._with_feedback:
            opening = float(self.plant.opening[self.plant.layout.index[key]])
            is_percent = isinstance(self._outputs[key].actuator, PercentValve)
            readings[key + OPENING] = 100 * (min(1, max(0, opening)) if is_percent else opening > 0.5)
        return readings

    def _follow(self, commands: dict[str, float]) -> None:
        for key, output in self._outputs.items():
            if key in commands and output.actuator.OWN_CONTROLLER:
                self.plant.follow_setpoint(output, commands[key])
            elif key in commands or output.actuator.handshake:
                self.plant.command(key, commands.get(key))
            else:
                self.plant.follow_setpoint(output, output.actuator.released_value)

    def _forecast(self, start: datetime) -> dict[str, list[float]]:
        future = self._truth.future(start)
        ambient_c, irradiance_w_m2 = self._errors.forecast(future.ambient_c, future.irradiance_w_m2)
        return {
            "ambient_c": ambient_c.tolist(),
            "irradiance_w_m2": irradiance_w_m2.tolist(),
            "price_per_kwh": list(future.price_per_kwh),
        }

    def _history(self) -> Iterator[Observation]:
        """Yield the weeks before the run. Their weather is generated unless the measurements cover them."""
        site, seed, weather = self._site, self._scenario.seed, self._scenario.weather
        step = site.control.step.total_seconds()
        middles = self._truth.start.timestamp() + step / 2 - np.arange(HISTORY_DAYS * 86400, 0, -step)
        world = World(site, seed, weather if weather and weather.seconds[0] <= middles[0] else None)
        demand_kw = world.demand_kw(middles)
        demand_kw *= 1 + METER_NOISE * generator(seed, "history").standard_normal(demand_kw.shape)
        by_key = world.foreseeable(middles) | dict(zip(world.demands.keys, demand_kw.T, strict=True))
        places = [one.place for one in site.foreseen()]
        outdoors = zip(
            world.ambient_c(middles).tolist(), world.irradiance_w_m2(middles).tolist(), strict=True
        )
        for row, (ambient_c, sun_w_m2) in enumerate(outdoors):
            values = ((place, float(by_key[place.key][row])) for place in places)
            seen = Observation.of(datetime.fromtimestamp(middles[row] + step / 2, UTC), step / 60, values)
            yield seen.model_copy(update={"ambient_c": ambient_c, "irradiance_w_m2": sun_w_m2})
