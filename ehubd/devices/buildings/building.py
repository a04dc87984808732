"""A building: its zones, its model and the hubs that supply it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from ehubd.config.actuators import PercentValve
from ehubd.config.dynamics import BuildingModel, load_model
from ehubd.config.guessed_model import guessed_model
from ehubd.config.points import NodeId, PowerPoint, listed
from ehubd.config.schema import Celsius, Invalid, Name, Named, NonNegative, Section
from ehubd.config.zone_defaults import DEFAULTS, IDS, with_defaults
from ehubd.devices.base import TOLERANCE_KW, Horizon, power_problems
from ehubd.devices.buildings.bands import comfort_bands_c
from ehubd.devices.buildings.comfort import forgiving_the_sun, valuing_leftover
from ehubd.devices.buildings.dew_point import DewPoint
from ehubd.devices.buildings.emitters import EmitterCurve
from ehubd.devices.buildings.zone import HEAT, ZONE, ZONE_HEAT, Zone
from ehubd.devices.channels import Channel, Output, Sensor, sensor, valve
from ehubd.devices.values import PlanPart, Series
from ehubd.errors import InputError
from ehubd.statement import Agent, Device, Floats, Store, Weights

HEAT_METER = Channel(
    "heat", "heat meter", "kW", metric="building_heat_watts", meaning="A building's metered heat."
)
SUPPLY = Channel("supply", "supply valve", "percent")
COOLING = Channel("cooling", "changeover signal", "state")
COOLED = "cooled zones"
"""The name of its one device in the statement of a building that cools."""

UNBOUNDED_C = 1e3
COOLED_ABOVE_MIN_K = 1.0
"""Plans cool no room to nearer its lower limit than this, lest a cool night bring the heating back."""
_STAND_IN = guessed_model({"": 1}, 1)
"""For a model that is left out, until the site, which knows the step, replaces it."""


class BuildingState(Section):
    """A building's state, in the terms of its model."""

    zones_c: Named[float]
    hidden_c: tuple[float, ...] = ()
    """In the model's order. If empty, they are taken to have settled."""
    disturbance_k: tuple[float, ...] = ()
    """An estimated rise a step for each state, zones first, added like the model's offset_k. Empty: none."""
    margin_k: Named[NonNegative] = Field(default_factory=dict)
    """By zone, how far inside its band a plan aims, for the doubt about its temperature."""


class BuildingSnapshot(BuildingState):
    """A building's state, and which of its zones the plan is to leave alone."""

    zones_c: Named[Celsius]
    uncontrolled_kw: Named[NonNegative] = Field(default_factory=dict)
    """Zones that the PLC controls, each with the heat it is expected to take in every step.

    Their heat is fixed at this value (even below min_heat_kw), is drawn from the hubs like any
    other, and their comfort carries no penalty.
    """
    leftover_price_per_kwh: NonNegative | None = None
    """Under `cost`, what heat is worth at the horizon's end. None: a cautious guess."""
    emitters: EmitterCurve | None = None
    """Under `cost`, how the zones' full heat follows the tank. None: as the site file says."""
    cooling: bool = False
    """Its pipes carry cold. `uncontrolled_kw` and `leftover_price_per_kwh` are then of cold."""
    dew_point_c: Celsius | None = None


class BuildingPlan(PlanPart):
    """What a building does. In every step its draws add up to its zones' heat."""

    zones_kw: Named[Series]
    draws_kw: Named[Series]
    zones_c: Named[Series] = Field(default_factory=dict)
    prices: Named[Series] = Field(default_factory=dict)
    """By hub, the agreed price of heat on the link, in units of the objective a kilowatt and step."""
    cooling: bool = False
    """The powers and prices are then of cold, and positive all the same."""


class Building(Section):
    """One consumer agent."""

    SHORTHANDS = (DEFAULTS, IDS)

    supplied_by: Annotated[tuple[Name, ...], BeforeValidator(listed), Field(min_length=1)]
    supply_valves: Named[PercentValve] = Field(default_factory=dict)
    """By hub, the share of the building's heat to take from it. Without them the plant decides."""
    heat_meter: PowerPoint | None = None
    rated_tank_c: Celsius | None = None
    """With no mixing valve, the tank temperature at which zones take their `max_heat_kw`."""
    changeover_state: NodeId | None = None
    """True while its pipes carry cold. It is needed only where its hub is in another owner's file."""
    dew_point: DewPoint = DewPoint()
    zones: Annotated[Named[Zone], Field(min_length=1)]
    model: BuildingModel = Field(default_factory=lambda: _STAND_IN)
    """Inline, or the path of a model file. Left out, it is the one that `identify` wrote, or else a guess."""

    @classmethod
    def written_out(cls, data: Mapping[str, Any]) -> Mapping[str, Any]:
        return with_defaults(data)

    @field_validator("model", mode="before")
    @classmethod
    def _from_file(cls, model: Any, info: ValidationInfo) -> Any:
        path = model["file"] if isinstance(model, dict) and set(model) == {"file"} else model
        if not isinstance(path, str):
            return model
        try:
            return load_model((info.context or {}).get("folder", Path()) / path)
        except InputError as error:
            raise ValueError(str(error)) from None

    @field_validator("model")
    @classmethod
    def _fits_zones(cls, model: BuildingModel, info: ValidationInfo) -> BuildingModel:
        zones = list(info.data.get("zones", ()))
        if zones and model.zone_count != len(zones):
            cause = f"has the shape for {model.zone_count} zones, but the building has {len(zones)}"
            raise Invalid(cause, "A")
        if not set(model.zones) & set(zones):
            return model
        if missing := [zone for zone in zones if zone not in model.zones]:
            raise Invalid(f"names some of the building's zones but not {missing[0]!r}", "zones")
        return model.in_order(zones)

    @model_validator(mode="after")
    def _links(self) -> Self:
        for index, hub in enumerate(self.supplied_by):
            if hub in self.supplied_by[:index]:
                raise Invalid(f"names {hub!r} twice", "supplied_by", index)
        if self.supply_valves and set(self.supply_valves) != set(self.supplied_by):
            raise Invalid("needs one valve for each hub in supplied_by, and no other", "supply_valves")
        return self

    @model_validator(mode="after")
    def _emitters_give_heat(self) -> Self:
        if self.rated_tank_c is not None and self.rated_tank_c < self.room_c + 2:
            raise Invalid(f"must be at least 2 K above the rooms' {self.room_c:g} °C", "rated_tank_c")
        return self

    @property
    def model_is_guessed(self) -> bool:
        return "model" not in self.model_fields_set

    def with_guessed_model(self, step_minutes: int) -> Self:
        """Return a copy whose model follows from its zones, and is no part of its document."""
        sizes_kw = {name: zone.max_heat_kw for name, zone in self.zones.items()}
        building = self.model_copy(update={"model": guessed_model(sizes_kw, step_minutes)})
        building.model_fields_set.discard("model")
        return building

    def with_model_from(self, path: Path, step_minutes: int) -> Self:
        """Return a copy with the model of a file, or raise InputError if that was fitted to another site."""
        model = load_model(path)
        if set(model.zones) != set(self.zones) or model.step_minutes != step_minutes:
            raise InputError("was fitted to other zones or another step; remove it, and fit again", file=path)
        return self.model_copy(update={"model": model.in_order(list(self.zones))})

    @property
    def room_c(self) -> float:
        """A typical temperature of its heated rooms."""
        return fmean(min(zone.min_c + 1, zone.max_c) for zone in self.zones.values())

    @property
    def stated_emitters(self) -> EmitterCurve | None:
        """Emitters whose heat follows the difference between tank and rooms, if the site file says so."""
        if self.rated_tank_c is None:
            return None
        return EmitterCurve(tank_c=self.rated_tank_c, share=1, per_k=1 / (self.rated_tank_c - self.room_c))

    @property
    def valved_hubs(self) -> tuple[str, ...]:
        """The hubs whose share can be commanded. In a file that names no valves, that is any of several."""
        unwired = len(self.supplied_by) > 1 and not any(zone.valve for zone in self.zones.values())
        return self.supplied_by if unwired else tuple(self.supply_valves)

    @property
    def needs_dew_point(self) -> bool:
        return any(zone.needs_dew_point for zone in self.zones.values())

    def sensors(self, name: str) -> list[Sensor]:
        found = [sensor(name, HEAT_METER, self.heat_meter)]
        found += (sensor(name, ZONE, zone.sensor, room) for room, zone in self.zones.items())
        if self.changeover_state:
            found.append(sensor(name, COOLING, self.changeover_state))
        return found + self.dew_point.sensors(name) * self.needs_dew_point

    def outputs(self, name: str) -> list[Output]:
        return [
            *(
                valve(name, ZONE_HEAT, room, zone.valve, zone.max_heat_kw, zone.max_cold_kw)
                for room, zone in self.zones.items()
            ),
            *(valve(name, SUPPLY, hub, self.supply_valves.get(hub), 100) for hub in self.valved_hubs),
        ]

    def seconds_per_k(self) -> list[float]:
        """Return for each zone the time of full heat whose greatest effect on it is a kelvin."""
        model, zones = self.model, len(self.zones)
        effect_k = np.array(model.B) * [zone.max_heat_kw for zone in self.zones.values()]
        peak_k = np.full(zones, 1e-9)
        for _ in range(math.ceil(360 / model.step_minutes)):
            peak_k, effect_k = np.maximum(peak_k, effect_k[:zones].diagonal()), model.A @ effect_k
        return [60 * model.step_minutes / k for k in peak_k.tolist()]

    def margins_k(self, now: BuildingSnapshot, weights: Weights) -> Floats:
        """Return how far inside its band each zone is to stay."""
        return np.array([max(weights.comfort_margin_k, now.margin_k.get(room, 0.0)) for room in self.zones])

    def idle_course_c(self, now: BuildingState, ambient_c: Series, irradiance_w_m2: Series) -> Floats:
        """Return, as (steps, zones), the temperatures after each step with every valve shut."""
        state, drifts = self._start_and_drift(now, ambient_c, irradiance_w_m2)
        transition, course = np.array(self.model.A), []
        for drift in drifts:
            state = transition @ state + drift
            course.append(state[: len(self.zones)])
        return np.array(course)

    def _start_and_drift(
        self, now: BuildingState, ambient_c: Series, irradiance_w_m2: Series
    ) -> tuple[Floats, Floats]:
        """Return the model's states, and as (steps, states) all that moves them but the zones' heat."""
        model, start = self.model, [now.zones_c[room] for room in self.zones]
        if model.hidden:
            start.extend(now.hidden_c or model.settled_hidden_c(start, ambient_c[0]))
        drift = (np.array(model.E) @ np.array([ambient_c, irradiance_w_m2])).T
        for constant in (model.offset_k, now.disturbance_k):
            drift = drift + (constant or 0.0)
        return np.array(start, float), drift

    def statement(self, name: str, now: BuildingSnapshot, horizon: Horizon, suppliers: int) -> Agent:
        """State the heat to each zone, and the temperatures that follow from it and the weather."""
        model, weights, steps = self.model, horizon.weights, horizon.weights.steps
        start, drift = self._start_and_drift(now, horizon.ambient_c, horizon.irradiance_w_m2)
        low, high = comfort_bands_c(
            self.zones.values(), horizon.time_zone, horizon.start, horizon.control.step, steps
        )
        inset = np.minimum(self.margins_k(now, weights), (high - low) / 2)
        released = [room in now.uncontrolled_kw for room in self.zones]
        store = Store(
            start=start,
            transition=np.array(model.A, float),
            gain=np.array(model.B, float),
            drift=drift,
            low=np.where(released, -UNBOUNDED_C, low + inset),
            high=np.where(released, UNBOUNDED_C, np.maximum(high - inset, low + inset)),
            weight=weights.comfort,
        )
        links = (HEAT,) * suppliers
        if now.cooling:
            return Agent(name, "buildings", {COOLED: self._cooled(store, low, now, weights)}, links)
        inputs = (
            zone.heat_input(now.uncontrolled_kw.get(room), weights) for room, zone in self.zones.items()
        )
        return Agent(name, "buildings", {"zones": Device(tuple(inputs), store)}, links)

    def valued(self, agent: Agent, now: BuildingSnapshot, weights: Weights) -> Agent:
        """Restate a heated building for `cost`, which forgives the sun and values the heat that is left."""
        if now.cooling:
            return agent
        zones = agent.devices["zones"]
        assert zones.store
        store = forgiving_the_sun(zones.store, self.model)
        store = valuing_leftover(store, self.model, now.leftover_price_per_kwh, weights)
        return replace(agent, devices={"zones": replace(zones, store=store)})

    def _cooled(self, heated: Store, min_c: Floats, now: BuildingSnapshot, weights: Weights) -> Device:
        """State each zone's cold, given the store as heat would move it and the bands' lower limits."""
        valued = valuing_leftover(heated, self.model, now.leftover_price_per_kwh or 0.0, weights)
        assert valued.linear is not None
        floor_c = np.minimum(min_c + COOLED_ABOVE_MIN_K, (heated.low + heated.high) / 2)
        store = replace(
            heated,
            gain=-heated.gain,
            low=np.where(heated.low > -UNBOUNDED_C, np.maximum(heated.low, floor_c), heated.low),
            # No neighbour is chilled for a zone that takes no cold.
            high=np.where([zone.max_cold_kw > 0 for zone in self.zones.values()], heated.high, UNBOUNDED_C),
            linear=-valued.linear,
            constant=-valued.constant,
        )
        inputs = (
            zone.cold_input(
                now.uncontrolled_kw.get(room), self._safe_shares(room, now, weights.steps), weights
            )
            for room, zone in self.zones.items()
        )
        return Device(tuple(inputs), store)

    def safe_share(self, room: str, room_c: float, dew_point_c: float | None) -> float:
        """Return the share of its full cold that keeps a zone dry. With no dew point known, that is none."""
        if not self.zones[room].needs_dew_point:
            return 1.0
        return 0.0 if dew_point_c is None else self.dew_point.safe_share(room_c, dew_point_c)

    def _safe_shares(self, room: str, now: BuildingSnapshot, steps: int) -> Floats:
        """Return that for each step. After the first, a room that needs cold is at its upper limit."""
        room_c = now.zones_c[room]
        shares = np.full(steps, self.safe_share(room, max(room_c, self.zones[room].max_c), now.dew_point_c))
        shares[0] = self.safe_share(room, room_c, now.dew_point_c)
        return shares

    def state_problems(self, plan: BuildingPlan, now: BuildingSnapshot) -> Iterator[str]:
        """Yield each way in which a plan that is within the zones' ranges does not fit the present."""
        if plan.cooling != now.cooling:
            yield (
                "is cooled although it is to be heated"
                if plan.cooling
                else "is heated although it is to be cooled"
            )
        for room, zone in self.zones.items() if now.cooling else ():
            safe_kw = zone.max_cold_kw * self._safe_shares(room, now, len(plan.zones_kw[room]))
            if room not in now.uncontrolled_kw and (plan.zones_kw[room] > safe_kw + TOLERANCE_KW).any():
                yield f"zone {room}: takes more cold than the dew point allows"

    def limit_problems(self, plan: BuildingPlan, fixed_kw: Mapping[str, float], steps: int) -> Iterator[str]:
        """Yield each way in which a plan is beyond the zones. `fixed_kw` is for those under the PLC."""
        if plan.zones_kw.keys() != self.zones.keys() or plan.draws_kw.keys() != set(self.supplied_by):
            yield "has other zones or hubs than in the site file"
            return
        found: list[str] = []
        for room, zone in self.zones.items():
            least = 0 if room in fixed_kw or plan.cooling else zone.min_heat_kw
            most = max(zone.max_cold_kw if plan.cooling else zone.max_heat_kw, fixed_kw.get(room, 0))
            found += power_problems(f"zone {room}", plan.zones_kw[room], least, most, steps)
        for hub, draw_kw in plan.draws_kw.items():
            found += power_problems(f"draw from {hub}", draw_kw, 0, np.inf, steps)
        yield from found
        if not found:
            drawn_kw, taken_kw = (np.sum(list(kw.values()), axis=0) for kw in (plan.draws_kw, plan.zones_kw))
            if np.abs(drawn_kw - taken_kw).max() > 10 * TOLERANCE_KW:
                yield "draws other heat than its zones take"
