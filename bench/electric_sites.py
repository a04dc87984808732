"""Random small sites with fuel, photovoltaics, batteries and grid limits, against their proved optima.

Where a hub is overloaded, `cost` puts rooms before the tank's band, so its plan is not the cheapest by
design. Such sites are listed one by one, and also set against the optimum that leaves the rooms their heat.
"""

import argparse
import math
from dataclasses import replace
from typing import Any

from bench.planning_cases import programme_of, show

# isort: split
# planning_cases limits BLAS to one thread, which must happen before numpy loads.
import numpy as np

from bench.random_sites import random_case, small_recipe
from ehubd.model.plan import Plan
from ehubd.model.snapshot import Snapshot
from ehubd.planning import plan
from ehubd.planning.agents.statements import weights_of
from ehubd.planning.solvers.libraries import SCIP_PARAMETERS
from ehubd.planning.solvers.piqp import solve_interior
from ehubd.planning.solvers.scip import solve_exactly
from ehubd.planning.solvers.sparse import Status
from ehubd.site import Site


def random_electric_case(seed: int, switched: bool = False) -> tuple[Site, Snapshot]:
    """Return a site and one snapshot of it. With `switched`, heat pumps are planned in whole steps."""
    site, snapshot = random_case(
        replace(small_recipe(seed, False), objective="cost", run_times=switched), seed
    )
    random, steps = np.random.default_rng([seed, 14]), site.control.horizon_steps
    document, hubs = snapshot.model_dump(), {}
    for name in (*site.hubs, "electric"):
        hubs[name] = hub = _devices(random, name in site.hubs)
        sun = np.maximum(np.sin(random.uniform(-1, 2) + 0.3 * np.arange(steps)), 0)
        document["hubs"][name] = document["hubs"].get(name, {}) | {
            "load_kw": random.uniform(1, 8, steps).tolist(),
            "pv_kw": (hub["pv"]["peak_kw"] * sun).tolist(),
            "charge_percent": random.uniform(0, 100),
            "month_peak_kw": random.uniform(0, 20),
        }
    prices = random.uniform(-0.15 if seed % 3 == 0 else 0.1, 0.4, steps)
    return site.changed({"hubs": hubs}), Snapshot.model_validate(
        document | {"price_per_kwh": prices.tolist()}
    )


def _devices(random: np.random.Generator, makes_heat: bool) -> dict[str, Any]:
    def sometimes(value: Any) -> Any:
        return value if random.random() < 0.6 else None

    limit = {"setpoint": {"node": "ns=2;s=Limit", "unit": "kW", "min": 0, "max": 40}}
    gas = {"fuel": "gas", "max_heat_kw": 50, "price_per_kwh": random.uniform(0.06, 0.15)}
    return {
        "fuel_boiler": sometimes(gas) if makes_heat else None,
        "load": {},
        "pv": {"peak_kw": random.uniform(5, 40), "actuator": sometimes(limit)},
        "battery": {
            "capacity_kwh": random.uniform(5, 40),
            "max_kw": random.uniform(3, 15),
            "round_trip_efficiency": random.uniform(0.75, 1),
            "reserve_percent": sometimes(15),
            "wear_cost_per_kwh": sometimes(0.03),
        },
        "grid": {
            "max_import_kw": sometimes(random.uniform(22, 35) if makes_heat else random.uniform(4, 10)),
            "max_export_kw": sometimes(random.uniform(0, 8)),
            "feed_in_per_kwh": sometimes(0.07),
            "peak_price_per_kw": sometimes(8),
        },
    }


def least_cost(site: Site, snapshot: Snapshot) -> float | None:
    """Return the cost of the cheapest plan of all, if it can be proved."""
    programme = programme_of(site, snapshot)
    if programme.binary.any():
        outcome = solve_exactly(
            programme, math.inf, 1e-4, parameters=SCIP_PARAMETERS | {"limits/nodes": 5000}
        )
    else:
        outcome = solve_interior(programme)
    return outcome.bound if outcome.status is Status.OPTIMAL else None


def heat_is_scarce(site: Site, snapshot: Snapshot, result: Plan) -> bool:
    """Tell whether any building is asked the price of an overloaded hub."""
    prices = (max(series) for building in result.buildings.values() for series in building.prices.values())
    return max(prices, default=0) > weights_of(site.control, snapshot.price_per_kwh).scarce_price


def compare(seeds: range, switched: bool) -> None:
    def percent(cost: float, bound: float | None) -> float:
        return math.nan if bound is None else 100 * (cost - bound) / abs(bound)

    excess, scarce = [], []
    for seed in seeds:
        case = random_electric_case(seed, switched)
        if (bound := least_cost(*case)) is None:
            continue
        if heat_is_scarce(*case, result := plan(*case)):
            bounds = bound, plan(*case, strategy="centralized").bound
            scarce.append([seed, *(f"{percent(result.cost, each):+.3f}" for each in bounds)])
        else:
            excess.append(percent(result.cost, bound))
    row = ["whole steps" if switched else "part steps", len(seeds), len(excess) + len(scarce), len(scarce)]
    worst = f"{max(excess, default=math.nan):+.3f}"
    show(["heat pumps", "sites", "proved", "with scarce heat", "worst of the rest, %"], [[*row, worst]])
    if scarce:
        show(["seed with scarce heat", "above the cheapest plan, %", "with the rooms' heat kept, %"], scarce)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=50)
    parser.add_argument("--switched", type=int, default=10, help="sites whose heat pumps run whole steps")
    parser.add_argument("--seed", type=int, default=100)
    args = parser.parse_args()
    for count, switched in ((args.sites, False), (args.switched, True)):
        compare(range(args.seed, args.seed + count), switched)


if __name__ == "__main__":
    main()
