"""The paper's study: its district on the controller's own model with perfect forecasts, by every strategy."""

import sys
from dataclasses import replace
from pathlib import Path

from bench.closed_loop import print_row, scenario_of, study_parser
from ehubd.site import load_site
from ehubd.telemetry.report import write_report
from ehubd_hil.plant.kpis import Kpis, change
from ehubd_hil.simulation.report import planning_figures, study_report
from ehubd_hil.simulation.run import simulate

COLUMNS = {
    "electricity_cost": "Bill (CHF)",
    "electricity_kwh": "Electricity (kWh)",
    "room_heat_kwh": "Room heat (kWh)",
    "comfort_violation_kh": "Comfort violation (K·h)",
    "tank_violation_kh": "Tank violation (K·h)",
}
PUBLISHED = {  # the paper's table; its "tank heat supply" is taken as electricity
    "centralized": (5917.1, 21285, 6920.6, 332.2, 10.4),
    "distributed": (5937.6, 21314, 6949.5, 330.4, 16.7),
    "decentralized": (6408.5, 21824, 7672.2, 384.1, 746.8),
}
STRATEGIES = {
    "january": ("centralized", "distributed", "decentralized", "standard"),
    "mild": ("centralized", "distributed", "paper", "decentralized", "standard"),
}


def print_result(name: str, kpis: Kpis, reference: Kpis) -> None:
    def cell(key: str) -> str:
        return f"{kpis[key]:,.1f}" + ("" if kpis == reference else f" ({change(kpis[key], reference[key])})")

    print_row(name, *map(cell, COLUMNS))


def main() -> None:
    parser = study_parser(__doc__)
    parser.add_argument("--time-limit", type=float, default=2, help="seconds a step for centralized")
    parser.add_argument("--report", type=Path)
    args = parser.parse_args()
    site = load_site("district")
    site = site.changed({"hubs": {name: {"tank": {"margin_k": 0}} for name in site.hubs}})  # as in the paper
    scenario, runs = scenario_of(args, site, "model"), []
    print_row("Strategy", *COLUMNS.values(), header=True)
    for strategy in STRATEGIES[args.period]:
        limit = args.time_limit if strategy == "centralized" else None
        runs.append(simulate(site, strategy, replace(scenario, time_limit_seconds=limit)))
        print_result(f"`{strategy}`", runs[-1].recording.kpis(), runs[0].recording.kpis())
        print(strategy, planning_figures(runs[-1]), file=sys.stderr)
    if args.period == "january":
        published = {name: dict(zip(COLUMNS, row, strict=True)) for name, row in PUBLISHED.items()}
        for name, kpis in published.items():
            print_result(f"published, {name}", kpis, published["centralized"])
    if args.report:
        write_report(args.report, study_report(site, scenario, runs))


if __name__ == "__main__":
    main()
