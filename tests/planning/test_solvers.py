"""The same problems against every solver."""

import math
import time
from dataclasses import replace

import numpy as np
import pytest

from ehubd.planning.solvers.active_set import ActiveSet
from ehubd.planning.solvers.dense import Rows, Variables
from ehubd.planning.solvers.interior import solve_interior
from ehubd.planning.solvers.osqp import solve_relaxation
from ehubd.planning.solvers.scip import solve_exactly
from ehubd.planning.solvers.sparse import Builder, Outcome, Status

both = pytest.mark.parametrize("solve", [solve_relaxation, solve_exactly])


def sharing(total, binary=False):
    """Minimise x² + 3y² with x + y = total and both from 0 to 1."""
    builder = Builder()
    builder.add(builder.rows(total, total), 1, builder.variables(0, 1, [1, 3], binary=binary))
    return builder.finish()


@both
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


def reference(rows, variables, agent):
    builder = Builder()
    own = [getattr(variables, key)[agent].ravel() for key in ("lower", "upper", "curvature", "slope")]
    x = builder.variables(own[0], own[1], own[2] / 2, own[3])
    at = builder.rows(rows.low[agent] - rows.offset[agent], rows.high[agent] - rows.offset[agent])
    builder.add(at[:, None], rows.response[agent], x)
    builder.add(at, -1, builder.variables(-np.inf, np.inf, 0.5 / rows.compliance[agent]))
    return solve_relaxation(builder.finish(), math.inf).x[x]


@pytest.mark.parametrize("seed", range(8))
def test_the_dense_methods_agree_with_osqp(seed):
    random, shape = np.random.default_rng(seed), (3, 2, 6)
    band = np.ones((3, 9))
    rows = Rows(random.normal(size=(3, 9, 12)), random.normal(size=(3, 9)), -band / 2, band / 2, band / 100)
    solver = ActiveSet(rows, shape)
    for _ in range(3):
        upper = random.integers(0, 3, shape).astype(float)
        variables = Variables(random.uniform(0.05, 2, shape), random.normal(size=shape), 0 * upper, upper)
        expected = np.array([reference(rows, variables, agent) for agent in range(3)]).reshape(shape)
        assert solver.solve(variables).x == pytest.approx(expected, abs=1e-3)
        assert solve_interior(rows, variables).x == pytest.approx(expected, abs=1e-3)
