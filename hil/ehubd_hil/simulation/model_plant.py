"""The controller's own model as the plant, with exact states and perfect forecasts, as in the paper.

It is frozen at the paper's shape: each hub has one tank and one demand.
"""

from datetime import timedelta

import numpy as np
from scipy.sparse import block_diag

from ehubd.devices.buildings.building import BuildingState
from ehubd.model.arrays import Array
from ehubd.model.assembly import Known, assemble_snapshot
from ehubd.model.plan import Plan
from ehubd.model.snapshot import Snapshot
from ehubd.model.state import State
from ehubd.site import Site
from ehubd_hil.plant import Recording, World
from ehubd_hil.plant.arrays import floats, generator
from ehubd_hil.plant.hubs import Hubs
from ehubd_hil.plant.layout import Layout
from ehubd_hil.plant.recording import Recorder
from ehubd_hil.plant.settings import STANDARD, PlcSettings
from ehubd_hil.plant.standard import StandardControl
from ehubd_hil.plant.world import DAY, MINUTES
from ehubd_hil.simulation.model_tracking import ModelTracking
from ehubd_hil.simulation.scenario import RECORD_SECONDS, Scenario
from ehubd_hil.simulation.truth import Truth

START_OUTSIDE_K = 2.0
"""As in the paper, every tank and room starts outside its band, by up to this much."""


class _Buildings:
    """Every building's model in one. Within a step the state moves in a straight line."""

    def __init__(self, site: Site, zones_c: Array, ambient_c: float) -> None:
        self._site = site
        models = [building.model for building in site.buildings.values()]
        self._a, self._b = (
            block_diag([np.zeros((0, 0)), *(np.array(getattr(model, key)) for model in models)], "csr")
            for key in "AB"
        )
        self._e = np.array([row for model in models for row in model.E]).reshape(-1, 2)
        self._offset_k = floats(k for model in models for k in model.offset_k or [0] * len(model.A))
        self._kwh_per_k = floats(kwh for model in models for kwh in model.stored_kwh_per_k())
        self._is_zone = np.array(
            [i < model.zone_count for model in models for i in range(len(model.A))], bool
        )
        parts = np.split(zones_c, np.cumsum([model.zone_count for model in models], dtype=int))
        self._state_c = floats(
            value
            for model, part in zip(models, parts, strict=False)
            for value in (*part, *(model.settled_hidden_c(part, ambient_c) if model.hidden else ()))
        )

    @property
    def zones_c(self) -> Array:
        return np.asarray(self._state_c[self._is_zone])

    @property
    def stored_kwh(self) -> float:
        return float(self._kwh_per_k @ self._state_c)

    def drift_k(self, ambient_c: float, irradiance_w_m2: float) -> Array:
        """Return each state's rise over the coming step, without heat."""
        weather_k = self._e @ (ambient_c, irradiance_w_m2)
        return np.asarray(self._a @ self._state_c - self._state_c + weather_k + self._offset_k)

    def move(self, share: float, drift_k: Array, heat_kw: Array) -> None:
        self._state_c = self._state_c + share * (drift_k + self._b @ heat_kw)

    def states(self) -> dict[str, BuildingState]:
        values = iter(self._state_c.tolist())
        return {
            name: BuildingState(
                zones_c={zone: next(values) for zone in building.zones},
                hidden_c=tuple(next(values) for _ in building.model.hidden),
            )
            for name, building in self._site.buildings.items()
        }


class ModelPlant:
    """Follows the site's models exactly. It moves by minutes, so that thermostats can run it too."""

    def __init__(self, site: Site, scenario: Scenario, settings: PlcSettings = STANDARD) -> None:
        self._site, self._truth, self._world = site, Truth(site, scenario), World(site, scenario.seed)
        self._now = self._truth.start
        self._hubs = hubs = Hubs(
            site.changed({"emulator": {"defrost_minutes": 0}}), scenario.seed
        )  # for its switching
        self._layout = layout = Layout(site, hubs.named)
        self._standard = StandardControl(site, layout, hubs, settings)
        self._recorder = Recorder(site, layout, hubs, RECORD_SECONDS)
        self._tracking = None if site.control.as_published else ModelTracking(site, hubs)
        self._day_number: int | None = None

        tanks = hubs.tanks.group.devices
        self._machines = [
            (one.hub, kind.group.devices[n]) for one, (kind, n) in zip(hubs.named, hubs.machines, strict=True)
        ]
        self._hub_of_machine = np.concatenate([kind.tank for kind in hubs.kinds])
        self._hub_of_link = np.array([layout.hubs.index(hub) for _, hub in layout.links], int)
        self._capacity = floats(tank.capacity_kwh_per_k for tank in tanks)
        self._loss = floats(tank.loss_kw_per_k for tank in tanks)
        self._surroundings_c = floats(tank.surroundings_c for tank in tanks)
        self._empty_c = floats(min(tank.surroundings_c, tank.hard_limits_c[0]) for tank in tanks)
        self._max_heat_kw = floats(zone.max_heat_kw for zone in layout.zone_settings)

        random = generator(scenario.seed, "start")
        hubs.tanks.water_c = _outside(random, hubs.tanks.min_c, hubs.tanks.max_c)
        min_c, max_c, _ = self._room_targets_c(self._now.timestamp())
        self._buildings = _Buildings(site, _outside(random, min_c, max_c), self._truth.ambient_c[0])
        self._first_stored_kwh = self._stored_kwh()

    def snapshot(self) -> Snapshot:
        tanks = self._hubs.tanks
        subjects = (
            tank.subject(hub) for hub, tank in zip(self._layout.hubs, tanks.group.devices, strict=True)
        )
        tanks_c = dict(zip(subjects, tanks.water_c.tolist(), strict=True))
        state, known = State(time=self._now, tanks_c=tanks_c, buildings=self._buildings.states()), []
        for (hub, machine), (kind, index) in zip(self._machines, self._hubs.machines, strict=True):
            seconds = kind.seconds_since_switch[index]
            minutes = None if np.isinf(seconds) else round(seconds / 60, 6)
            known.append(Known(hub, machine.name, {"on": bool(kind.running[index]), "minutes": minutes}))
        return assemble_snapshot(self._site, state, self._truth.future(self._now), known)

    def follow(self, plan: Plan | None) -> None:
        step, minutes = self._truth.step_at(self._now), self._site.control.step_minutes
        drift_k = self._buildings.drift_k(self._truth.ambient_c[step], self._truth.irradiance_w_m2[step])
        sources = (self._truth.by_key.get(machine.source_key(hub) or "") for hub, machine in self._machines)
        rated = floats(
            float(machine.heat_per_kw_at((self._truth.ambient_c if source_c is None else source_c)[step]))
            for (_, machine), source_c in zip(self._machines, sources, strict=True)
        )
        planned = None if plan is None else self._commands(plan)
        for minute in range(minutes):
            seconds, tracking = self._now.timestamp() + 60 * minute, self._tracking
            if tracking and plan and planned is not None:
                planned[self._layout.machine_part] = tracking.powers_kw(plan, seconds)
            self._minute(seconds, step, planned, drift_k, tracking.heat_per_kw(rated) if tracking else rated)
        self._now += timedelta(minutes=minutes)

    def recording(self) -> Recording:
        return self._recorder.recording(self._stored_kwh() - self._first_stored_kwh)

    def _stored_kwh(self) -> float:
        return self._buildings.stored_kwh + float(self._capacity @ self._hubs.tanks.water_c)

    def _room_targets_c(self, seconds: float) -> tuple[Array, Array, Array]:
        """Return each room's band, and its thermostat's setpoint."""
        if (number := int(seconds // DAY)) != self._day_number:
            self._day_number, self._day = number, self._world.day(number)
            self._setpoints_c = self._standard.setpoints_c(self._day)
        minute = int(seconds // 60) % MINUTES
        return self._day.min_c[minute], self._day.max_c[minute], self._setpoints_c[minute]

    def _commands(self, plan: Plan) -> Array:
        """Return a plan's first step as the PLC would: openings, supply shares and electric powers."""
        layout = self._layout
        heat_kw = floats(plan.buildings[name].zones_kw[zone][0] for name, zone in layout.zones)
        draws_kw = floats(plan.buildings[name].draws_kw[hub][0] for name, hub in layout.links)
        totals_kw = np.bincount(layout.building_of_link, draws_kw)[layout.building_of_link]
        return np.concatenate(
            [
                heat_kw / np.maximum(self._max_heat_kw, 1e-12),
                draws_kw / np.maximum(totals_kw, 1e-12),
                [plan.hubs[hub].of(machine).electric_kw[0] for hub, machine in self._machines],
            ]
        )

    def _move_tanks(self, in_kw: Array, wanted_kw: Array) -> Array:
        """Advance the tanks by a minute, and return the share of the wanted heat that each could give."""
        hubs = self._hubs
        net_kw = in_kw - self._loss * (hubs.tanks.water_c - self._surroundings_c)
        available_kw = np.maximum(net_kw + 60 * self._capacity * (hubs.tanks.water_c - self._empty_c), 0)
        served = np.divide(available_kw, wanted_kw, out=np.ones_like(net_kw), where=wanted_kw > available_kw)
        hubs.tanks.water_c = hubs.tanks.water_c + (net_kw - served * wanted_kw) / 60 / self._capacity
        return np.asarray(served)

    def _minute(
        self, seconds: float, step: int, planned: Array | None, drift_k: Array, heat_per_kw: Array
    ) -> None:
        layout, hubs, truth, recorder = self._layout, self._hubs, self._truth, self._recorder
        min_c, max_c, setpoint_c = self._room_targets_c(seconds)
        if (target := planned) is None:
            local_hour = self._day.local_hour[int(seconds // 60) % MINUTES]
            target = self._standard.commands(self._buildings.zones_c, setpoint_c, seconds, local_hour)
        recorder.add_valves(target[layout.zone_part])
        for machine, on, after_seconds in hubs.switch(target[layout.machine_part], seconds):
            recorder.add_switch(seconds, machine, on, after_seconds, planned is not None)
        hubs.age(60)

        heat_kw = target[layout.zone_part] * self._max_heat_kw
        draws_kw = layout.per_building(heat_kw)[layout.building_of_link] * target[layout.link_part]
        out_kw = truth.demand_kw[step] + np.bincount(self._hub_of_link, draws_kw, len(layout.hubs))
        machines_kw = hubs.electric_kw
        in_kw = np.bincount(self._hub_of_machine, heat_per_kw * machines_kw, len(layout.hubs)).astype(float)
        served = self._move_tanks(in_kw, out_kw)
        missing_kw = draws_kw * (1 - served[self._hub_of_link])
        wanted_kw = np.maximum(layout.per_building(heat_kw), 1e-12)
        lacking = np.bincount(layout.building_of_link, missing_kw, len(wanted_kw)) / wanted_kw
        heat_kw, draws_kw = heat_kw * (1 - lacking[layout.building_of_zone]), draws_kw - missing_kw
        self._buildings.move(1 / self._site.control.step_minutes, drift_k, heat_kw)

        electric_kw, price = float(machines_kw.sum()), truth.price_per_kwh[step]
        recorder.peak_electric_kw = max(recorder.peak_electric_kw, electric_kw)
        scalars = (truth.ambient_c[step], truth.irradiance_w_m2[step], price, price * electric_kw)
        by_zone = (self._buildings.zones_c, min_c, max_c, heat_kw)
        by_hub = (hubs.tanks.water_c, hubs.tanks.min_c, hubs.tanks.max_c, truth.demand_kw[step] * served)
        external = np.full(len(target), planned is not None)
        recorder.add(
            seconds, 60, np.concatenate([scalars, *by_zone, *by_hub, machines_kw, draws_kw, external])
        )


def _outside(random: np.random.Generator, min_c: Array, max_c: Array) -> Array:
    beyond_k = random.uniform(-START_OUTSIDE_K, START_OUTSIDE_K, len(min_c))
    return np.where(beyond_k < 0, min_c, max_c) + beyond_k
