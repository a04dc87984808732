"""What `objective: cost` saves on the emulator, beside the tuned PLC and a clairvoyant."""

import argparse
from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path
from statistics import fmean

from bench.clairvoyant import at_any_power, clairvoyant, share_of_the_way
from bench.closed_loop import print_row
from bench.commissioning import SHADOW_DAYS, identified
from ehubd.site import Site, load_site
from ehubd_hil.plant import Recording
from ehubd_hil.plant.kpis import Kpis, change
from ehubd_hil.simulation.run import simulate
from ehubd_hil.simulation.scenario import Scenario
from ehubd_hil.simulation.weather import read_weather, weather_between

PERIODS = {
    "flats": ("2021-11-22", 5),
    "office": ("2021-01-13T12:00", 7),
    "nest": ("2021-01-11", 5),
    "district": ("2021-01-11", 3),
}


def with_fitted_model(site: Site, scenario: Scenario) -> Recording:
    """Run `cost` with the models that `identify` fits to the week before, under the PLC."""
    fitted = identified(site, scenario.seed, scenario.first_step(site) - timedelta(SHADOW_DAYS))
    return simulate(fitted, "distributed", scenario, plant_site=site).recording


CONTROLLERS: dict[str, Callable[[Site, Scenario], Recording]] = {
    "standard": lambda site, scenario: simulate(site, "standard", scenario).recording,
    "tuned": lambda site, scenario: simulate(site, "tuned", scenario).recording,
    "cost": lambda site, scenario: simulate(site, "distributed", scenario).recording,
    "by-temperature": lambda site, scenario: (
        simulate(by_temperature(site), "distributed", scenario).recording
    ),
    "fitted": with_fitted_model,
    "any-power": lambda site, scenario: simulate(at_any_power(site), "distributed", scenario).recording,
    "clairvoyant": clairvoyant,
}
BILL, CORRECTED = "electricity_cost", "corrected_electricity_cost"
OTHERS = {
    "too_cold_kh": "Too cold (K·h)",
    "comfort_violation_kh": "Comfort (K·h)",
    "tank_violation_kh": "Tank (K·h)",
    "heat_pump_starts": "Starts",
    "valve_openings": "Valve openings",
}


def site_of(name: str, shared: Path) -> Site:
    """Return a site under `cost`, without the horizon and margins that it sets for `quadratic`."""
    if name == "nest":
        return load_site(name)
    if name != "district":
        return load_site(shared / "value" / f"{name}.yaml")
    site = load_site(name)
    control = {"objective": "cost", "horizon_steps": None, "cost": None}
    return site.changed(
        {"control": control, "hubs": {hub: {"tank": {"margin_k": None}} for hub in site.hubs}}
    )


def by_temperature(site: Site) -> Site:
    """Return the site with machines that take a tank temperature, at the default budget of writes."""
    document = site.as_document()
    setpoint = {"node": "i=1", "unit": "degC", "min": 0, "max": 100}
    for name, hub in site.hubs.items():
        for role in hub.machines:
            actuator = {"type": "temperature", "setpoint": setpoint, "safe_value": hub.tank.middle_c}
            document["hubs"][name][role]["actuator"] = actuator
    return Site.model_validate(document)


def cells_of(kpis: Kpis, means: dict[str, Kpis]) -> list[str]:
    """Return a controller's row, given the figures of all that ran."""
    against_tuned = change(kpis[BILL], means["tuned"][BILL]) if "tuned" in means else ""
    way = ""
    if {"standard", "clairvoyant"} <= means.keys():
        bills = (one[CORRECTED] for one in (kpis, means["standard"], means["clairvoyant"]))
        way = f"{100 * share_of_the_way(*bills):.0f} %"
    others = (f"{kpis[key]:.{1 if key.endswith('_kh') else 0}f}" for key in OTHERS)
    return [f"{kpis[BILL]:.1f}", against_tuned, f"{kpis[CORRECTED]:.1f}", way, *others]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=Path("../shared"), help="holds value/ and data/")
    parser.add_argument("--sites", nargs="+", choices=PERIODS, default=list(PERIODS))
    parser.add_argument("--controllers", nargs="+", choices=CONTROLLERS, default=list(CONTROLLERS))
    parser.add_argument(
        "--weeks", nargs="+", default=[], metavar="DATE", help="in place of each site's period"
    )
    parser.add_argument("--seeds", type=int, default=3, help="how many, from 0 up")
    args = parser.parse_args()
    series = read_weather(path := args.shared / "data" / "weather-basel-2021-2022.csv")
    bills = ("Bill", "against `tuned`", "Corrected", "Of the way")
    print_row("Site", "From", "Controller", *bills, *OTHERS.values(), header=True)
    for name in args.sites:
        site = site_of(name, args.shared)
        for date, days in [(week, 7) for week in args.weeks] or [PERIODS[name]]:
            start = datetime.fromisoformat(date).replace(tzinfo=site.zone_info)
            weather = weather_between(series, start, start + timedelta(days), path)
            scenarios = [Scenario(days, start, seed=seed, weather=weather) for seed in range(args.seeds)]
            means = {}
            for label in args.controllers:
                runs = [CONTROLLERS[label](site, scenario).kpis() for scenario in scenarios]
                means[label] = {key: fmean(run[key] for run in runs) for key in runs[0]}
            for label, kpis in means.items():
                print_row(name, date, f"`{label}`", *cells_of(kpis, means))


if __name__ == "__main__":
    main()
