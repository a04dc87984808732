"""PIQP, an interior-point solver, for the continuous relaxation of a programme.

It needs about 20 iterations however stiff the bands' penalties are, where OSQP can need thousands.
"""

import numpy as np
import piqp
from scipy import sparse

from ehubd.planning.solvers.sparse import Outcome, Programme, Status

_STATUS = {
    piqp.PIQP_SOLVED: Status.OPTIMAL,
    piqp.PIQP_MAX_ITER_REACHED: Status.LIMIT,
    piqp.PIQP_PRIMAL_INFEASIBLE: Status.INFEASIBLE,
}


def solve_interior(programme: Programme) -> Outcome:
    """Solve with binary variables taking any value from 0 to 1."""
    free, equal = programme.lower < programme.upper, programme.low == programme.high
    x = np.where(free, 0.0, programme.lower)
    known, matrix = programme.matrix @ x, programme.matrix.tocsc()[:, free]
    places = np.arange(free.sum() + 1, dtype=np.int32)
    squares = (2 * programme.quadratic[free], places[:-1], places)
    solver = piqp.SparseSolver()
    solver.setup(
        P=sparse.csc_matrix(squares, (len(places) - 1,) * 2),
        c=programme.linear[free],
        A=matrix[equal],
        b=(programme.low - known)[equal],
        G=matrix[~equal],
        h_l=(programme.low - known)[~equal],
        h_u=(programme.high - known)[~equal],
        x_l=programme.lower[free],
        x_u=programme.upper[free],
    )
    status = _STATUS.get(solver.solve(), Status.FAILED)
    if status is not Status.OPTIMAL:
        return Outcome(status)
    result, multipliers = solver.result, np.zeros(len(equal))
    x[free], multipliers[equal], multipliers[~equal] = result.x, result.y, result.z_u - result.z_l
    return Outcome(status, x, programme.cost(x) - abs(result.info.duality_gap), multipliers)
