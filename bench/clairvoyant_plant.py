"""The emulator's true plant as a linear model over one step, found by probing copies of its parts."""

from copy import deepcopy
from typing import NamedTuple

import numpy as np

from ehubd_hil.plant import Plant
from ehubd_hil.plant.arrays import Floats
from ehubd_hil.plant.machines import Surroundings

FOREVER_SECONDS = 1e9
"""Over so long a run, a heat pump's warm-up does not count."""


class Linear(NamedTuple):
    """next state = transition @ state + gain @ heat + drift, with no weather and nobody at home.

    A state is each room's air, each floor and each tank, in °C. Heat is in kW, into each floor and each tank.
    """

    transition: Floats
    gain: Floats
    drift: Floats
    kwh_per_k: Floats
    """The heat capacity of each state."""


def state_of(plant: Plant) -> Floats:
    """Return the true temperatures of air, floors and tanks."""
    return np.concatenate([plant.rooms.air_c, plant.rooms.floor_c, plant.hubs.tanks.water_c])


def linear_model(plant: Plant, minutes: int) -> Linear:
    """Return what rooms and tanks do in a step of so many minutes."""
    rooms, tanks = deepcopy(plant.rooms), deepcopy(plant.hubs.tanks)
    zones, states = len(rooms.air_c), len(state_of(plant))
    none, no_limit_c = np.zeros(zones), np.full(zones, np.inf)

    def respond(probe: Floats) -> Floats:
        """Return the heat stored in a state, and then the state after a step."""
        rooms.air_c, rooms.floor_c, tanks.water_c, room_kw, tank_kw = np.split(
            probe, [zones, 2 * zones, states, states + zones]
        )
        stored_kwh = np.sum(rooms.stored_kwh) + np.sum(tanks.stored_kwh)
        for _ in range(minutes):
            rooms.step(1 / 60, room_kw, 0.0, none, none, no_limit_c)
            tanks.step(60, tank_kw)
        return np.concatenate([[stored_kwh], rooms.air_c, rooms.floor_c, tanks.water_c])

    probes = np.eye(2 * states - zones)
    at_rest = respond(0 * probes[0])
    slopes = np.transpose([respond(probe) - at_rest for probe in probes])
    return Linear(slopes[1:, :states], slopes[1:, states:], at_rest[1:], slopes[0, :states])


def true_cop(plant: Plant, tank_c: Floats, ambient_c: Floats, source_c: Floats) -> Floats:
    """Return the COP at a temperature for each tank, with a row for each pair of surroundings."""
    pumps = deepcopy(plant.hubs.heat_pumps)
    pumps.tanks.water_c, pumps.electric_kw = tank_c, np.ones_like(tank_c)
    pairs = zip(ambient_c.tolist(), source_c.tolist(), strict=True)
    return np.array([pumps.heat_kw(FOREVER_SECONDS, Surroundings(*pair)) for pair in pairs])
