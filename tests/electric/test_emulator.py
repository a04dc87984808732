"""The emulator's electricity balances, under the PLC and under the loop."""

from datetime import UTC, datetime

import numpy as np
import pytest

from ehubd import load_site
from ehubd_hil.plant import Plant
from ehubd_hil.simulation.report import study_report
from ehubd_hil.simulation.run import simulate
from ehubd_hil.simulation.scenario import Scenario

JULY = datetime(2021, 7, 4, 6, tzinfo=UTC)


def test_the_plc_stores_the_surplus_and_keeps_reserve_and_limits(home):
    site = home(battery={"reserve_percent": 30}, grid={"max_export_kw": 0.5}, pv={"peak_kw": 8})
    (plant := Plant(site, start=JULY)).advance(86400)
    total, kpis = plant.recording().total, plant.recording().kpis()
    assert total("import_kw") - total("export_kw") == pytest.approx(
        total("load_kw") + total("charging_kw") - total("solar_kw")
    )
    assert not (total("import_kw")[total("charging_kw") > 0] > 1e-9).any()
    assert total("stored_kwh").min() / total("stored_kwh").max() == pytest.approx(0.3, abs=0.01)
    assert kpis["beyond_grid_limits_kwh"] < 1e-9 < kpis["curtailed_kwh"]


def test_the_total_is_import_and_a_share_of_the_peak_charge_less_feed_in(home):
    site = home(battery=None, grid={"peak_price_per_kw": 31, "feed_in_per_kwh": 0.05})
    (plant := Plant(site, start=JULY, record_seconds=900)).advance(86400)
    recording = plant.recording()
    import_kw, export_kw = recording.total("import_kw"), recording.total("export_kw")
    bill = import_kw @ recording.price_per_kwh / 4 + import_kw.max() - 0.05 * export_kw.sum() / 4
    assert export_kw.any()
    assert recording.kpis()["total_cost"] == pytest.approx(bill)


def test_an_electric_hub_alone_is_simulated_and_beats_a_plc_that_ignores_the_tariff(home):
    site, scenario = home(), Scenario(0.3)
    runs = [simulate(site, who, scenario) for who in ("standard", "tuned", "distributed")]
    standard, tuned, planned = (run.recording.kpis()["corrected_total_cost"] for run in runs)
    assert planned < 0.9 * standard
    assert tuned < standard
    assert not any(cycle.refused for cycle in runs[2].cycles)
    titles = {getattr(block, "title", "") for block in study_report(site, scenario, runs).blocks}
    assert {"Electricity balance", "Battery charge", "Total cost"} <= titles


def test_the_campus_follows_its_plans_and_keeps_the_export_limit():
    run = simulate(load_site("campus"), "distributed", Scenario(0.06, JULY.replace(hour=10)))
    assert not any(cycle.refused for cycle in run.cycles)
    assert np.mean(run.recording.external[:, run.recording.actuators.index("centre/battery")]) == 1
    assert run.recording.kpis()["beyond_grid_limits_kwh"] < 0.02 * run.recording.kpis()["export_kwh"]


def test_meters_are_late_and_batteries_follow_late(home):
    plant = Plant(home(pv=None), start=JULY)
    plant.command("home/battery", 0)
    plant.advance(30)
    plant.command("home/battery", 2)
    true_kw, shown_kw = [], []
    for _ in range(25):
        plant.advance(1)
        plant.decide()
        true_kw.append(float(plant.balances.batteries.kw[0]))
        shown_kw.append(plant.measure()["home/grid"])
    assert true_kw[:5] == [0, 0, 0, 2, 2]
    assert 3 <= len(set(shown_kw)) <= 4
    assert max(shown_kw[:5]) + 1.5 < min(shown_kw[16:])
