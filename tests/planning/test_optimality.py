"""Random small sites against SCIP's proofs, and the schedule search against trying every schedule."""

import itertools
import math

import numpy as np
import pytest

from bench.planning_cases import programme_of
from bench.random_sites import Recipe, random_case, small_recipe
from ehubd.planning import plan
from ehubd.planning.agents.local import Local
from ehubd.planning.agents.statements import state_agents
from ehubd.planning.protocol import Link
from ehubd.planning.solvers.scip import solve_exactly
from ehubd.planning.solvers.sparse import Status
from ehubd.planning.solvers.staged import Variables
from ehubd.planning.verify import problems

NO_HEURISTICS = {f"heuristics/{name}/freq": -1 for name in ("mpec", "nlpdiving", "multistart", "undercover")}


@pytest.mark.parametrize(("seed", "min_heat"), [(seed, seed % 3 == 0) for seed in range(24)])
def test_distributed_matches_the_proved_optimum(seed, min_heat):
    site, snapshot = random_case(small_recipe(seed, min_heat), seed)
    outcome = solve_exactly(programme_of(site, snapshot), math.inf, 1e-5, parameters=NO_HEURISTICS)
    result = plan(site, snapshot)
    assert outcome.status is Status.OPTIMAL
    assert problems(site, snapshot, result) == []
    assert outcome.bound - 1e-3 <= result.cost <= 1.005 * outcome.bound + 0.002


def test_a_zone_and_a_hub_that_must_switch_together_are_found():
    site, snapshot = random_case(small_recipe(506, min_heat=True), 506)
    assert plan(site, snapshot).cost < 1.01 * plan(site, snapshot, strategy="centralized").bound


@pytest.mark.parametrize("seed", range(6))
def test_a_lone_hub_finds_the_best_of_all_schedules(seed):
    recipe = Recipe(1, 0, season=["spring", "mild"][seed % 2], steps=8, run_times=True)
    site, snapshot = random_case(recipe, seed)
    (hub,) = state_agents(site, snapshot)
    schedules = np.array(list(itertools.product([False, True], repeat=8)))
    allowed = np.array([on for on in schedules if (hub.inputs[0].switch.hold(on) == on).all()])
    local, zero = Local([hub] * len(allowed), links=1), np.zeros((len(allowed), 1, 8))
    local.binary_steps = 8
    on = np.stack([allowed, np.ones_like(allowed)], axis=1)
    best = local.solve(Variables(zero + 1, zero, zero, zero), on).cost.min()
    assert plan(site, snapshot).cost == pytest.approx(best, rel=1e-3)
    assert plan(site, snapshot, strategy="centralized").cost == pytest.approx(best, rel=2e-4)


@pytest.mark.parametrize("seed", range(6))
def test_papers_semi_relaxed_hub_problem_is_solved_to_a_tenth_of_a_percent(seed):
    (hub,) = state_agents(
        *random_case(Recipe(1, 0, season=["spring", "mild"][seed % 2], steps=12), seed),
        [Link("hub-1", "any")],
    )
    on = np.ones((64, 2, 12), bool)
    on[:, 0, :6] = list(itertools.product([False, True], repeat=6))
    local, zero = Local([hub] * 64, links=1), np.zeros((64, 1, 12))
    links = Variables(zero + 0.16, zero - np.random.default_rng(seed).uniform(0.5, 2, 12), zero, zero + 1e6)
    relaxed = local.solve(links, on)
    local.binary_steps = 6
    every = local.solve(links, on)
    improved = local.improve(links, every, relaxed.states)
    best = local.value(links, every).argmin()
    assert local.value(links, improved).max() < local.value(links, every)[best] + 1e-3 * every.cost[best]


def test_centralized_improves_on_a_poor_incumbent(monkeypatch):
    site, snapshot = random_case(Recipe(1, 1, zones=(1,), season="spring", steps=8, run_times=True), 3)
    good = plan(site, snapshot)
    monkeypatch.setattr(Local, "improve", lambda self, links, solution, guess: solution)
    assert plan(site, snapshot).cost > 1.01 * good.cost
    result = plan(site, snapshot, strategy="centralized")
    assert result.cost == pytest.approx(good.cost, rel=1e-3)
    assert problems(site, snapshot, result) == []
