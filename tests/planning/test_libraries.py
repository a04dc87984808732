"""Agents on OSQP and SCIP alone: by choice, and after a plan that fails its check."""

import numpy as np
import pytest

from bench.random_sites import Recipe, random_case
from ehubd.planning import plan
from ehubd.planning.agents import local
from ehubd.planning.solvers.active_set import ActiveSet
from ehubd.planning.verify import problems

LIBRARIES = {"control": {"solver": "libraries"}}


def small_case(objective="quadratic"):
    recipe = Recipe(1, 1, (2,), "spring", steps=6, objective=objective, run_times=True)
    return random_case(recipe, 1)


@pytest.mark.parametrize("objective", ["quadratic", "cost"])
def test_the_setting_uses_no_kernel_and_finds_the_same_cost(objective, monkeypatch):
    site, snapshot = small_case(objective)
    usual, site = plan(site, snapshot), site.changed(LIBRARIES)
    monkeypatch.delattr(ActiveSet, "solve")
    monkeypatch.delattr(local, "propose")
    result = plan(site, snapshot)
    assert problems(site, snapshot, result) == []
    assert result.cost == pytest.approx(usual.cost, rel=2e-3)


@pytest.fixture
def broken_kernel(monkeypatch):
    """A kernel that claims success, with every variable far above its limit."""

    def solve(self, variables, agents):
        self.point.x[:] = 1000
        return np.arange(0)

    monkeypatch.setattr(ActiveSet, "solve", solve)


def test_a_plan_that_fails_its_check_is_made_again_on_the_libraries(request):
    site, snapshot = small_case()
    good = plan(site, snapshot)
    request.getfixturevalue("broken_kernel")
    result = plan(site, snapshot)
    assert problems(site, snapshot, result) == []
    assert result.cost == pytest.approx(good.cost, rel=2e-3)


def test_past_the_deadline_there_is_no_second_attempt(broken_kernel):
    site, snapshot = small_case()
    assert problems(site, snapshot, plan(site, snapshot, deadline=0))


def test_a_plan_with_zone_switches_is_repeatable():
    case = random_case(Recipe(1, 1, (2,), "spring", steps=5, min_heat=True), 0)
    first, second = (plan(*case).model_dump(exclude={"solve_seconds"}) for _ in range(2))
    assert first == second


def test_a_hundred_zones_plan_a_day_in_half_hours():
    site, snapshot = random_case(Recipe(1, 1, (100,), "cold", steps=48, hub_scale=4, tank_scale=4), 0)
    assert problems(site, snapshot, plan(site, snapshot, strategy="decentralized")) == []
