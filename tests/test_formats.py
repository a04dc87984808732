"""Files as format version 1 wrote them open, whole, in this release. Never edit those files."""

import json
import shutil
import sqlite3
from contextlib import closing

import pytest

import ehubd
from ehubd.config.documents import load_yaml
from ehubd.config.network import Roster
from ehubd.daemon.ledger import LedgerFile
from ehubd.estimation import make_estimator
from ehubd.forecast import Forecaster
from ehubd.loop.resume import Resume
from ehubd.model.status import Event
from ehubd.telemetry import journal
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
