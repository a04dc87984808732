"""Time a cold plan on each district case, beside SCIP alone proving its optimum."""

from bench.planning_cases import case_parser, cold_plan, load_case, programme_of, scip_alone, show
from ehubd.planning.solvers.sparse import Status


def main() -> None:
    parser = case_parser(__doc__)
    parser.add_argument("--limit", type=float, default=60, help="CPU seconds for SCIP on each case")
    args, rows = parser.parse_args(), []
    for folder in sorted(args.cases.glob("district-*")):
        site, snapshot, _ = load_case(folder)
        programme = programme_of(site, snapshot)
        outcome, scip_seconds = scip_alone(programme, args.limit)
        result, seconds = cold_plan(site, snapshot, repeats=5)
        scip_seconds = min(scip_seconds, args.limit)
        more = "" if outcome.status is Status.OPTIMAL else "> "
        scip_cost = "none" if outcome.x is None else f"{programme.cost(outcome.x):.2f}"
        times = [f"{seconds:.3f}", f"{more}{scip_seconds:.1f}", f"{more}{scip_seconds / seconds:.0f}"]
        rows.append([folder.name, *times, f"{result.cost:.2f}", scip_cost])
    show(["case", "distributed, s", "SCIP alone, s", "ratio", "cost", "SCIP's cost"], rows)


if __name__ == "__main__":
    main()
