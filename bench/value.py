"""What `objective: cost` saves against the tuned PLC on the emulator, as means over seeds."""

import argparse
from datetime import datetime, timedelta
from pathlib import Path
from statistics import fmean

from bench.closed_loop import print_row
from ehubd.site import Site, load_site
from ehubd_hil.simulation.kpis import change
from ehubd_hil.simulation.run import simulate
from ehubd_hil.simulation.scenario import Controller, Scenario
from ehubd_hil.simulation.weather import read_weather, weather_between

PERIODS = {
    "flats": ("2021-11-22", 5),
    "office": ("2021-01-13T12:00", 7),
    "nest": ("2021-01-11", 5),
    "district": ("2021-01-11", 3),
}
BY_TEMPERATURE = "cost, by temperature"
CONTROLLERS: dict[str, Controller] = {
    "standard": "standard",
    "tuned": "tuned",
    "cost": "distributed",
    BY_TEMPERATURE: "distributed",
}
BILLS = {"electricity_cost": "Bill", "corrected_electricity_cost": "Corrected"}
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=Path("../shared"), help="holds value/ and data/")
    parser.add_argument("--sites", nargs="+", choices=PERIODS, default=list(PERIODS))
    parser.add_argument("--seeds", type=int, default=3, help="how many, from 0 up")
    args = parser.parse_args()
    series = read_weather(path := args.shared / "data" / "weather-basel-2021-2022.csv")
    bills = (title for bill in BILLS.values() for title in (bill, "against `tuned`"))
    print_row("Site", "Controller", *bills, *OTHERS.values(), header=True)
    for name in args.sites:
        site, (date, days) = site_of(name, args.shared), PERIODS[name]
        start = datetime.fromisoformat(date).replace(tzinfo=site.zone_info)
        weather = weather_between(series, start, start + timedelta(days), path)
        scenarios = [Scenario(days, start, seed=seed, weather=weather) for seed in range(args.seeds)]
        means = {}
        for label, controller in CONTROLLERS.items():
            variant = by_temperature(site) if label == BY_TEMPERATURE else site
            runs = [simulate(variant, controller, scenario).recording.kpis() for scenario in scenarios]
            means[label] = {key: fmean(run[key] for run in runs) for key in runs[0]}
        for label, kpis in means.items():
            cells = []
            for key in BILLS:
                cells += [
                    f"{kpis[key]:.1f}",
                    "" if label == "tuned" else change(kpis[key], means["tuned"][key]),
                ]
            cells += [f"{kpis[key]:.{1 if key.endswith('_kh') else 0}f}" for key in OTHERS]
            print_row(name, f"`{label}`", *cells)


if __name__ == "__main__":
    main()
