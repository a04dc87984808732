"""Time plans from 2 to 10,000 agents, beside Clarabel on a relaxation and beside `centralized`."""

import resource
import time
from collections import defaultdict
from functools import partial
from pathlib import Path

from bench.planning_cases import case_parser, cold_plan, load_case, programme_of, show, timed

# isort: split
# planning_cases limits BLAS to one thread, which must happen before numpy loads.
import clarabel
import numpy as np
from scipy import sparse

from bench.random_sites import Recipe, random_case
from ehubd.model.snapshot import Snapshot
from ehubd.planning import plan
from ehubd.planning.solvers.sparse import Programme
from ehubd.site import Site
from ehubd.telemetry.report import Chart, Line, save_chart

RATIOS = (1, 5, 10)
SIZES = (2, 6, 11, 22, 66, 200, 2000)
LOOSE = {"control": {"centralized": {"gap": 0.01}}}
"""At its default gap, `centralized` runs out of time on the smallest sites."""


def clarabel_seconds(programme: Programme) -> float:
    """Return the CPU time that Clarabel needs to set up and solve a continuous programme."""
    matrix = sparse.vstack([programme.matrix, sparse.identity(len(programme.lower))], format="csr")
    low, high = (
        np.concatenate([programme.low, programme.lower]),
        np.concatenate([programme.high, programme.upper]),
    )
    equal = low == high
    above, below = np.isfinite(low) & ~equal, np.isfinite(high) & ~equal
    rows = sparse.vstack([matrix[equal], -matrix[above], matrix[below]], format="csc")
    limits = np.concatenate([low[equal], -low[above], high[below]])
    cones = [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(int(above.sum() + below.sum()))]
    settings, squares = clarabel.DefaultSettings(), sparse.diags(2 * programme.quadratic, format="csc")
    settings.verbose, began = False, time.process_time()
    solution = clarabel.DefaultSolver(squares, programme.linear, rows, limits, cones, settings).solve()
    if solution.status != clarabel.SolverStatus.Solved:
        raise RuntimeError(f"Clarabel ended with {solution.status}")
    return time.process_time() - began


def against_clarabel(folder: Path) -> None:
    site, snapshot, _ = load_case(folder)
    programme = programme_of(site, snapshot, relaxed=True)
    pairs = [(cold_plan(site, snapshot)[1], clarabel_seconds(programme)) for _ in range(3)]
    ours, theirs = np.min(pairs, axis=0)
    row = [folder.name, f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.1f}"]
    show(["case", "distributed, s", "Clarabel's relaxation, s", "ratio"], [row])


def town(agents: int, ratio: int, seed: int = 0) -> tuple[Site, Snapshot]:
    hubs = round(agents / (ratio + 1))
    return random_case(Recipe(hubs, agents - hubs), seed)


def distributed_seconds(ratio: int) -> dict[int, float]:
    """Return mean CPU seconds by agents. Sites of 200 and 2,000 take turns, so both meet the same load."""
    runs = [(agents, seed) for agents in SIZES[:-1] if agents > ratio for seed in range(4)]
    seconds = defaultdict(list)
    runs += [run for seed in range(4) for run in ((2000, seed), (200, 4 + seed))]
    for agents, seed in runs:
        result, cpu_seconds = cold_plan(*town(agents, ratio, seed))
        if not result.converged:
            raise RuntimeError(f"no agreement among {agents} agents")
        seconds[agents].append(cpu_seconds)
    return {agents: float(np.mean(values)) for agents, values in seconds.items()}


def centralized_seconds(ratio: int, limit_seconds: float) -> dict[int, float]:
    """Return CPU seconds by agents, up to the first site on which the limit ends the proof."""
    seconds = {}
    for agents in (size for size in SIZES if size > ratio):
        site, snapshot = town(agents, ratio)
        case, deadline = (site.changed(LOOSE), snapshot), time.monotonic() + limit_seconds
        result, seconds[agents] = timed(partial(plan, *case, strategy="centralized", deadline=deadline))
        if not result.converged:
            break
    return seconds


def ten_thousand() -> None:
    """Plan 10,000 agents within the default budget, each objective at its default horizon."""
    rows = []
    for objective, steps in (("quadratic", 24), ("cost", 48)):
        site, snapshot = random_case(Recipe(1667, 8333, steps=steps, objective=objective), 0)
        result, seconds = cold_plan(site, snapshot)
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        times = [f"{result.solve_seconds:.0f}", f"{seconds:.0f}"]
        rows.append([objective, steps, *times, result.iterations, result.converged, f"{peak_mb:.0f}"])
    show(["objective", "steps", "seconds", "of CPU", "rounds", "agreed", "peak memory, MB"], rows)


def main() -> None:
    parser = case_parser(__doc__)
    parser.add_argument("--limit", type=float, default=20, help="seconds for `centralized` on each site")
    parser.add_argument("--plot", type=Path, default=Path("scale.png"))
    args = parser.parse_args()
    against_clarabel(args.cases / "town-200")
    rows, lines = [], []
    for color, ratio in enumerate(RATIOS):
        distributed, centralized = distributed_seconds(ratio), centralized_seconds(ratio, args.limit)
        for name, seconds in (("distributed", distributed), ("centralized", centralized)):
            label, x, y = f"{name} 1:{ratio}", list(seconds), list(seconds.values())
            lines.append(Line(label, x, y, dashed=name == "centralized", points=True, color=color))
        times = [f"{distributed[agents]:.2f}" for agents in (22, 200, 2000)]
        rows.append([f"1:{ratio}", *times, f"{distributed[2000] / distributed[200]:.1f}", max(centralized)])
    show(["hubs:buildings", "22, s", "200, s", "2,000, s", "2,000 ÷ 200", "centralized times out at"], rows)
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
    title = "A cold plan in mild weather; centralized ends at its first time-out"
    save_chart(
        args.plot, Chart(title, "CPU seconds", lines, x_label="agents", log_x=True, log_y=True, wide=True)
    )
    ten_thousand()


if __name__ == "__main__":
    main()
