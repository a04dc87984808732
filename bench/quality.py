"""Compare plans with the best known costs of the cases, and with SCIP's proofs on random sites."""

import math
import runpy
from pathlib import Path

import numpy as np

from bench.planning_cases import case_parser, cold_plan, load_case, show
from bench.random_sites import random_case, small_recipe
from ehubd.planning import plan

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


def main() -> None:
    parser = case_parser(__doc__)
    parser.add_argument("--sites", type=int, default=50, help="random sites of each kind")
    parser.add_argument("--seed", type=int, default=500)
    args = parser.parse_args()
    cases(args.cases)
    random_sites(args.sites, args.seed)


if __name__ == "__main__":
    main()
