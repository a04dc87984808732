"""Whatever `init` writes passes `check`, `hil test` and `demo`."""

import json
from contextlib import suppress
from pathlib import Path

import pytest

from ehubd import load_site
from ehubd.cli.init.options import OPTIONS
from ehubd_hil.scenarios.script import load_scenarios, shipped_files
from ehubd_hil.scenarios.terms import NotApplicable

PLANT = "--rooms rooms.csv --tank-litres 1000 --heat-pump-kw 3"
CHOICES = {
    "temperature": "--valves percent --fuel-boiler-kw 9 --fuel pellets --name Hall --price 0.2",
    "power": "--valves thermostat --boiler-kw 3 --endpoint opc.tcp://plc.invalid:4840 --nodes ns=3;s=A.",
    "limit": "--valves setpoint --fuel-boiler-kw 9 --fuel oil --fuel-price 0.1 --band 19-23 --tank-c 30-45",
    "enable": "--pv-kw 8 --feed-in-price 0.08 --peak-price 9 --load-kw 1 --timezone CET --currency EUR",
    "sg_ready": "--source ground --cop 4 --night-price 0.1 --boiler-kw 3 --fuel-boiler-kw 9 --fuel gas "
    "--occupied 07:00-17:00 --holidays 12-24..01-02 --setback-c 16",
}


@pytest.fixture(params=CHOICES)
def site(request, ehubd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rooms.csv").write_text("room,heat [kW]\nLiving,2.5\nKitchen,1.5\nBed,1\n")
    assert ehubd("init", *f"{PLANT} --heat-pump {request.param} {CHOICES[request.param]}".split())[0] == 0
    return "site.yaml"


def test_these_choices_use_every_option():
    used = " ".join([PLANT, "--heat-pump", *CHOICES.values()]).split()
    assert [option.flag for option in OPTIONS if option.flag not in used] == []


def test_it_passes_check_and_takes_every_shipped_scenario(ehubd, site):
    assert ehubd("check", site)[0] == 0
    loaded, applied = load_site(site), []
    for name, scenario in load_scenarios(loaded, shipped_files()).items():
        with suppress(NotApplicable):
            scenario.edited(loaded)
            applied.append(name)
    assert {"heat-pump-defrosts-no-handshake", "no-plan-no-handshake", "setpoints-late"} <= set(applied)


@pytest.mark.slow
def test_it_runs_the_demo_and_the_scenarios_that_need_a_working_heat_pump(ehubd, site):
    status, out, _ = ehubd("demo", site, "--hours", 2, "--json")
    assert (status, {cycle["source"] for cycle in json.loads(out)["cycles"]}) == (0, {"plan"})
    names = ("heat-pump-tripped", "heat-pump-defrosts-no-handshake", "demand-above-capacity")
    status, out, _ = ehubd("hil", "test", site, "--jobs=1", *(f"--scenario={name}" for name in names))
    assert status == 0, out
