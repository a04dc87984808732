import multiprocessing
import os
import signal
import subprocess
import sys
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from ehubd.errors import InputError, RunError
from ehubd.planning import plan
from ehubd_hil.simulation.comparison import compare
from ehubd_hil.simulation.emulated_plant import EmulatedPlant
from ehubd_hil.simulation.model_plant import ModelPlant
from ehubd_hil.simulation.run import simulate
from ehubd_hil.simulation.scenario import Scenario

HOUR = 1 / 24


@pytest.fixture(scope="module")
def rich(district):
    """The district with a hidden state, an offset and a COP curve."""
    model = {
        "hidden": ["floor"],
        "A": [[0.9, 0, 0, 0.09]] * 3 + [[0.01, 0.01, 0.01, 0.97]],
        "B": [[0.1, 0, 0], [0, 0.1, 0], [0, 0, 0.1], [0.1, 0.1, 0.1]],
        "E": [[0.01, 0.0002]] * 3 + [[0, 0]],
        "offset_k": [0.01, 0.02, 0.03, 0],
    }
    pump = {"cop_curve": {"reference_c": 5, "per_k": 0.1}}
    return district.changed(
        {"buildings": {"umar-2": {"model": model}}, "hubs": {"hub-1": {"heat_pump": pump}}}
    )


def test_the_model_plant_starts_out_of_band_and_does_what_plans_predict(rich):
    plant = ModelPlant(rich, Scenario(1, plant="model"))
    now = plant.snapshot()
    assert all(1 < abs(c - 24) <= 3 for building in now.buildings.values() for c in building.zones_c.values())
    assert all(5 < abs(hub.tank_c - 33) <= 7 for hub in now.hubs.values())
    for _ in range(3):
        plant.follow(planned := plan(rich, before := now))
        now = plant.snapshot()
        assert now.hubs["hub-1"].demand_kw[:-1] == before.hubs["hub-1"].demand_kw[1:]
        for name, hub in planned.hubs.items():
            assert now.hubs[name].tank_c == pytest.approx(hub.tank_c[0], abs=2e-3)
        for name, building in planned.buildings.items():
            expected = {zone: series[0] for zone, series in building.zones_c.items()}
            assert now.buildings[name].zones_c == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("plant", ["emulator", "model"])
def test_the_first_step_of_a_plan_is_what_is_billed(district, plant):
    unmetered = {"heat_pump": {"meter": None}}  # so that no heat pump seems to have only just stopped
    district = district.changed({"hubs": dict.fromkeys(district.hubs, unmetered)})
    run = simulate(district, "distributed", Scenario(HOUR / 2, plant=plant))
    electric_kw = sum(hub.heat_pump_kw[0] + hub.boiler_kw[0] for hub in run.first_plan.hubs.values())
    kpis = run.recording.kpis()
    assert kpis["electricity_kwh"] == pytest.approx(electric_kw / 2, abs=0.002)  # commands are whole watts
    assert kpis["electricity_cost"] == pytest.approx(0.1707 * electric_kw / 2, abs=0.001)


@pytest.mark.parametrize("plant", ["emulator", "model"])
def test_minimum_run_times_hold_across_cycles(nest, plant):
    pump = {"min_on_minutes": 60, "min_off_minutes": 90}
    site = nest.changed(
        {"hubs": {name: {"heat_pump": pump, "demand": {"typical_kw": 12}} for name in nest.hubs}}
    )
    switches = simulate(site, "distributed", Scenario(0.25, None, plant)).recording.switches
    assert len(switches) >= 3
    assert all(switch.after_seconds >= (5400 if switch.on else 3600) - 1e-3 for switch in switches)


@pytest.mark.parametrize("plant", ["emulator", "model"])
@pytest.mark.parametrize("controller", ["standard", "decentralized"])
def test_an_empty_tank_heats_no_room_and_cools_no_further(nest, plant, controller):
    weak = {"heat_pump": {"min_electric_kw": 0, "max_electric_kw": 0}, "tank": {"capacity_kwh_per_k": 0.2}}
    site = nest.changed({"hubs": dict.fromkeys(nest.hubs, weak)})
    recording = simulate(site, controller, Scenario(0.5, plant=plant)).recording
    assert recording.room_heat_kw[-48:].sum(axis=1).mean() < 0.2
    assert recording.tank_c.min() > 19


def test_the_controller_sees_the_emulator_only_through_sensors_and_forecasts(nest):
    plant, exact = EmulatedPlant(nest, Scenario(1)), ModelPlant(nest, Scenario(1)).snapshot()
    loop = plant.loop(seconds_to_plan=60)
    seen = loop.cycle.snapshot
    assert seen.price_per_kwh == exact.price_per_kwh
    assert 0.05 < np.abs(np.subtract(seen.ambient_c, exact.ambient_c)).mean() < 4
    for name, hub in exact.hubs.items():
        assert 0.001 < np.abs(np.divide(seen.hubs[name].demand_kw, hub.demand_kw) - 1).mean() < 0.3
    plant.run_step(loop)
    plant.run_step(loop)
    observation = loop.cycle.observation
    assert (observation.time.minute, observation.minutes) == (57, pytest.approx(30))
    assert all(c % 0.5 == 0 for zones in observation.zones_c.values() for c in zones.values())


def test_the_cost_objective_lowers_the_bill_and_spares_the_boiler(district):
    quadratic, cost = (
        simulate(
            district.changed({"control": {"objective": name}}),
            "distributed",
            Scenario(2 * HOUR, datetime(2020, 12, 15, 12, tzinfo=UTC)),
        ).recording
        for name in ("quadratic", "cost")
    )
    assert cost.kpis()["electricity_cost"] < quadratic.kpis()["electricity_cost"]
    assert cost.machine_kw("boiler").sum() < 0.2 * quadratic.machine_kw("boiler").sum()


@pytest.mark.parametrize(
    ("plant", "module", "in_control"),
    [("emulator", "emulated_plant", [1, 1, 1]), ("model", "run", [1, 0, 1])],
)
def test_a_plan_that_fails_the_daemons_check_is_not_applied(nest, plant, module, in_control, monkeypatch):
    made = []

    def second_is_nan(site, snapshot, **options):
        made.append(good := plan(site, snapshot, **options))
        hubs = {
            name: hub.model_copy(update={"heat_pump_kw": (np.nan,) * 24}) for name, hub in good.hubs.items()
        }
        return good.model_copy(update={"hubs": hubs}) if len(made) == 2 else good

    monkeypatch.setattr(f"ehubd_hil.simulation.{module}.plan", second_is_nan)
    run = simulate(nest, "distributed", Scenario(1.5 * HOUR, plant=plant))
    assert [cycle.refused for cycle in run.cycles] == [False, True, False]
    assert (
        run.recording.external[::6, run.recording.actuators.index("hub-1/heat_pump")].tolist() == in_control
    )  # the loop holds its last plan
    assert np.isfinite(run.recording.electric_kw).all()


def test_compared_runs_equal_single_ones_and_depend_on_the_seed(nest):
    scenario, steps = Scenario(2 * HOUR), []
    planned, standard = compare(nest, ["distributed", "standard"], scenario, steps.append)
    assert sorted(steps) == ["distributed"] * 4 + ["standard"] * 4
    assert planned.recording.kpis() == pytest.approx(simulate(nest, "distributed", scenario).recording.kpis())
    assert np.array_equal(planned.recording.ambient_c, standard.recording.ambient_c)
    assert simulate(nest, "standard", replace(scenario, seed=1)).recording.kpis() != standard.recording.kpis()


def test_a_crashed_run_is_an_error_and_leaves_no_process(nest):
    others, killed = set(multiprocessing.active_children()), []

    def crash(_):
        if not killed:
            killed.append(next(iter(set(multiprocessing.active_children()) - others)))
            os.kill(killed[0].pid, signal.SIGKILL)

    with pytest.raises(RunError, match="ended with status -9"):
        compare(nest, ["standard", "decentralized"], Scenario(100), crash)
    assert set(multiprocessing.active_children()) <= others


def test_a_run_that_dies_as_it_starts_is_an_error(tmp_path):
    (script := tmp_path / "study.py").write_text(
        "if __name__ != '__main__': raise SystemExit(7)\n"
        "import numpy\n"
        "from ehubd.site import load_site\n"
        "from ehubd_hil.simulation.comparison import compare, Scenario\n"
        "compare(load_site('nest'), ['standard'], Scenario(1, price_per_kwh=numpy.ones(10**6)))\n"
    )
    result = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert "the simulation of standard ended with status 7" in result.stderr


def test_a_run_too_large_for_memory_is_refused(district):
    with pytest.raises(InputError, match="days of this site fit in memory"):
        compare(district, ["standard"] * 9, Scenario(366))
