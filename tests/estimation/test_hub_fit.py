"""A hub's COP and tank, fitted to what the loop observes of the emulator under its PLC."""

import json

import pytest

from ehubd.errors import InputError
from ehubd.estimation.identification.hub import fit_hub
from ehubd.model.status import CycleRecord
from ehubd.telemetry.recorder import Recorder
from ehubd_hil.simulation.emulated_plant import EmulatedPlant, ShadowLoop
from ehubd_hil.simulation.scenario import Scenario

TRUE = {"heat_pump": {"cop": 2.6, "cop_loss_per_tank_k": 0.03}, "tank": {"capacity_kwh_per_k": 6}}


@pytest.fixture(scope="module")
def observations(nest):
    """The plant is not what the site file says."""
    scenario = Scenario(3)
    plant = EmulatedPlant(nest, scenario, plant_site=nest.changed({"hubs": {"hub-1": TRUE}}))
    loop = ShadowLoop(nest)
    for _ in range(scenario.steps(nest)):
        plant.run_step(loop)
    return loop.observations


def test_the_fit_finds_the_plant_and_not_the_site_file(nest, observations):
    fit = fit_hub(nest, "hub-1", observations)
    # The emulator strays from its own file by up to 4 % in COP and 8 % in capacity.
    assert fit.cop.value == pytest.approx(2.6 * (1 - 0.03 * (fit.cop_tank_c - 33)), rel=0.07)
    assert fit.capacity_kwh_per_k.value == pytest.approx(6, rel=0.12)
    assert fit.cop_loss_per_tank_k.value == pytest.approx(0.03, abs=0.012)
    assert fit.cop.is_sure
    assert fit.capacity_kwh_per_k.is_sure


def test_a_few_false_steps_do_not_move_it(nest, observations):
    spoiled = [
        one.model_copy(update={"demand_kw": {"hub-1": 140}}) if number % 30 == 7 else one
        for number, one in enumerate(observations)
    ]
    clean, fit = fit_hub(nest, "hub-1", observations), fit_hub(nest, "hub-1", spoiled)
    assert fit.cop.value == pytest.approx(clean.cop.value, rel=0.03)


def test_too_little_or_unmetered_data_is_refused(nest, observations):
    with pytest.raises(InputError, match="a fit needs 96"):
        fit_hub(nest, "hub-1", observations[:40])
    with pytest.raises(InputError, match="holds 0 whole steps"):
        fit_hub(nest, "hub-1", [one.model_copy(update={"demand_kw": {}}) for one in observations])


def test_the_command_fits_a_journal(ehubd, nest, observations, tmp_path):
    recorder = Recorder(tmp_path, 3650, pytest.fail)
    recorder.start()
    for observation in observations:
        recorder.add(CycleRecord(time=observation.time, source="released", observation=observation))
    recorder.close()
    words = ["identify", tmp_path, "--site", "nest", "--hub"]
    fitted = json.loads(ehubd(*words, "hub-1", "--json")[1])["keys"]
    assert fitted["heat_pump.cop"]["value"] == pytest.approx(fit_hub(nest, "hub-1", observations).cop.value)
    assert "tank.capacity_kwh_per_k" in ehubd(*words, "hub-1")[1]
    assert "did you mean 'hub-1'" in ehubd(*words, "hub1")[2]
