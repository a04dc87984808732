"""SCIP, for a programme with binary variables."""

import math
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pyscipopt import ExprCons, Model, quicksum
from pyscipopt.scip import PY_SCIP_PARAMSETTING

from ehubd.planning.solvers.sparse import Outcome, Programme, Status
from ehubd.statement import Floats

IPOPT_OPTIONS = Path(__file__).with_name("ipopt.opt")
SEARCH_SHARE = 0.95
"""Of the time left. SCIP looks at its clock only now and then, and needs time to free its tree."""

_STATUS = {
    "optimal": Status.OPTIMAL,
    "gaplimit": Status.OPTIMAL,
    "timelimit": Status.LIMIT,
    "nodelimit": Status.LIMIT,
    "memlimit": Status.LIMIT,
    "infeasible": Status.INFEASIBLE,
}


class _OutOfTime(Exception):
    pass


def solve_exactly(
    programme: Programme,
    deadline: float,
    gap: float = 0,
    incumbent: Floats | None = None,
    parameters: Mapping[str, float] | None = None,
) -> Outcome:
    """Search until the best point is within `gap`, a share of its cost, of the bound.

    `parameters` are SCIP's own, and override the rest.
    """
    began, model = time.monotonic(), Model()
    model.hideOutput()
    try:
        variables, squares = _state(model, programme, began + (deadline - began) / 3)
    except _OutOfTime:
        return Outcome(Status.LIMIT)
    if incumbent is not None:
        _start_from(model, programme, incumbent, variables, squares)
    now = time.monotonic()
    seconds = SEARCH_SHARE * (deadline - now) - (now - began)
    model.setParam("limits/time", min(max(seconds, 0), 1e9))
    model.setParam("limits/gap", gap)
    model.setParam("nlpi/ipopt/optfile", str(IPOPT_OPTIONS))
    model.setParams(parameters or {})
    try:
        model.optimizeNogil()
    except Exception:  # PySCIPOpt raises the bare class, as for numerical trouble in an LP.
        return Outcome(Status.FAILED)
    if model.getStatus() == "userinterrupt":
        raise KeyboardInterrupt
    bound = model.getDualbound()
    return Outcome(
        _STATUS.get(model.getStatus(), Status.FAILED),
        np.array([model.getVal(variable) for variable in variables]) if model.getNSols() else None,
        None if model.isInfinity(abs(bound)) else bound,
    )


def _state(model: Any, programme: Programme, deadline: float) -> tuple[list[Any], dict[int, Any]]:
    """Add the programme to the model. An epigraph variable a square is far faster than one for all."""

    def limit(value: float) -> float | None:
        if time.monotonic() > deadline:
            raise _OutOfTime
        return value if math.isfinite(value) else None

    variables, squares, matrix = [], {}, programme.matrix
    columns = zip(programme.lower, programme.upper, programme.linear, programme.binary, strict=True)
    for index, (lower, upper, linear, binary) in enumerate(columns):
        x = model.addVar(vtype="B" if binary else "C", lb=limit(lower), ub=limit(upper), obj=linear)
        variables.append(x)
        if weight := float(programme.quadratic[index]):
            squares[index] = model.addVar(obj=1)
            model.addCons(weight * x * x <= squares[index])
    for row, (low, high) in enumerate(zip(programme.low.tolist(), programme.high.tolist(), strict=True)):
        at = slice(matrix.indptr[row], matrix.indptr[row + 1])
        terms = zip(matrix.data[at].tolist(), matrix.indices[at].tolist(), strict=True)
        total = quicksum(factor * variables[index] for factor, index in terms)
        model.addCons(ExprCons(total, lhs=limit(low), rhs=limit(high)))
    return variables, squares


def _start_from(
    model: Any, programme: Programme, incumbent: Floats, variables: list[Any], squares: dict[int, Any]
) -> None:
    solution = model.createSol()
    for variable, value in zip(variables, incumbent.tolist(), strict=True):
        model.setSolVal(solution, variable, value)
    for index, square in squares.items():
        model.setSolVal(solution, square, programme.quadratic[index] * incumbent[index] ** 2)
    model.addSol(solution)
    # With a good point in hand, heuristics only slow the proof. One stays, to polish new points.
    model.setHeuristics(PY_SCIP_PARAMSETTING.OFF)
    model.resetParam("heuristics/subnlp/freq")
