"""`objective: cost` against `quadratic`, and against `standard` at many settings, on the emulator."""

from unittest.mock import patch

from bench.closed_loop import print_row, scenario_of, study_parser
from ehubd.site import load_site
from ehubd_hil.plant import Recording, boilers, heat_pumps, standard
from ehubd_hil.simulation.kpis import change
from ehubd_hil.simulation.run import simulate

# Each changes the PLC's settings in one respect. Switching points are shares of the tank's band.
SWEEP = {
    **{f"thermostats at +{k} K": (standard, {"ABOVE_MIN_K": k}) for k in (0.25, 0.35)},
    **{
        f"heat pump {on:.0%}–{off:.0%}": (heat_pumps, {"ON": on, "OFF": off})
        for on, off in ((0.05, 0.35), (0.1, 0.3), (0.1, 0.4), (0.25, 0.9))
    },
    "boiler 5%–20%": (boilers, {"ON": 0.05, "OFF": 0.2}),
}


def print_result(name: str, recording: Recording, reference: Recording) -> None:
    kpis, bill = recording.kpis(), reference.kpis()["electricity_cost"]
    print_row(
        name,
        f"{kpis['electricity_cost']:,.0f}",
        "" if recording is reference else change(bill, kpis["electricity_cost"]),
        f"{kpis['comfort_violation_kh']:,.1f}",
        f"{kpis['tank_violation_kh']:,.1f}",
        f"{recording.hours @ recording.machine_kw('boiler').sum(axis=1):,.0f}",
        f"{kpis['heat_pump_starts']:,}",
    )


def main() -> None:
    args, site = study_parser(__doc__).parse_args(), load_site("district")
    scenario = scenario_of(args, site, "emulator")
    violations = ("Comfort violation (K·h)", "Tank violation (K·h)")
    print_row(
        "Controller", "Bill (CHF)", "`cost` against it", *violations, "Boiler (kWh)", "Starts", header=True
    )
    cost = simulate(site.changed({"control": {"objective": "cost"}}), "distributed", scenario).recording
    print_result("`cost`", cost, cost)
    quadratic = site.changed({"control": {"objective": "quadratic"}})
    print_result("`quadratic`", simulate(quadratic, "distributed", scenario).recording, cost)
    print_result("`standard`", simulate(site, "standard", scenario).recording, cost)
    for name, (module, settings) in SWEEP.items():
        with patch.multiple(module, **settings):
            print_result(f"`standard`, {name}", simulate(site, "standard", scenario).recording, cost)


if __name__ == "__main__":
    main()
