"""What the planner's benchmarks share: cases on disk, timing, and the solvers to compare with."""

import argparse
import json
import math
import os
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from ehubd.cli.common import print_table
from ehubd.model.plan import Plan
from ehubd.model.snapshot import Snapshot, load_snapshot
from ehubd.planning import plan
from ehubd.planning.agents.statements import state_agents
from ehubd.planning.centralized.whole import Whole
from ehubd.planning.protocol import links_of
from ehubd.planning.solvers.scip import solve_exactly
from ehubd.planning.solvers.sparse import Outcome, Programme
from ehubd.site import Site, load_site


class Case(NamedTuple):
    site: Site
    snapshot: Snapshot
    best_known: float


def load_case(folder: Path) -> Case:
    """Read a folder that holds site.yaml, snapshot.json and reference.json."""
    site = load_site(folder / "site.yaml")
    best_known = json.loads((folder / "reference.json").read_text())["best_known"]
    return Case(site, load_snapshot(folder / "snapshot.json", site), best_known)


def case_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--cases", type=Path, default=Path("../shared/cases"), help="or tests/cases")
    return parser


def show(header: list[str], rows: Sequence[Sequence[object]]) -> None:
    print_table([header, *([str(cell) for cell in row] for row in rows)])
    print(flush=True)


def timed(planner: Callable[[], Plan], repeats: int = 1) -> tuple[Plan, float]:
    """Return a plan and the least CPU time, in seconds, that making it took."""
    least = math.inf
    for _ in range(repeats):
        began = time.process_time()
        result = planner()
        least = min(least, time.process_time() - began)
    return result, least


def cold_plan(site: Site, snapshot: Snapshot, repeats: int = 1) -> tuple[Plan, float]:
    """Time the default strategy with no earlier plan."""
    return timed(lambda: plan(site, snapshot), repeats)


def programme_of(site: Site, snapshot: Snapshot, relaxed: bool = False) -> Programme:
    return Whole(state_agents(site, snapshot), links_of(site), relaxed).programme


def scip_alone(programme: Programme, cpu_seconds: float) -> tuple[Outcome, float]:
    """Run SCIP with its default settings and no incumbent; return the outcome and its CPU time."""
    began, limit = time.process_time(), {"timing/clocktype": 1, "limits/time": cpu_seconds}
    outcome = solve_exactly(programme, math.inf, parameters=limit)
    return outcome, time.process_time() - began
