"""The same problems against every solver."""

import math
import time
from dataclasses import replace

import numpy as np
import pytest

from bench.random_sites import Recipe, random_case
from ehubd.planning.agents.local import Local
from ehubd.planning.agents.statements import state_agents
from ehubd.planning.solvers.active_set import ActiveSet
from ehubd.planning.solvers.banded import Banded
from ehubd.planning.solvers.libraries import Restated
from ehubd.planning.solvers.osqp import solve_relaxation
from ehubd.planning.solvers.piqp import solve_interior
from ehubd.planning.solvers.scip import solve_exactly
from ehubd.planning.solvers.sparse import Builder, Outcome, Status
from ehubd.planning.solvers.staged import Dynamics, Variables

both = pytest.mark.parametrize("solve", [solve_relaxation, solve_exactly])


def sharing(total, binary=False):
    """Minimise x² + 3y² with x + y = total and both from 0 to 1."""
    builder = Builder()
    builder.add(builder.rows(total, total), 1, builder.variables(0, 1, [1, 3], binary=binary))
    return builder.finish()


@pytest.mark.parametrize("solve", [solve_relaxation, solve_exactly, lambda p, _: solve_interior(p)])
def test_an_optimum_comes_with_its_bound(solve):
    outcome = solve(sharing(1), math.inf)
    assert outcome.status is Status.OPTIMAL
    assert outcome.x == pytest.approx([0.75, 0.25], abs=1e-3)
    assert outcome.bound == pytest.approx(0.75, abs=1e-4)


@both
def test_an_infeasible_problem_has_no_point(solve):
    assert solve(sharing(3), math.inf) == Outcome(Status.INFEASIBLE)


@both
def test_a_time_limit_is_not_infeasibility(solve):
    assert solve(sharing(1), time.monotonic() - 1) == Outcome(Status.LIMIT)


def test_only_scip_keeps_to_binaries():
    assert solve_exactly(sharing(1, binary=True), math.inf).x == pytest.approx([1, 0])
    assert solve_relaxation(sharing(1, binary=True), math.inf).x == pytest.approx([0.75, 0.25], abs=1e-3)


@pytest.mark.parametrize("key", ["linear", "low", "upper"])
def test_a_nan_never_reaches_a_solver(key):
    programme = sharing(1)
    with pytest.raises(ValueError, match="finite"):
        replace(programme, **{key: getattr(programme, key) * math.nan})


def test_osqp_and_piqp_give_the_same_multipliers():
    for outcome in (solve_relaxation(sharing(1), math.inf), solve_interior(sharing(1))):
        assert outcome.multipliers == pytest.approx([-1.5], abs=1e-4)


def one_agent(seed, side):
    """Return an agent's problem with random terms on its two links, as dynamics and variables."""
    random = np.random.default_rng(seed)
    recipe = Recipe(1, 1, steps=10, floors=seed % 2 == 1, outside_k=1, run_times=True)
    (agent,) = (agent for agent in state_agents(*random_case(recipe, seed)) if agent.side == side)
    local, ones = Local([replace(agent, links=agent.links * 2)], links=2), np.ones((1, 2, 10))
    prices = agent.link_sign * random.uniform(0, 3, ones.shape)
    return local.dynamics, local.own, local.own.joined(Variables(ones / 2, prices, 0 * ones, 20 * ones))


@pytest.mark.parametrize("library", [lambda p: solve_relaxation(p, math.inf), solve_interior])
@pytest.mark.parametrize("side", ["hubs", "buildings"])
@pytest.mark.parametrize("seed", range(6))
def test_the_kernel_agrees_with_the_libraries(seed, side, library):
    dynamics, own, variables = one_agent(seed, side)
    kernel, restated, agents = ActiveSet(dynamics, own), Restated(dynamics), np.arange(1)
    kernel.start_from(agents, restated.solve(variables, [library]), variables)
    moved = replace(variables, slope=1.05 * variables.slope + 0.02)
    expected = restated.solve(moved, [library])
    assert np.abs(kernel.point.x - expected.x).max() > 5e-3
    assert len(kernel.solve(moved, agents)) == 0
    assert kernel.point.x == pytest.approx(expected.x, abs=1e-3)
    assert kernel.point.states == pytest.approx(expected.states, abs=1e-3)


def test_a_second_library_stands_in_for_one_that_fails():
    dynamics, _, variables = one_agent(0, "hubs")
    restated, failing = Restated(dynamics), lambda _: Outcome(Status.FAILED)
    assert restated.solve(variables, [failing]) is None
    expected = restated.solve(variables, [solve_interior])
    assert restated.solve(variables, [failing, solve_interior]).x == pytest.approx(expected.x)


def test_the_kernel_lets_go_of_a_hard_band():
    """A store from 0 to 1 is filled to its edge at one price, and only in part at a poorer one."""
    ones = np.ones((1, 1, 1))
    dynamics = Dynamics(ones, ones[..., None], 0 * ones, 0 * ones, ones, 0 * ones)
    paid, agents = Variables(ones, -3 * ones, 0 * ones, 5 * ones), np.arange(1)
    kernel = ActiveSet(dynamics, paid)
    assert len(kernel.solve(paid, agents)) == 0
    assert kernel.point.x == pytest.approx(ones)
    assert len(kernel.solve(replace(paid, slope=-0.25 * ones), agents)) == 0
    assert kernel.point.x == pytest.approx(0.25 * ones)


def free_heat(agents):
    """Return buildings whose heat costs nothing, as dynamics, own variables and all variables."""
    local, zero = Local(agents, links=1), np.zeros((len(agents), 1, agents[0].steps))
    return local.dynamics, local.own, local.own.joined(Variables(zero + 1e-5, zero, zero, zero + 1e6))


@pytest.mark.parametrize("seed", range(3))
def test_the_kernel_settles_stiff_bands_from_no_guess(seed):
    _, building = state_agents(*random_case(Recipe(1, 1, steps=48, objective="cost"), seed))
    dynamics, own, variables = free_heat([building])
    kernel = ActiveSet(dynamics, own)
    assert len(kernel.solve(variables, np.arange(1))) == 0
    expected = Restated(dynamics).solve(variables, [solve_interior])
    assert kernel.point.states == pytest.approx(expected.states, abs=2e-3)


@pytest.mark.parametrize("steady", [True, False])
def test_the_banded_system_is_that_of_its_definition(steady):
    random, (count, states, series, steps) = np.random.default_rng(0), (2, 3, 4, 7)
    gain = random.normal(size=(count, states, series, 1 if steady else steps)) + np.zeros(steps)
    yields, damping, miss = random.uniform(0.1, 1, (3, count, states, steps))
    give = random.uniform(0, 1, (count, series, steps))
    dynamics = Dynamics(random.normal(size=(count, states, states)), gain, *np.zeros((4, *miss.shape)))
    change = Banded(dynamics).solve(np.arange(count), give, yields, damping, miss)
    undone = dynamics.miss(give * dynamics.pull(change), -yields * dynamics.forces(change))
    assert undone + damping * change == pytest.approx(miss)
