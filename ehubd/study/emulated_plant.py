"""The emulator's physics as the plant, known to the controller only as the daemon would know it."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from ehubd.config.site import Site
from ehubd.estimation import make_estimator
from ehubd.forecast import Forecaster
from ehubd.model.assembly import PumpState, assemble_snapshot
from ehubd.model.devices import Array
from ehubd.model.heat_meter import share_heat
from ehubd.model.plan import Plan
from ehubd.model.snapshot import Snapshot
from ehubd.model.state import Observation
from ehubd.study.scenario import RECORD_SECONDS, Scenario
from ehubd.study.truth import Truth
from ehubd.study.weather import ForecastErrors
from ehubd_hil.plant import Plant, Recording, World
from ehubd_hil.plant.hubs import Hubs
from ehubd_hil.plant.layout import floats, generator
from ehubd_hil.plant.plant import METER_NOISE

HISTORY_DAYS = 28
"""The demand forecast starts from this much logged demand, as after a month in shadow mode."""
SAMPLE_SECONDS = 60


def pump_states(site: Site, hubs: Hubs) -> dict[str, PumpState]:
    """Return whether each heat pump runs, and since when."""
    minutes = (hubs.seconds_since_switch / 60).tolist()
    return {
        name: PumpState(bool(on), None if math.isinf(since) else round(since, 6))
        for name, on, since in zip(site.hubs, hubs.running, minutes, strict=True)
    }


class EmulatedPlant:
    """Sensors are read a budget before each step, and go through the site's estimator and forecasts."""

    def __init__(self, site: Site, scenario: Scenario, plant_site: Site | None = None) -> None:
        self._site, self._scenario, self._truth = site, scenario, Truth(site, scenario)
        self._now = self._truth.start
        self._plant = Plant(
            plant_site or site,
            seed=scenario.seed,
            start=self._now,
            weather=scenario.weather,
            price=self._truth.price_at,
            record_seconds=RECORD_SECONDS,
        )
        self._estimator = make_estimator(site)
        self._errors = ForecastErrors(site.control, generator(scenario.seed, "forecast"))
        self._forecaster = Forecaster(site.changed({"forecast": None, "tariff": {"dynamic": None}}))
        self._max_heat_kw = floats(zone.max_heat_kw for zone in self._plant.layout.zone_settings)
        self._sums: dict[str, Array | float] = defaultdict(float)
        self._summed_seconds = 0.0
        self.observations = [self._observe()]

    def snapshot(self) -> Snapshot:
        observation, future = self.observations[-1], self._truth.future(self._now)
        for seen in self._history() if len(self.observations) == 1 else [observation]:
            self._forecaster.observe(seen)
        self._forecaster.refresh(observation.time)
        weather = self._errors.forecast(future.ambient_c, future.irradiance_w_m2)
        forecast = replace(self._forecaster.forecast(self._now, weather), price_per_kwh=future.price_per_kwh)
        state = self._estimator.update(observation, self._now)
        return assemble_snapshot(state, forecast, pump_states(self._site, self._plant.hubs))

    def follow(self, plan: Plan | None) -> None:
        if plan is None:
            self._plant.release()
        else:
            buildings, hubs = plan.buildings.items(), plan.hubs.items()
            self._plant.apply(
                zones_kw={name: {zone: kw[0] for zone, kw in b.zones_kw.items()} for name, b in buildings},
                heat_pump_kw={name: hub.heat_pump_kw[0] for name, hub in hubs},
                boiler_kw={name: hub.boiler_kw[0] for name, hub in hubs},
                draws_kw={name: {hub: kw[0] for hub, kw in b.draws_kw.items()} for name, b in buildings},
            )
        self._now += self._site.control.step
        self._advance_to(self._now.timestamp() - self._site.control.budget_seconds)
        self.observations.append(self._observe())
        self._advance_to(self._now.timestamp())

    def recording(self) -> Recording:
        return self._plant.recording()

    def _advance_to(self, end: float) -> None:
        """Let time pass, and integrate the meters."""
        plant = self._plant
        while (seconds := min(SAMPLE_SECONDS, end - plant.seconds)) > 1e-3:
            plant.advance(seconds)
            for role, values in self._read().items():
                self._sums[role] += seconds * values
            self._summed_seconds += seconds

    def _read(self) -> dict[str, Array]:
        opening = self._plant.opening[self._plant.layout.zone_part]
        return {"opening": opening} | {str(role): values for role, values in self._plant.readings().items()}

    def _observe(self) -> Observation:
        """Return temperatures as they read now, and the means of the rest since the last observation."""
        layout, latest, seconds = self._plant.layout, self._read(), self._summed_seconds
        means = {role: np.asarray(total) / seconds for role, total in self._sums.items()} or latest
        self._sums, self._summed_seconds = defaultdict(float), 0.0

        def by_hub(values: Array) -> dict[str, float]:
            return dict(zip(layout.hubs, values.tolist(), strict=True))

        zones_c, heat_kw, first = {}, {}, 0
        for (name, building), meter_kw in zip(self._site.buildings.items(), means["heat"], strict=True):
            part = slice(first, first := first + len(building.zones))
            opening, max_kw = means["opening"][part], self._max_heat_kw[part]
            shares_kw = share_heat(meter_kw, opening, max_kw) if building.heat_meter else opening * max_kw
            zones_c[name] = dict(zip(building.zones, latest["zone"][part].tolist(), strict=True))
            heat_kw[name] = dict(zip(building.zones, shares_kw.tolist(), strict=True))
        return Observation(
            time=self._plant.now,
            minutes=seconds / 60,
            ambient_c=means["ambient"].item(),
            irradiance_w_m2=means["irradiance"].item(),
            tanks_c=by_hub(latest["tank"]),
            source_c=by_hub(latest["source"]),
            demand_kw=by_hub(means["demand"]),
            heat_pump_kw=by_hub(means["heat_pump"]),
            boiler_kw=by_hub(means["boiler"]),
            zones_c=zones_c,
            heat_kw=heat_kw,
        )

    def _history(self) -> Iterator[Observation]:
        """Yield the weeks before the run. Their weather is generated unless the measurements cover them."""
        site, seed, weather = self._site, self._scenario.seed, self._scenario.weather
        step = site.control.step.total_seconds()
        middles = self._truth.start.timestamp() + step / 2 - np.arange(HISTORY_DAYS * 86400, 0, -step)
        world = World(site, seed, weather if weather and weather.seconds[0] <= middles[0] else None)
        demand_kw = world.demand_kw(middles)
        demand_kw *= 1 + METER_NOISE * generator(seed, "history").standard_normal(demand_kw.shape)
        columns = (middles, world.ambient_c(middles), world.irradiance_w_m2(middles), world.source_c(middles))
        for (middle, ambient_c, sun, source_c), row in zip(np.transpose(columns), demand_kw, strict=True):
            yield Observation(
                time=datetime.fromtimestamp(middle + step / 2, UTC),
                minutes=step / 60,
                ambient_c=ambient_c,
                irradiance_w_m2=sun,
                source_c=dict.fromkeys(site.hubs, source_c),
                demand_kw=dict(zip(site.hubs, row.tolist(), strict=True)),
            )
