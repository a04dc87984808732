"""Time cold plans beside SCIP alone and beside the libraries, and as the horizon and the zones grow."""

import resource
from pathlib import Path

from bench.planning_cases import case_parser, cold_plan, load_case, programme_of, scip_alone, show
from bench.random_sites import Recipe, random_case
from ehubd.planning.solvers.sparse import Status


def against_scip(cases: Path, limit_seconds: float) -> None:
    rows = []
    for folder in sorted(cases.glob("district-*")):
        site, snapshot, _ = load_case(folder)
        programme = programme_of(site, snapshot)
        outcome, scip_seconds = scip_alone(programme, limit_seconds)
        result, seconds = cold_plan(site, snapshot, repeats=3)
        scip_seconds = min(scip_seconds, limit_seconds)
        more = "" if outcome.status is Status.OPTIMAL else "> "
        scip_cost = "none" if outcome.x is None else f"{programme.cost(outcome.x):.2f}"
        times = [f"{seconds:.3f}", f"{more}{scip_seconds:.1f}", f"{more}{scip_seconds / seconds:.0f}"]
        rows.append([folder.name, *times, f"{result.cost:.2f}", scip_cost])
    show(["case", "distributed, s", "SCIP alone, s", "ratio", "cost", "SCIP's cost"], rows)


def against_libraries(cases: Path) -> None:
    """No pump cycles in the cold district, so it times the active set alone. The nest case has schedules."""
    rows = []
    for name in ("district-cold", "nest"):
        site, snapshot, _ = load_case(cases / name)
        ours, seconds = cold_plan(site, snapshot, repeats=3)
        theirs, library_seconds = cold_plan(site.changed({"control": {"solver": "libraries"}}), snapshot)
        times = [f"{seconds:.3f}", f"{library_seconds:.1f}", f"{library_seconds / seconds:.0f}"]
        rows.append([name, *times, f"{ours.cost:.2f}", f"{theirs.cost:.2f}"])
    show(["case", "auto, s", "libraries, s", "ratio", "cost", "libraries' cost"], rows)


def growth(cases: Path) -> None:
    """Times are means over three random sites of one hub and one building, in mild weather."""

    def seconds(zones: int, steps: int, objective: str) -> float:
        size = zones / 7
        recipe = Recipe(1, 1, (zones,), "mild", steps, 15, objective, hub_scale=size, tank_scale=size)
        return sum(cold_plan(*random_case(recipe, seed))[1] for seed in range(3)) / 3

    nest, rows = cold_plan(*load_case(cases / "nest")[:2], repeats=3)[1], []
    for objective in ("quadratic", "cost"):
        short, long, large = (seconds(*size, objective) for size in ((7, 24), (7, 240), (70, 96)))
        times = [f"{short:.2f}", f"{long:.2f}", f"{long / short:.0f}", f"{large:.1f}", f"{large / nest:.0f}"]
        rows.append([objective, *times])
    show(["objective", "24 steps, s", "240 steps, s", "ratio", "70 zones, s", "÷ nest case"], rows)
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


def main() -> None:
    parser = case_parser(__doc__)
    parser.add_argument("--limit", type=float, default=60, help="CPU seconds for SCIP on each case")
    args = parser.parse_args()
    growth(args.cases)
    against_libraries(args.cases)
    against_scip(args.cases, args.limit)


if __name__ == "__main__":
    main()
