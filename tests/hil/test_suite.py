"""The shipped scenarios, against the real daemon."""

import json
from xml.etree import ElementTree

import pytest

from ehubd.site import load_site
from ehubd_hil.rig.safeguards import SAFEGUARDS
from ehubd_hil.scenarios.judge import NOT_COLDER, SHORT_CYCLES
from ehubd_hil.scenarios.runner import run_scenario
from ehubd_hil.scenarios.script import load_scenarios, shipped_files

SITES = {name: load_site(name) for name in ("nest", "district")}
CAMPUS_FILES = [file for file in shipped_files() if "-with-" in file.name]
SCENARIOS = load_scenarios(SITES["nest"], [file for file in shipped_files() if file not in CAMPUS_FILES])
CAMPUS = load_site("campus")
CAMPUS_SCENARIOS = load_scenarios(CAMPUS, CAMPUS_FILES) | {
    name: scenario
    for name, scenario in load_scenarios(CAMPUS, shipped_files()).items()
    if name in ("daemon-restart", "network-absent-hub")  # they judge every kind of actuator
}
NOTICED_BY = {
    "status-codes": ("sensor-bad-status", "plc: first zone"),
    "plan-check": ("solver-nan", "source: held"),
    "run-times": ("surplus-heat", SHORT_CYCLES),
    "stuck-check": ("sensor-stuck-tank", "plc: first hub"),
    "room-guard": ("plan-starves-rooms", NOT_COLDER),
    "release-on-stop": ("daemon-sigterm", "at_rest: everything"),
    "resume": ("daemon-restart", "is resumed"),
    "instance-lock": ("daemon-second-instance", "is refused"),
}


@pytest.mark.slow
@pytest.mark.parametrize("site", SITES)
@pytest.mark.parametrize("name", SCENARIOS)
def test_scenario(name, site):
    result = run_scenario(SITES[site], name, SCENARIOS[name])
    assert not result.skipped
    assert not result.failures, "\n".join(map(str, [*result.failures, *result.events]))


@pytest.mark.slow
@pytest.mark.parametrize("name", CAMPUS_SCENARIOS)
def test_scenario_with_electricity_or_cooling(name):
    result = run_scenario(CAMPUS, name, CAMPUS_SCENARIOS[name])
    assert not result.skipped
    assert not result.failures, "\n".join(map(str, [*result.failures, *result.events]))


@pytest.mark.parametrize("safeguard", SAFEGUARDS)
def test_a_safeguard_broken_on_purpose_turns_its_scenario_red(safeguard):
    name, check = NOTICED_BY[safeguard]
    result = run_scenario(SITES["nest"], name, SCENARIOS[name], without=[safeguard])
    assert any(check in failure.name for failure in result.failures), result.checks


def test_the_command_runs_a_users_scenarios_on_a_site_with_no_handshakes(ehubd, nest, tmp_path):
    bare = {"handshake": None, "safe_value": 23}
    changes = {
        "name": "<b>&ü",
        "timezone": "UTC",
        "state_dir": str(tmp_path / "real"),
        "hubs": {"hub-1": {"heat_pump": {"actuator": {"handshake": None, "safe_value": 9}}}},
        "buildings": {"dfab": {"zones": {zone: {"valve": bare} for zone in nest.buildings["dfab"].zones}}},
    }
    (site := tmp_path / "site.yaml").write_text(json.dumps(nest.changed(changes).as_document()))
    (file := tmp_path / "own.yaml").write_text(
        """
        version: 1
        scenarios:
          "<i>dead":
            steps:
              - break_sensor: dfab/zones/472
              - expect: {plc: dfab/zones/472, at_rest: dfab/zones/472, within: 5 min}
          wishful:
            steps:
              - expect: {fault: link, within: 2 min}
          idle-fault:
            steps:
              - stall_server
          summer-time:
            start: spring forward
            steps: [mend]
        """
    )
    report = tmp_path / "out.html"
    status, out, err = ehubd("hil", "test", site, "--file", file, "--report", report, "--jobs", 2, "--json")
    results = [(s["name"], s["passed"], bool(s["skipped"])) for s in json.loads(out)["scenarios"]]
    assert results == [("<i>dead", 1, 0), ("wishful", 0, 0), ("idle-fault", 0, 0), ("summer-time", 1, 1)]
    assert status == 1
    assert "No handshake on hub-1/heat_pump" in err
    assert "took effect: server stalled: it did not" in err
    suite = ElementTree.parse(tmp_path / "out.xml").find("testsuite")
    assert [suite.get(key) for key in ("name", "tests", "failures", "skipped")] == ["<b>&ü", "4", "2", "1"]
    assert "there is no link fault" in suite.find("testcase[@name='wishful']/failure").text
    page = report.read_text()
    assert "&lt;i&gt;dead" in page
    assert "<i>dead" not in page
    assert not (tmp_path / "real").exists()
