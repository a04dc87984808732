"""No command replaces a file that is not an earlier output of its kind."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from ehubd.cli.outputs import REPORT
from ehubd.errors import InputError

STATE = "site.yaml --state-dir ."
WRITERS = {
    "demo": "demo nest --hours 8000 --report",
    "simulate": "simulate nest --days 300 --report",
    "compare": "compare nest --days 300 --report",
    "season": "compare nest --season --report",
    "hil report": "hil test nest --report",
    "hil junit": "hil test nest --junit",
    "report": f"report {STATE} --report",
    "export": f"export {STATE} --output",
    "replay": f"replay {STATE} --save-snapshot",
    "identify model": "identify journal.sqlite --output",
    "identify report": "identify journal.sqlite --report",
}


@pytest.fixture(autouse=True)
def folder(root, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(root / "tests/formats/v1", tmp_path / "v1"))


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize("command", WRITERS)
@pytest.mark.parametrize(
    "name", ["site.yaml", "link", "page.html", "times.csv", "snapshot.json", "other.xml"]
)
def test_another_file_is_refused_before_the_work(ehubd, command, name):
    Path("link").symlink_to("site.yaml")
    Path("page.html").write_text("<!DOCTYPE html>\n<p>Notes on ehubd</p>")
    Path("times.csv").write_text("time,source,kw\n")
    Path("snapshot.json").write_text(json.dumps(json.loads(Path("snapshot.json").read_text())))
    Path("other.xml").write_text('<?xml version="1.0"?><testsuites><testsuite name="pytest"/></testsuites>')
    before = contents()
    status, out, error = ehubd(*WRITERS[command].split(), name)
    assert (status, out, f"{name}: exists and is no " in error) == (2, "", True), error
    assert contents() == before


def test_the_junit_file_beside_a_report_is_checked_too(ehubd):
    Path("plant.xml").write_text("<plant/>")
    status, _, error = ehubd("hil", "test", "nest", "--report", "plant.html")
    assert (status, "plant.xml: exists" in error, "--junit" in error) == (2, True, True)


@pytest.mark.parametrize(
    "command",
    [
        "simulate nest --days 0.05 --strategy standard --report",
        "hil test nest --scenario hot-afternoon --junit",
        WRITERS["report"],
        WRITERS["export"],
        f"export {STATE} --events --output",
        WRITERS["replay"],
    ],
)
def test_an_empty_file_and_an_earlier_output_are_replaced(ehubd, command):
    (out := Path("out")).touch()
    assert ehubd(*command.split(), out)[0] == 0
    out.write_bytes(out.read_bytes() + b"earlier")
    assert ehubd(*command.split(), out)[0] == 0
    assert not out.read_bytes().endswith(b"earlier")


def test_a_released_model_may_be_replaced(ehubd):
    assert "exists and" not in ehubd(*WRITERS["identify model"].split(), "model.yaml")[2]


def test_a_file_that_appears_during_the_work_is_kept():
    REPORT.require_free(path := Path("late.html"))
    path.write_text("mine")
    with pytest.raises(InputError, match="exists and is no report"):
        REPORT.write(path, "page")
    assert path.read_text() == "mine"


def test_standard_output_is_written_to_wherever_it_leads():
    (log := Path("log")).write_text("first line\n")
    with log.open("a") as output:
        words = [sys.executable, "-m", "ehubd", *WRITERS["export"].split(), "/dev/stdout"]
        subprocess.run(words, stdout=output, check=True)
    assert log.read_text().startswith("first line\ntime,source,")


def test_init_by_force_keeps_a_copy_of_what_it_did_not_write(ehubd):
    Path("rooms.csv").write_text("room,kW\nHall,2\n")
    mine = Path("site.yaml").read_text()
    for _ in range(2):
        assert ehubd("init", "--force", "--rooms=rooms.csv", "--tank-litres=500", "--heat-pump-kw=2")[0] == 0
    assert [copy.read_text() for copy in Path().glob("site.yaml.*")] == [mine]


def test_a_split_is_updated_only_over_its_own_files(ehubd):
    assert ehubd("split", "nest", "parts")[0] == ehubd("split", "nest", "parts", "--update")[0] == 0
    shutil.copy("site.yaml", "parts/owners/dfab/site.yaml")
    before = contents()
    status, _, error = ehubd("split", "nest", "parts", "--update")
    assert (status, "dfab/site.yaml: exists and is no" in error, contents()) == (2, True, before)


def test_a_certificate_is_not_renewed_over_another_file(ehubd, nest):
    def renew(certificate):
        files = {"certificate": certificate, "private_key": "key.pem", "server_certificate": "plc.der"}
        Path("secure.yaml").write_text(json.dumps(nest.changed({"opcua": {"security": files}}).as_document()))
        return ehubd("certificate", "secure.yaml", "--renew")[0]

    model = Path("model.yaml").read_text()
    assert [renew(name) for name in ("a.der", "a.der", "a.pem", "a.pem", "model.yaml")] == [0, 0, 0, 0, 2]
    assert Path("model.yaml").read_text() == model
