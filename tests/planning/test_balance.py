"""A building draws what its zones take, however awkward its model and whatever the solver does."""

import numpy as np
import pytest

from bench.random_sites import Recipe, random_case
from ehubd.model.snapshot import Snapshot
from ehubd.planning import plan
from ehubd.planning.solvers import active_set, choice
from ehubd.planning.verify import problems

QUICK = {"paper": {"min_iterations": 5, "max_relaxed_iterations": 10, "max_iterations": 20}}


def awkward_case(seed):
    """Return a building such as a poor fit gives: hidden floors, zones of any size, heaters that act alike.

    Some rooms are pushed far out of their bands, so that comfort dwarfs every other cost.
    """
    random = np.random.default_rng([seed, 2])
    objective = "cost" if seed % 4 else "quadratic"
    recipe = Recipe(1 + seed % 2, 1, (2, 3, 4), steps=12, objective=objective, floors=True, outside_k=2)
    site, snapshot = random_case(recipe, seed)
    building = site.buildings["building-1"]
    count = len(building.zones)
    sizes, alike = 10 ** random.uniform(-2, 1, count), random.choice([0, 0.5, 1 - 1e-6])
    gain = np.array(building.model.B) @ ((1 - alike) * np.eye(count) + alike / count) / sizes
    gain *= 10 ** random.uniform(-1, 1.5, count)
    zones = {name: {"max_heat_kw": kw} for name, kw in zip(building.zones, sizes.tolist(), strict=True)}
    changes = {"zones": zones, "model": {"B": gain.tolist()}}
    site = site.changed({"control": QUICK, "buildings": {"building-1": changes}})
    document = snapshot.model_dump()
    pushes_k = random.normal(0, 1.5, count) * random.integers(2, size=count)
    document["buildings"]["building-1"]["disturbance_k"] = [*pushes_k.tolist(), *[0] * count]
    return site, Snapshot.model_validate(document)


def imbalance_kw(result):
    (building,) = result.buildings.values()
    return np.abs(np.sum([*building.draws_kw.values()], 0) - np.sum([*building.zones_kw.values()], 0)).max()


@pytest.mark.parametrize("strategy", ["distributed", "paper", "centralized", "decentralized"])
@pytest.mark.parametrize("seed", range(8))
def test_awkward_models_get_balanced_plans(seed, strategy):
    site, snapshot = awkward_case(seed)
    site = site.changed({"control": {"centralized": {"gap": 0.5}, "budget_seconds": 2}})
    result = plan(site, snapshot, strategy=strategy)
    assert problems(site, snapshot, result) == []
    assert imbalance_kw(result) < 1e-4


@pytest.mark.parametrize("seed", range(20))
def test_the_libraries_alone_solve_awkward_models_as_well(seed, monkeypatch):
    site, snapshot = awkward_case(seed)
    usual = plan(site, snapshot, strategy="decentralized")
    monkeypatch.setattr(active_set, "MOST_GUESSES", 0)
    assert usual.cost == pytest.approx(plan(site, snapshot, strategy="decentralized").cost, rel=1e-5)


@pytest.mark.parametrize("strategy", ["distributed", "paper", "decentralized"])
def test_a_solver_that_stops_early_still_gives_a_balanced_plan(strategy, monkeypatch):
    monkeypatch.setattr(active_set, "MOST_GUESSES", 1)
    monkeypatch.setattr(choice, "PIQP_FIRST", ())
    monkeypatch.setattr(choice, "OSQP_FIRST", ())
    site, snapshot = awkward_case(1)
    assert imbalance_kw(plan(site, snapshot, strategy=strategy)) < 1e-4
