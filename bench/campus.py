"""The whole bill of the bundled campus, in a winter week and a summer week."""

import argparse
from datetime import datetime, timedelta
from pathlib import Path

from bench.closed_loop import print_row
from ehubd.site import load_site
from ehubd_hil.plant.kpis import change
from ehubd_hil.simulation.run import simulate
from ehubd_hil.simulation.scenario import Controller, Scenario
from ehubd_hil.simulation.weather import read_weather, weather_between

CONTROLLERS: tuple[Controller, ...] = ("standard", "tuned", "distributed")
COSTS = {"total_cost": "Total cost", "corrected_total_cost": "Corrected"}
OTHERS = {
    "too_cold_kh": "Too cold (K·h)",
    "too_warm_kh": "Too warm (K·h)",
    "tank_violation_kh": "Tank (K·h)",
    "cold_tank_violation_kh": "Cold tank (K·h)",
    "condensation_hours": "Wet floors (h)",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=Path("../shared"), help="holds data/")
    parser.add_argument("--starts", nargs="+", default=["2022-01-17", "2022-08-01"])
    parser.add_argument("--days", type=int, default=7)
    args = parser.parse_args()
    site, series = load_site("campus"), read_weather(path := args.shared / "data/weather-basel-2021-2022.csv")
    costs = (title for cost in COSTS.values() for title in (cost, "against `standard`"))
    print_row("From", "Controller", *costs, *OTHERS.values(), "Starts", header=True)
    for date in args.starts:
        start = datetime.fromisoformat(date).replace(tzinfo=site.zone_info)
        weather = weather_between(series, start, start + timedelta(args.days), path)
        scenario = Scenario(args.days, start, weather=weather)
        runs = {name: simulate(site, name, scenario).recording.kpis() for name in CONTROLLERS}
        for name, kpis in runs.items():
            cells = [
                cell
                for key in COSTS
                for cell in (f"{kpis[key]:.1f}", change(kpis[key], runs["standard"][key]))
            ]
            cells += [f"{kpis[key]:.1f}" for key in OTHERS]
            print_row(date, f"`{name}`", *cells, f"{kpis['heat_pump_starts'] + kpis['chiller_starts']:.0f}")


if __name__ == "__main__":
    main()
