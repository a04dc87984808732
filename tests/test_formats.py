"""Files as format version 1 wrote them open, whole, in this release. Never edit those files."""

import csv
import json
import shutil
import sqlite3
from contextlib import closing
from datetime import timedelta

import pytest

import ehubd
from ehubd.config.documents import load_yaml
from ehubd.config.network import Roster
from ehubd.daemon.ledger import LedgerFile
from ehubd.estimation import make_estimator
from ehubd.forecast import Forecaster
from ehubd.loop.phases import Phases
from ehubd.loop.resume import Resume, restore, save
from ehubd.model.plan import Plan
from ehubd.model.signals import Tick
from ehubd.model.status import Event, Status
from ehubd.telemetry import journal
from ehubd.telemetry.export import cycles_csv
from ehubd.telemetry.metrics import exposition
from ehubd.telemetry.recorder import Recorder
from ehubd_hil.scenarios.script import load_scenarios


@pytest.fixture
def v1(root, tmp_path):
    return shutil.copytree(root / "tests/formats/v1", tmp_path / "v1")


@pytest.fixture
def site(v1):
    return ehubd.load_site(v1 / "site.yaml")


def test_site_snapshot_and_model(v1, site):
    snapshot = ehubd.load_snapshot(v1 / "snapshot.json", site)
    assert ehubd.plan(site, snapshot).cost == pytest.approx(517.76, rel=5e-3)
    fitted = site.changed({"buildings": {"dfab": {"model": str(v1 / "model.yaml")}}})
    assert len(fitted.buildings["dfab"].model.hidden) == 14


def test_the_journal_is_read_whole_and_written_on(v1, site):
    with closing(sqlite3.connect(v1 / journal.FILE_NAME)) as database:
        stored = [json.loads(text) for (text,) in database.execute("SELECT record FROM cycles")]
    recorder = Recorder(v1, 400, pytest.fail)
    recorder.start()
    recorder.add(Event(time="2020-12-16T00:00Z", kind="daemon", message="upgraded"))
    recorder.close()
    cycles = list(journal.read_cycles(v1))
    assert [dict(cycle.commands) for cycle in cycles] == [record["commands"] for record in stored]
    assert [cycle.plan.cost for cycle in cycles] == pytest.approx([459.5057, 517.75502])
    assert [cycle.observation.tanks_c["hub-1"] for cycle in cycles] == pytest.approx([32.8, 31])
    assert [event.message.split()[0] for event in journal.read_events(v1)] == [
        "started",
        "stopped;",
        "upgraded",
    ]
    resume, estimator = Resume.model_validate(journal.read_resume(v1)), make_estimator(site)
    estimator.restore(resume.estimator)
    assert (resume.plan, list(estimator.dump()["buildings"])) == (cycles[-1].plan, ["dfab"])


def test_the_learned_demand_model(v1, site):
    forecaster, time = Forecaster(site, v1 / "forecast"), journal.read_last_cycle(v1).time
    forecaster.refresh(time)
    status = forecaster.forecast(time).status["demand"]
    assert (status.source, status.problem) == ("learned", "")


def test_scenarios_and_the_files_of_a_split(v1, site):
    assert list(load_scenarios(site, [v1 / "scenarios.yaml"])) == ["two-dead-sensors"]
    assert ehubd.load_site(v1 / "owner.yaml").network.remote_hubs == ("hub-1", "hub-2")
    assert len(load_yaml(Roster, v1 / "coordinator.yaml").owners) == 8


def test_the_ledger(v1):
    ledger = LedgerFile(v1).read()
    assert not ledger.behind
    assert ledger.runs["plant/heat_pump"].on is False
    assert ledger.accounts["plant/heat_pump"].owed_seconds == pytest.approx(3595.03)
    assert ledger.accounts["main/zones/Bed"].saved_writes == pytest.approx(3.749, abs=1e-3)


@pytest.fixture(params=["v1", "v1-74bce7e"])
def release(request, root, tmp_path):
    """A copy of what 6df5cf1 wrote for NEST, or 74bce7e for the campus on a day that it cools."""
    return shutil.copytree(root / "tests/formats" / request.param, tmp_path / "release")


def holds(new, old):
    """Say whether a document has every key and value of an older one."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    return new == old


def test_every_record_of_a_releases_journal_is_written_again_whole(release):
    with closing(sqlite3.connect(release / journal.FILE_NAME)) as database:
        stored = database.execute("SELECT record, observation FROM cycles").fetchall()
    cycles = list(journal.read_cycles(release))
    assert len(cycles) == len(stored) == 2
    for cycle, (record, observation) in zip(cycles, stored, strict=True):
        written = json.loads(cycle.model_dump_json())
        assert holds(written, json.loads(record))
        assert holds(written["observation"], json.loads(observation))
        assert not any(
            "devices" in part for part in (written["observation"], *written["snapshot"]["hubs"].values())
        )


def test_a_releases_saved_state_is_taken_up(release):
    site, time = ehubd.load_site(release / "site.yaml"), journal.read_last_cycle(release).time
    saved, loop = Resume.model_validate(journal.read_resume(release)), Phases(site, Forecaster(site))
    restore(saved, loop, tick := Tick(0, time + timedelta(minutes=1), 1))
    again = save(loop, tick)
    assert (again.plan, again.peaks_kw, len(again.pumps)) == (saved.plan, saved.peaks_kw, len(saved.pumps))
    assert again.estimator["tanks_c"] == saved.estimator["tanks_c"] != {}


def test_a_plan_has_every_field_of_a_releases_in_json_and_as_an_attribute(release):
    site, old = ehubd.load_site(release / "site.yaml"), json.loads((release / "plan.json").read_text())
    plan = ehubd.plan(site, ehubd.load_snapshot(release / "snapshot.json", site))
    new = json.loads(plan.model_dump_json())
    assert old.keys() <= new.keys()
    assert plan.cost == pytest.approx(old["cost"], rel=5e-3)
    for name, fields in old["hubs"].items():
        for key, series in fields.items():
            assert list(getattr(plan.hubs[name], key)) == new["hubs"][name][key]
            assert sum(new["hubs"][name][key]) == pytest.approx(sum(series), rel=0.03, abs=0.5), key
    assert Plan.model_validate(new) == plan


def test_a_snapshot_has_every_field_of_a_releases_as_an_attribute(release):
    snapshot = ehubd.load_snapshot(release / "snapshot.json", ehubd.load_site(release / "site.yaml"))
    for name, fields in json.loads((release / "snapshot.json").read_text())["hubs"].items():
        assert json.loads(json.dumps({key: getattr(snapshot.hubs[name], key) for key in fields})) == fields


def test_every_series_of_a_releases_metrics_and_every_exported_column_is_still_there(release):
    site, cycle = ehubd.load_site(release / "site.yaml"), journal.read_last_cycle(release)
    fields = {"time": cycle.time, "readings": cycle.readings, "last_cycle": cycle, "plan": cycle.plan}
    lines = exposition(site, Status(healthy=True, connected=True, source="plan", **fields), True).decode()
    old = [line for line in (release / "metrics.txt").read_text().splitlines() if "ehubd_info" not in line]
    assert len(old) > 50
    assert set(old) <= set(lines.splitlines())
    old_rows = list(csv.DictReader((release / "export.csv").read_text().splitlines()))
    new_rows = list(csv.DictReader(cycles_csv(journal.read_cycles(release)).splitlines()))
    assert all(holds(new, old) for new, old in zip(new_rows, old_rows, strict=True))
