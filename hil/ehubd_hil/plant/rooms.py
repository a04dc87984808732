"""Rooms with floor heating: a fast air node on a slow floor, with sun, people and neighbours."""

import numpy as np

from ehubd.devices.buildings.building import Building
from ehubd.site import Site
from ehubd_hil.plant.arrays import Floats, floats, generator
from ehubd_hil.plant.layout import Layout

AIR_SHARE = 0.2
"""Of a room's heat capacity: air, furniture and light walls. The floor holds the rest."""
# Conductances, as multiples of the room's loss to ambient.
FLOOR_CONDUCTANCE = 10.0
NEIGHBOUR_CONDUCTANCE = 0.25
WINDOW_CONDUCTANCE = 2.0
OCCUPANT_RISE_K = 3.0
"""What people and appliances would add in the end: about 100 W in a room with 1 kW of heating."""
BLINDS_PASS = 0.3
"""The share of the sun that comes in once a room is 1 K above its band."""
TYPICAL = (34.0, 55.0, 22.0)
"""Full-heat rise in K, time constant in hours and sun rise in K, where a model has no steady state."""


def _scale_of_model(building: Building) -> tuple[Floats, float, Floats]:
    """Return what the model says of each zone's full-heat rise, the time constant and each sun rise."""
    model, count = building.model, len(building.zones)
    radius = float(np.abs(np.linalg.eigvals(model.A)).max())
    if radius > 1 - 1e-6:
        return np.full(count, TYPICAL[0]), TYPICAL[1], np.full(count, TYPICAL[2])
    heat = np.array(model.B) @ floats(zone.max_heat_kw for zone in building.zones.values())
    inputs = np.column_stack([heat, 1000 * np.array(model.E)[:, 1]])
    rise_k, sun_k = np.linalg.solve(np.eye(len(model.A)) - model.A, inputs)[:count].T
    hours = -model.step_minutes / 60 / np.log(max(radius, 1e-6))
    return np.clip(rise_k, 5, 200), float(np.clip(hours, 5, 500)), np.clip(sun_k, 0, 100)


def _parameters(site: Site, name: str, seed: int) -> Floats:
    """Return, as rows, each zone's loss, capacity, window area and real heating power."""
    building, pinned = site.buildings[name], site.emulator
    rise_k, hours, sun_k = _scale_of_model(building)
    rated_kw = floats(zone.max_heat_kw for zone in building.zones.values())
    size_kw = np.where(rated_kw > 0, rated_kw, rated_kw.mean() or 1.0)  # an unheated room has walls too
    loss_kw_per_k = size_kw / (pinned.full_heat_rise_k or rise_k)
    window = loss_kw_per_k * (sun_k if pinned.sun_rise_k is None else pinned.sun_rise_k) / 1000
    capacity_kwh_per_k = loss_kw_per_k * (pinned.time_constant_hours or hours)
    errors = generator(seed, "rooms", name).uniform(-1, 1, (4, len(rated_kw)))
    spread = np.array([[0.12], [0.2], [0.3], [0.06]])
    return np.asarray(np.array([loss_kw_per_k, capacity_kwh_per_k, window, rated_kw]) * (1 + spread * errors))


class Rooms:
    """Every zone of a site at once. Neighbours in the file share a wall."""

    def __init__(self, site: Site, layout: Layout, seed: int) -> None:
        columns = [np.zeros((4, 0)), *(_parameters(site, name, seed) for name in site.buildings)]
        self._loss, capacity, self._window, self.full_heat_kw = np.hstack(columns)
        self._air_capacity, self._floor_capacity = AIR_SHARE * capacity, (1 - AIR_SHARE) * capacity
        same_building = np.diff(layout.building_of_zone) == 0
        self._wall = NEIGHBOUR_CONDUCTANCE * np.minimum(self._loss[1:], self._loss[:-1]) * same_building
        self._floor = FLOOR_CONDUCTANCE * self._loss
        self._occupant_kw = OCCUPANT_RISE_K * self._loss
        self.air_c = np.zeros(len(layout.zones))
        self.floor_c = np.zeros(len(layout.zones))
        self.window_open = np.zeros(len(layout.zones))
        """From 0, shut, to 1, wide open."""

    @property
    def stored_kwh(self) -> Floats:
        """The heat in each zone's air and floor, counted from 0 °C."""
        return np.asarray(self._air_capacity * self.air_c + self._floor_capacity * self.floor_c)

    def settle(self, air_c: Floats, ambient_c: float) -> None:
        """Put the air at given temperatures, and the floors where they would hold it there."""
        self.air_c = air_c.copy()
        self.floor_c = air_c + np.maximum(air_c - ambient_c - OCCUPANT_RISE_K / 2, 0) / FLOOR_CONDUCTANCE

    def step(
        self,
        hours: float,
        heat_kw: Floats,
        ambient_c: float,
        facade_w_m2: Floats,
        occupancy: Floats,
        max_c: Floats,
    ) -> None:
        """Advance by at most a minute, which is short beside the air's time constant."""
        air_c = self.air_c
        shade = np.minimum(np.maximum(air_c - max_c, 0), 1)
        half_sun_kw = 0.5 * self._window * facade_w_m2 * (1 - (1 - BLINDS_PASS) * shade)
        rising_kw = self._floor * (self.floor_c - air_c)
        lost_kw = self._loss * (1 + WINDOW_CONDUCTANCE * self.window_open) * (air_c - ambient_c)
        air_kw = rising_kw + half_sun_kw + self._occupant_kw * occupancy - lost_kw
        through_wall_kw = self._wall * (air_c[1:] - air_c[:-1])
        air_kw[:-1] += through_wall_kw
        air_kw[1:] -= through_wall_kw
        self.air_c = air_c + hours * air_kw / self._air_capacity
        self.floor_c = self.floor_c + hours * (heat_kw + half_sun_kw - rising_kw) / self._floor_capacity
