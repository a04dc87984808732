"""OSQP, for the continuous relaxation of a programme."""

import time

import numpy as np
import osqp
from scipy import sparse

from ehubd.planning.solvers.sparse import Outcome, Programme, Status

TOLERANCE = 1e-7
MAX_ITERATIONS = 20_000

_STATUS = {
    osqp.SolverStatus.OSQP_SOLVED: Status.OPTIMAL,
    osqp.SolverStatus.OSQP_SOLVED_INACCURATE: Status.LIMIT,
    osqp.SolverStatus.OSQP_MAX_ITER_REACHED: Status.LIMIT,
    osqp.SolverStatus.OSQP_TIME_LIMIT_REACHED: Status.LIMIT,
    osqp.SolverStatus.OSQP_PRIMAL_INFEASIBLE: Status.INFEASIBLE,
}


def solve_relaxation(programme: Programme, deadline: float, iterations: int = MAX_ITERATIONS) -> Outcome:
    """Solve with binary variables taking any value from 0 to 1.

    Each call sets up a new solver, since OSQP's update() can fail without saying so.
    """
    if (seconds := deadline - time.monotonic()) <= 0:
        return Outcome(Status.LIMIT)
    bounded = np.isfinite(programme.lower) | np.isfinite(programme.upper)
    identity = sparse.identity(len(bounded), format="csr")
    solver = osqp.OSQP()
    solver.setup(
        P=sparse.diags(2 * programme.quadratic, format="csc"),
        q=np.ascontiguousarray(programme.linear),
        A=sparse.vstack([programme.matrix, identity[bounded]], format="csc"),
        l=np.concatenate([programme.low, programme.lower[bounded]]),
        u=np.concatenate([programme.high, programme.upper[bounded]]),
        eps_abs=TOLERANCE,
        eps_rel=TOLERANCE,
        max_iter=iterations,
        time_limit=min(seconds, 1e9),
        verbose=False,
    )
    result = solver.solve(raise_error=False)
    if result.info.status_val == osqp.SolverStatus.OSQP_SIGINT:
        raise KeyboardInterrupt
    status = _STATUS.get(result.info.status_val, Status.FAILED)
    if status is not Status.OPTIMAL:
        return Outcome(status)  # result.x holds numbers all the same, but they mean nothing.
    bound = min(result.info.obj_val, result.info.dual_obj_val)
    return Outcome(status, np.array(result.x), bound, np.array(result.y[: len(programme.low)]))
