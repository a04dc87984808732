"""`tuned`, and the figures by which it is chosen."""

import json

import numpy as np
import pytest

from ehubd_hil.plant import Plant
from ehubd_hil.plant.settings import STANDARD, PlcSettings
from ehubd_hil.simulation.run import simulate
from ehubd_hil.simulation.scenario import Scenario

HOUR = 3600


def test_tuned_is_cheaper_than_standard_keeps_the_bands_and_times_the_cheap_night(nest):
    standard, tuned = (simulate(nest, name, Scenario(0.5, seed=3)) for name in ("standard", "tuned"))
    before, after = standard.recording.kpis(), tuned.recording.kpis()
    assert after["corrected_electricity_cost"] < 0.99 * before["corrected_electricity_cost"]
    assert max(after["too_cold_kh"], after["tank_violation_kh"]) <= 2 / 14
    assert tuned.settings.timer_runs(5)
    assert not tuned.settings.timer_runs(8)
    assert standard.settings == STANDARD


def test_the_command_reports_the_settings_and_a_flat_price_gets_no_timer(ehubd, root):
    site = root / "tests/cases/nest/site.yaml"
    status, out, err = ehubd("simulate", site, "--strategy", "tuned", "--days", 0.1, "--json")
    assert (status, json.loads(out)["plc_settings"]["timer_hours"]) == (0, 0)
    assert "tuned has thermostats" in err


def test_the_timer_follows_local_time(nest):
    timer = PlcSettings(timer_from_hour=22, timer_hours=4, timer_tank_share=0.4)
    plant = Plant(nest, settings=timer)  # it starts at local midnight
    plant.advance(5 * HOUR)
    tank_c = plant.recording().tank_c[:, 0]
    assert tank_c[20:120].min() > 32
    assert tank_c[200:].max() < 33.3


def test_heat_taken_from_the_stores_is_billed_in_the_corrected_cost(nest):
    site = nest.changed({"buildings": None, "hubs": {"hub-1": {"demand": {"typical_kw": 5}}}})
    plant = Plant(site, price=lambda _: 0.2)
    plant.command("hub-1/heat_pump", 0)
    plant.advance(HOUR)
    recording = plant.recording()
    served_kwh = recording.hours @ recording.demand_kw[:, 0]
    assert recording.kpis()["electricity_cost"] == 0
    assert recording.kpis()["corrected_electricity_cost"] == pytest.approx(0.2 * served_kwh / 3.53, rel=0.06)


def test_a_valve_opening_is_counted_only_from_shut(nest):
    plant = Plant(nest)
    for opening in (0, 1, 0.5, 1, 0, 0.3, 0):
        for key in np.array(plant.layout.actuators)[plant.layout.zone_part]:
            plant.command(key, opening)
        plant.advance(120)
    assert plant.recording().kpis()["valve_openings"] == 2 * 7
