"""`check` agrees with `run`, and a journal is read only as its own site's."""

import json
from datetime import UTC, datetime, timedelta

import pytest

from ehubd.model.state import Observation
from ehubd.model.status import CycleRecord, Event
from ehubd.model.usage import Usage
from ehubd.telemetry.recorder import Recorder

START = datetime(2021, 1, 4, tzinfo=UTC)
NEST, SCHOOL = {"dfab": {"371": 22}}, {"school": {"gym": 19}}


@pytest.mark.parametrize("key", ["sensor", "valve"])
def test_check_names_the_room_that_run_would_miss(ehubd, nest, tmp_path, key):
    site = nest.changed({"buildings": {"dfab": {"zones": {"472": {key: None}}}}})
    (path := tmp_path / "site.yaml").write_text(json.dumps(site.as_document()))
    status, out, error = ehubd("check", path)
    assert (status, out, f"buildings.dfab.zones.472.{key}" in error) == (2, "", True)


def test_a_file_with_no_points_passes_and_is_not_said_to_run(ehubd, root):
    status, out, _ = ehubd("check", path := root / "tests/cases/nest/site.yaml")
    assert (status, "is valid" in out, "`ehubd run` cannot run it" in out) == (0, True, True)
    runnable = [json.loads(ehubd("check", site, "--json")[1])["runnable"] for site in (path, "nest")]
    assert runnable == [False, True]


def run_in_turn(folder, *sites):
    """Each runs for an hour of its own day, at a cost of 1."""
    recorder = Recorder(folder, 400, pytest.fail)
    recorder.start()
    for day, (name, rooms) in enumerate(sites):
        if name:
            message = f"started on {name} in active mode"
            recorder.add(Event(time=START + timedelta(days=day), kind="daemon", message=message))
        end = START + timedelta(days=day, hours=1)
        recorder.add(CycleRecord(time=end, source="plan", observation=Observation(time=end, zones_c=rooms)))
        minutes = {"minutes": 60, "metered_minutes": 60, "controlled_minutes": 60}
        recorder.add(Usage(time=end, **minutes, cost=1, price_per_kwh=0.2))
    recorder.close()


@pytest.mark.parametrize(
    "command",
    [
        "report nest --json --state-dir",
        "export nest --state-dir",
        "replay nest --state-dir",
        "identify --site nest",
    ],
)
@pytest.mark.parametrize(
    ("writer", "message"),
    [(("twin", NEST), "journal of the site twin, not of nest"), (("", SCHOOL), "journal of another plant")],
)
def test_another_sites_journal_is_refused(ehubd, tmp_path, command, writer, message):
    run_in_turn(tmp_path, writer)
    status, out, error = ehubd(*command.split(), tmp_path)
    assert (status, out, message in error) == (2, "", True), error


def test_status_shows_no_cycle_of_another_site(ehubd, tmp_path):
    run_in_turn(tmp_path, ("twin", NEST))
    _, out, error = ehubd("status", "nest", "--state-dir", tmp_path)
    assert ("Last cycle" in out, "site twin" in error) == (False, True)


def test_a_bill_counts_an_earlier_name_but_not_another_plant(ehubd, tmp_path):
    run_in_turn(tmp_path, ("old name", NEST), ("nest", NEST), ("school", SCHOOL), ("nest", NEST))
    _, out, error = ehubd("report", "nest", "--json", "--state-dir", tmp_path)
    assert json.loads(out)["total_cost"] == 3
    assert "from 2021-01-06 00:00 to 2021-01-07 00:00 UTC are those of the site school" in error
