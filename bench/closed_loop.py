"""What the closed-loop studies share: the district in measured weather, and their tables."""

import argparse
from datetime import datetime, timedelta
from pathlib import Path

from ehubd.site import Site
from ehubd_hil.simulation.scenario import PlantKind, Scenario
from ehubd_hil.simulation.weather import read_weather, weather_between

PERIODS = {"january": ("2021-01-01", 28), "mild": ("2021-04-19", 7)}


def study_parser(description: str | None) -> argparse.ArgumentParser:
    """Return a parser with the arguments of every study."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--weather", type=Path, default=Path("../shared/data/weather-basel-2021-2022.csv"))
    parser.add_argument("--period", choices=PERIODS, default="january")
    parser.add_argument("--days", type=float, help="run only the period's first days")
    parser.add_argument("--seed", type=int, default=0)
    return parser


def scenario_of(args: argparse.Namespace, site: Site, plant: PlantKind) -> Scenario:
    """Return the chosen period on a plant."""
    date, days = PERIODS[args.period]
    start, days = datetime.fromisoformat(date).replace(tzinfo=site.zone_info), args.days or days
    weather = weather_between(read_weather(args.weather), start, start + timedelta(days), args.weather)
    return Scenario(days, start, plant, args.seed, weather)


def print_row(*cells: str, header: bool = False) -> None:
    """Print a row of a Markdown table."""
    print(f"| {' | '.join(cells)} |", flush=True)
    if header:
        print("|---" + "|--:" * (len(cells) - 1) + "|")
