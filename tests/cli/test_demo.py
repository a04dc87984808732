"""One emulated day, and the commands that read its journal."""

import asyncio
import csv
import io
import json
import subprocess
import sys

import pytest

from ehubd.site import load_site
from ehubd.wiring import outputs
from ehubd_hil.rig.demo import demo
from ehubd_hil.rig.rig import Rig
from ehubd_hil.simulation.run import simulate
from ehubd_hil.simulation.scenario import Scenario


@pytest.fixture(scope="module")
def nest():
    return load_site("nest")


@pytest.fixture(scope="module")
def day(nest):
    async def run():
        return await demo(Rig(nest), 24, lambda: None)

    return asyncio.run(run())


@pytest.mark.xdist_group("one day")
def test_the_simulator_agrees_with_the_daemon_on_the_same_day(day, nest):
    """They differ in their forecasts, which the demo has to learn from nothing, and in their passes."""
    real, simulated = day.recording.kpis(), simulate(nest, "distributed", Scenario(1)).recording.kpis()
    for key in ("electricity_cost", "electricity_kwh", "room_heat_kwh"):
        assert simulated[key] == pytest.approx(real[key], rel=0.025)
    for key in ("comfort_violation_kh", "tank_violation_kh", "heat_pump_starts"):
        assert simulated[key] == pytest.approx(real[key], abs=1)


@pytest.mark.xdist_group("one day")
def test_a_day_at_nest_is_comfortable_on_fresh_plans(day, nest):
    result, recording = day, day.recording
    settled = recording.seconds >= recording.seconds[0] + 6 * 3600
    assert [cycle.source for cycle in result.cycles] == ["plan"] * 48
    assert recording.external[settled][:, list(map(recording.actuators.index, outputs(nest)))].min() > 0.999
    assert recording.comfort_violation_k[settled].mean() < 0.05
    assert recording.tank_violation_k[settled].max() < 1


@pytest.fixture(scope="module")
def short_demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    words = ["demo", "district", "--hours", "1.5", "--state-dir", "state", "--json"]
    done = subprocess.run(
        [sys.executable, "-m", "ehubd", *words], cwd=folder, capture_output=True, check=True
    )
    return folder, json.loads(done.stdout)


def test_the_demo_and_its_journal(short_demo, ehubd):
    folder, result = short_demo
    assert [cycle["source"] for cycle in result["cycles"]] == ["plan"] * 3
    assert set(result["cycles"][0]) == {"time", "source", "solve_seconds"}
    assert result["kpis"]["electricity_kwh"] > 0
    assert (folder / "demo.html").read_text().count("<svg") >= 6
    site = ("district", "--state-dir", folder / "state")

    status, out, _ = ehubd(
        "replay", *site, "--time", "2020-12-15 00:45", "--save-snapshot", folder / "s.json", "--json"
    )
    replayed = json.loads(out)
    assert (status, replayed["time"]) == (0, result["cycles"][1]["time"])
    assert replayed["cost"] == pytest.approx(replayed["recorded_cost"], rel=1e-6)
    assert ehubd("plan", "district", "--snapshot", folder / "s.json")[0] == 0
    assert ehubd("replay", *site, "--time", "2020-12-16")[0] == 2
    assert "does not fit this site" in ehubd("replay", "nest", *site[1:])[2]

    rows = list(csv.DictReader(io.StringIO(ehubd("export", *site, "--from", "2020-12-15T00:30")[1])))
    assert len(rows) == 2
    assert 20 < float(rows[0]["umar-1/zones/272/temperature_c"]) < 28
    assert "started on district" in ehubd("export", *site, "--events")[1]
    assert ehubd("export", *site, "-o", folder / "state/journal.sqlite")[0] == 2

    stopped = json.loads(ehubd("status", *site, "--json")[1])
    assert stopped["last_cycle"]["time"] == result["cycles"][-1]["time"]
    assert {actuator["controller"] for actuator in stopped["actuators"].values()} == {"plc"}
    assert "already holds a journal" in ehubd("demo", *site)[2]


def test_a_shadow_run_is_reported_as_the_plcs(ehubd, tmp_path):
    _, out, _ = ehubd("demo", "--shadow", "--hours", "0.5", "--report", tmp_path / "shadow.html")
    assert "these figures are the PLC's" in out
    assert "<h1>nest: the PLC in control, ehubd watching</h1>" in (tmp_path / "shadow.html").read_text()
