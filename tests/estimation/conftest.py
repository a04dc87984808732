from datetime import timedelta

import numpy as np
import pytest
from scipy.linalg import expm

from ehubd.estimation.identification.records import Records


def simulate(zones=1, days=9, minutes=60, slab=True, wall=0.0, seed=0, cools_from_hour=np.inf):
    """Return records of rooms that lose 0.05 kW/K and store 3 kWh/K, heated in random spells."""
    rng, count = np.random.default_rng(seed), days * 1440 // minutes
    hours = np.arange(count) * minutes / 60
    ambient_c = 3 + 4 * np.sin(hours * np.pi / 12) + 3 * np.sin(hours / 20) + 25 * (hours >= cools_from_hour)
    sun = np.maximum(0, np.sin(hours * np.pi / 12)) * rng.uniform(50, 400, days)[(hours // 24).astype(int)]
    heat_kw = 1.6 * rng.integers(0, 2, (days * 6, zones))[(hours // 4).astype(int)]
    heat_kw[hours >= cools_from_hour] *= -1
    air, floor, floor_kw_per_k = (0.6, 2.4, 0.4) if slab else (3.0, 1e-4, 10.0)
    one, walls = np.eye(zones), wall * (np.ones((zones, zones)) - zones * np.eye(zones))
    rates = np.zeros((3 * zones + 2, 3 * zones + 2))
    weather = np.tile([0.05, 0.001], (zones, 1))
    rates[:zones] = (
        np.hstack([walls - (0.05 + floor_kw_per_k) * one, floor_kw_per_k * one, 0 * one, weather]) / air
    )
    rates[zones : 2 * zones] = (
        np.hstack([floor_kw_per_k * one, -floor_kw_per_k * one, one, 0 * weather]) / floor
    )
    step, state, zones_c = expm(rates * minutes / 60)[: 2 * zones], np.full(2 * zones, 21.0), []
    for inputs in np.column_stack([heat_kw, ambient_c, sun]):
        zones_c.append(state[:zones] + rng.normal(0, 0.03, zones))
        state = step @ np.append(state, inputs)
    names, times = tuple(f"room {n}" for n in range(zones)), 1_704_067_200 + 3600 * hours
    weather = np.column_stack([ambient_c, sun])
    return Records(names, timedelta(minutes=minutes), times, np.array(zones_c), heat_kw, weather)


@pytest.fixture(scope="session")
def rooms():
    return simulate
