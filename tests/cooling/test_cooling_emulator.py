"""Cooling on the emulator: under the PLC, under the loop and under the daemon."""

import json
from datetime import UTC, datetime

import pytest

from ehubd.site import load_site
from ehubd.telemetry.status_page import status_page
from ehubd_hil.plant import Plant
from ehubd_hil.rig.rig import Rig
from ehubd_hil.simulation.report import study_report
from ehubd_hil.simulation.run import simulate
from ehubd_hil.simulation.scenario import Scenario

JULY = datetime(2021, 7, 15, 6, tzinfo=UTC)


def test_the_plc_keeps_the_campus_cool_and_dry():
    (plant := Plant(load_site("campus"), start=JULY)).advance(86400)
    kpis = plant.recording().kpis()
    assert kpis["room_cold_kwh"] > 20
    assert kpis["too_warm_kh"] + kpis["cold_tank_violation_kh"] < 0.5
    assert (kpis["room_heat_kwh"], kpis["condensation_hours"], kpis["changeovers"]) == (0, 0, 0)


def test_in_winter_nothing_is_cooled():
    (plant := Plant(load_site("campus"))).advance(6 * 3600)
    kpis = plant.recording().kpis()
    assert (kpis["room_cold_kwh"], kpis["chiller_starts"], kpis["room_heat_kwh"] > 20) == (0, 0, True)


def test_a_site_with_no_points_is_cooled_and_its_report_shows_that(office):
    site, scenario = office({"cold_tank": {"capacity_kwh_per_k": 0.5}}), Scenario(0.7, JULY)
    run = simulate(site, "distributed", scenario)
    kpis = run.recording.kpis()
    assert not any(cycle.refused for cycle in run.cycles)
    assert (kpis["room_cold_kwh"] > 1, kpis["room_heat_kwh"], kpis["condensation_hours"]) == (True, 0, 0)
    titles = {getattr(block, "title", "") for block in study_report(site, scenario, [run]).blocks}
    assert {"Cold tank", "Cooling"} <= titles


@pytest.mark.slow
def test_the_report_of_a_summer_demo_agrees_with_the_plant(ehubd, tmp_path):
    words = ("--start", "2021-07-15T19:00", "--hours", 4, "--state-dir", tmp_path, "--json")
    status, out, _ = ehubd("demo", "campus", *words)
    demo = json.loads(out)
    assert (status, {cycle["source"] for cycle in demo["cycles"]}) == (0, {"plan"})
    report = json.loads(ehubd("report", "campus", "--state-dir", tmp_path, "--json")[1])
    assert report["machines_kwh"]["centre/free_cooling"] > 0.1
    assert report["electricity_kwh"] == pytest.approx(demo["kpis"]["electricity_kwh"], rel=0.1, abs=0.3)


@pytest.mark.slow
async def test_the_status_page_shows_the_cold_side():
    async with Rig(load_site("campus"), start=JULY.replace(hour=12)) as rig:
        await rig.emulator.listen()
        rig.spawn()
        await rig.run(900)
        page = status_page(rig.site, await rig.status(), rig.cycles())
    assert all(words in page for words in ("centre cold tank", "centre chiller", "negative for cold"))
