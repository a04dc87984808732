"""Compare plans with the best known costs of the cases and of fresh districts, and with SCIP's proofs."""

import math
import runpy
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np

from bench.planning_cases import case_parser, cold_plan, load_case, show
from bench.random_sites import Recipe, random_cascade, random_case, small_recipe
from ehubd.planning import plan
from ehubd.planning.coordination import distributed

JUDGE = Path(__file__).parent.parent / "tests" / "cases" / "check_plan.py"


def cases(folder: Path) -> None:
    judge, rows = runpy.run_path(str(JUDGE)), []
    for reference in sorted(folder.glob("*/reference.json")):
        site, snapshot, best_known = load_case(reference.parent)
        result, seconds = cold_plan(site, snapshot, repeats=3)
        documents = judge["load"](reference.parent)
        costs = [
            judge["evaluate"](*documents, each.model_dump())
            for each in (result, plan(site, snapshot, strategy="paper", deadline=math.inf))
        ]
        ours, papers = (f"{100 * (cost / best_known - 1):+.3f}" for cost in costs)
        rows.append(
            [reference.parent.name, f"{best_known:.2f}", ours, result.iterations, f"{seconds:.2f}", papers]
        )
    show(["case", "best known", "distributed, %", "rounds", "seconds", "paper, %"], rows)


def fresh_districts(count: int, first_seed: int, limit_seconds: float) -> None:
    """The best known plan is that of a far longer search with other penalties, which SCIP may improve."""
    longer = {
        "SEARCHES": ((0.1, 4, 14), (0.03, 2, 14), (0.25, 3, 10), (0.06, 6, 18)),
        "PATIENCE": 100,
        "PATIENT_SIZE": 10**6,
        "MOST_SEARCHES": 20,
    }
    rows = []
    for seed in range(first_seed, first_seed + count):
        season = ("mild", "spring")[seed % 2]
        site, snapshot = random_case(Recipe(season=season), seed)
        result, seconds = cold_plan(site, snapshot)
        with patch.multiple(distributed, **longer):
            known = plan(site, snapshot, strategy="centralized", deadline=time.monotonic() + limit_seconds)
        excess = f"{100 * (result.cost / known.cost - 1):+.3f}"
        rows.append([seed, season, f"{known.cost:.2f}", excess, result.iterations, f"{seconds:.2f}"])
    show(["seed", "season", "best known", "distributed, %", "rounds", "seconds"], rows)


def random_sites(count: int, first_seed: int) -> None:
    rows = []
    for min_heat in (False, True):
        excess = []
        for seed in range(first_seed, first_seed + count):
            site, snapshot = random_case(small_recipe(seed, min_heat), seed)
            if (proof := plan(site, snapshot, strategy="centralized")).converged:
                excess.append(100 * (plan(site, snapshot).cost - proof.cost) / max(proof.cost, 1))
        above = [int(np.sum(np.array(excess) > limit)) for limit in (0.1, 0.5)]
        kind = "heat pumps and zones" if min_heat else "heat pumps"
        rows.append([kind, len(excess), f"{np.mean(excess):.3f}", f"{max(excess):.3f}", *above])
    show(["switches", "sites proved", "mean, %", "worst, %", "above 0.1 %", "above 0.5 %"], rows)


def cascades(count: int, first_seed: int, limit_seconds: float) -> None:
    """Where SCIP proves no optimum in time, the plan is held against the best that it has found."""
    results: dict[tuple[bool, bool], list[tuple[float, float]]] = {}
    for seed in range(first_seed, first_seed + count):
        site, snapshot = random_cascade(seed)
        result, seconds = cold_plan(site, snapshot)
        best = plan(site, snapshot, strategy="centralized", deadline=time.monotonic() + limit_seconds)
        excess = 100 * (result.cost - best.cost) / abs(best.cost)
        results.setdefault((not best.converged, bool(site.buildings)), []).append((excess, seconds))
    rows = []
    for (unproved, has_buildings), found in sorted(results.items()):
        excesses, times = np.array(found).T
        kind = [
            "with buildings" if has_buildings else "alone",
            "best found" if unproved else "proved optimum",
        ]
        figures = [f"{excesses.mean():.3f}", f"{excesses.max():.3f}", int(np.sum(excesses > 0.5))]
        rows.append([*kind, len(found), *figures, f"{np.median(times):.1f}", f"{times.max():.1f}"])
    show(["hub", "against", "sites", "mean, %", "worst, %", "above 0.5 %", "median s", "worst s"], rows)


def main() -> None:
    parser = case_parser(__doc__)
    parser.add_argument("--sites", type=int, default=50, help="random sites of each kind")
    parser.add_argument("--districts", type=int, default=20)
    parser.add_argument("--cascades", type=int, default=60, help="hubs with several switched machines")
    parser.add_argument("--limit", type=float, default=20, help="seconds for a best known plan, or a proof")
    parser.add_argument("--seed", type=int, default=2000, help="seeds below 2,000 were used in tuning")
    args = parser.parse_args()
    cases(args.cases)
    fresh_districts(args.districts, args.seed, args.limit)
    random_sites(args.sites, args.seed)
    cascades(args.cascades, args.seed, args.limit)


if __name__ == "__main__":
    main()
