"""Identify from a week of shadow mode on the emulator, then control the next days in several ways."""

import argparse
from datetime import datetime, timedelta

from tqdm import tqdm

from ehubd.cli.common import print_table
from ehubd.estimation.identification.assessment import identify
from ehubd.estimation.identification.records import from_observations
from ehubd.site import Site, load_site
from ehubd_hil.plant import default_start
from ehubd_hil.simulation.emulated_plant import EmulatedPlant, ShadowLoop
from ehubd_hil.simulation.run import simulate
from ehubd_hil.simulation.scenario import Scenario

SHADOW_DAYS = 7
VARIANTS = {
    "Sample model": (False, {}),
    "Identified model": (True, {}),
    "The same with margin_sigmas: 0": (True, {"margin_sigmas": 0}),
}


def identified(site: Site, seed: int, start: datetime | None = None) -> Site:
    """Return the site with models fitted to a week under the PLC's own thermostats."""
    scenario = Scenario(SHADOW_DAYS, start, seed=seed)
    plant, loop = EmulatedPlant(site, scenario), ShadowLoop(site)
    for _ in range(scenario.steps(site)):
        plant.run_step(loop)
    buildings = {}
    for name in site.buildings:
        fit = identify(from_observations(loop.observations, name, site.control.step)).fit
        model = fit.rc_model.model(fit.parameters, site.control.step_minutes)
        buildings[name] = {"model": model.model_dump(mode="json")}
    return site.changed({"buildings": buildings})


def control(site: Site, seed: int, days: float) -> dict[str, dict[str, float]]:
    """Return each variant's KPIs on the days after the shadow week, all on the same plant."""
    fitted = identified(site, seed)
    scenario = Scenario(days, start=default_start(site) + timedelta(days=SHADOW_DAYS), seed=seed)
    kpis = {}
    for name, (is_fitted, estimator) in VARIANTS.items():
        controller = (fitted if is_fitted else site).changed({"estimator": estimator})
        kpis[name] = simulate(controller, "distributed", scenario, plant_site=site).recording.kpis()
    return kpis


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--site", default="nest")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--days", type=float, default=5)
    args = parser.parse_args()
    runs = [control(load_site(args.site), seed, args.days) for seed in tqdm(range(args.seeds), disable=None)]
    rows = [["", "Violation by seed (Kh)", "Mean (Kh)", "Room heat (kWh)"]]
    for name in VARIANTS:
        violations = [run[name]["comfort_violation_kh"] for run in runs]
        heat_kwh = sum(run[name]["room_heat_kwh"] for run in runs) / len(runs)
        by_seed = ", ".join(f"{value:.2f}" for value in violations)
        rows.append([name, by_seed, f"{sum(violations) / len(runs):.2f}", f"{heat_kwh:.1f}"])
    print_table(rows, left=2)


if __name__ == "__main__":
    main()
