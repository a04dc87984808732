"""Under `objective: cost`, people come before a tank's band."""

import time

import numpy as np
import pytest

from bench.random_sites import Recipe, random_case
from ehubd.model.snapshot import Snapshot
from ehubd.planning import plan
from ehubd.planning.verify import problems

STEPS = 12


def overloaded(recipe, seed, **hubs):
    """Return a case in which each named hub has this uncontrolled demand, in kW, and an empty tank."""
    site, snapshot = random_case(recipe, seed)
    document = snapshot.model_dump()
    for name, demand_kw in hubs.items():
        document["hubs"][name.replace("_", "-")] |= {"tank_c": 28, "demand_kw": [demand_kw] * recipe.steps}
    for building in document["buildings"].values():
        building["zones_c"] = dict.fromkeys(building["zones_c"], 23)
    return site, Snapshot.model_validate(document)


def rooms_c(result):
    return np.array([path for building in result.buildings.values() for path in building.zones_c.values()])


@pytest.mark.parametrize("strategy", ["distributed", "centralized"])
@pytest.mark.parametrize("seed", range(6))
def test_rooms_are_as_warm_as_with_free_heat_and_the_machines_give_all(strategy, seed):
    scale, tank_scale = [0.05, 0.3, 1][seed % 3], [0.1, 1][seed % 2]
    recipe = Recipe(2, 3, (1, 3), "cold", STEPS, 30, "cost", scale, tank_scale, floors=seed > 3)
    site, snapshot = overloaded(recipe, seed, hub_1=70 * scale, hub_2=200 * scale)
    result = plan(site, snapshot, strategy=strategy, deadline=time.monotonic() + 20)
    assert problems(site, snapshot, result) == []
    assert result.converged
    free_c = np.minimum(rooms_c(plan(site, snapshot, strategy="decentralized")), 23)
    assert (free_c - rooms_c(result))[:, : STEPS // 2].max() < 0.1
    for hub in result.hubs.values():
        assert hub.heat_pump_kw == pytest.approx([12.8 * scale] * STEPS)
        assert hub.boiler_kw == pytest.approx([20 * scale] * STEPS)


@pytest.mark.parametrize("strategy", ["distributed", "centralized", "decentralized"])
def test_the_tank_is_filled_ahead_of_an_overload(strategy):
    site, snapshot = overloaded(Recipe(1, 1, season="cold", steps=STEPS, objective="cost"), 0, hub_1=0)
    hub = snapshot.hubs["hub-1"].model_copy(update={"demand_kw": (55.0,) * 3 + (120.0,) * (STEPS - 3)})
    result = plan(site, snapshot.model_copy(update={"hubs": {"hub-1": hub}}), strategy=strategy)
    assert min(result.hubs["hub-1"].tank_c[:3]) > 28
    assert result.hubs["hub-1"].boiler_kw == pytest.approx([20] * STEPS)


@pytest.mark.parametrize("other_kw", [20, 68])
def test_a_building_on_two_hubs_draws_on_the_one_that_is_better_off(other_kw):
    recipe = Recipe(2, 2, season="cold", steps=STEPS, objective="cost")
    site, snapshot = overloaded(recipe, 0, hub_1=200, hub_2=other_kw)
    draws_kw = plan(site, snapshot).buildings["building-1"].draws_kw
    assert sum(draws_kw["hub-1"]) < 0.2 * sum(draws_kw["hub-2"])
