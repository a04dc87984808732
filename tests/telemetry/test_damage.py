"""One damaged record costs only itself, whoever reads the journal."""

import json
import random
import shutil
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from ehubd import load_site
from ehubd.model.state import Observation
from ehubd.model.status import CycleRecord, Event
from ehubd.model.usage import Usage
from ehubd.telemetry import journal
from ehubd.telemetry.damage import Damage
from ehubd.telemetry.recorder import Recorder
from ehubd.telemetry.salvage import salvage

START, STEP, ROWS = datetime(2021, 1, 25, tzinfo=UTC), timedelta(minutes=30), 40
PAGE_BYTES = 4096


@pytest.fixture(scope="module")
def whole(tmp_path_factory, nest_snapshot):
    recorder = Recorder(tmp_path_factory.mktemp("whole"), 400, pytest.fail)
    recorder.start()
    for time in (START + row * STEP for row in range(ROWS)):
        seen = Observation(time=time, minutes=30, ambient_c=1, zones_c={"dfab": {"371": 22.5}})
        recorder.add(CycleRecord(time=time, source="plan", observation=seen, snapshot=nest_snapshot))
        recorder.add(Event(time=time, kind="link", message="lost " * 40))
        minutes = {"minutes": 30, "metered_minutes": 30, "controlled_minutes": 30}
        recorder.add(Usage(time=time, **minutes, cost=1, price_per_kwh=0.2))
    recorder.close()
    return recorder.path


@pytest.fixture
def path(whole, tmp_path):
    return shutil.copy(whole, tmp_path / journal.FILE_NAME)


def change(path, statement):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(statement)


def everything(path, damage=None, since=None):
    cycles = journal.read_cycles(path, since, damage=damage)
    return [
        *(cycle.model_copy(update={"observation": None}) for cycle in cycles),
        *journal.read_observations(path, since, damage),
        *journal.read_events(path, since, damage=damage),
        *journal.read_usage(path, since, damage=damage),
    ]


def missing(path, whole, damage=None, since=None):
    left = {record.model_dump_json() for record in everything(path, damage, since)}
    return [record for record in everything(whole) if record.model_dump_json() not in left]


@pytest.mark.parametrize(
    ("table", "column"),
    [("cycles", "record"), ("cycles", "observation"), ("events", "record"), ("usage", "record")],
)
@pytest.mark.parametrize(
    "value",
    [
        "substr({0}, 1, 30)",
        "CAST(x'7bff227d' AS TEXT)",
        "7",
        "'[]'",
        "replace({0}, '\"time\"', '\"tyme\"')",
        "replace({0}, '2021-01', '2021-03')",
    ],
    ids=["JSON", "UTF-8", "number", "list", "key", "time"],
)
def test_a_damaged_record_is_skipped_and_told_once(path, whole, table, column, value):
    change(path, f"UPDATE {table} SET {column} = {value.format(column)} WHERE id = 7")
    damage = Damage()
    assert [record.time for record in missing(path, whole, damage)] == [START + 6 * STEP]
    assert damage.news() == f"skipped 1 damaged record of the journal: {table} row 7"
    everything(path, damage)
    assert damage.news() == ""


@pytest.mark.parametrize("value", ["'noon'", "x'00ff'", "1e300", "time + 3600"])
def test_a_damaged_time_costs_its_row(path, whole, value):
    change(path, f"UPDATE usage SET time = {value} WHERE id = 7")
    assert len(missing(path, whole, damage := Damage(), since=START)) == 1
    assert "usage row 7" in damage.news()


def test_a_bit_that_flips_in_any_record_costs_at_most_that_record(path, whole):
    data, luck = whole.read_bytes(), random.Random(0)
    with closing(sqlite3.connect(whole)) as database:
        tables = ("record FROM cycles", "observation FROM cycles", "record FROM events", "record FROM usage")
        texts = [text.encode() for table in tables for (text,) in database.execute(f"SELECT {table}")]
    told = 0
    for _ in range(60):
        flipped, text = bytearray(data), luck.choice(texts)
        flipped[data.rindex(text) + luck.randrange(len(text))] ^= 1 << luck.randrange(8)
        path.write_bytes(flipped)
        skipped = 4 * ROWS - len(everything(path, damage := Damage()))
        assert (skipped, damage.news()[:9]) in ((0, ""), (1, "skipped 1"))
        told += skipped
    assert told > 30


def leaves(path):
    data = path.read_bytes()
    return [at for at in range(PAGE_BYTES, len(data), PAGE_BYTES) if data[at] in (0x0A, 0x0D)]


def test_a_bit_that_flips_in_the_frame_of_a_page_costs_at_most_that_page(path, whole):
    data, luck = whole.read_bytes(), random.Random(0)
    for _ in range(40):
        flipped = bytearray(data)
        flipped[luck.choice(leaves(whole)) + luck.randrange(24)] ^= 1 << luck.randrange(8)
        path.write_bytes(flipped)
        assert len(everything(path, since=START)) >= 4 * ROWS - 20


def test_a_lost_page_costs_its_own_records_and_the_rest_is_salvaged(path, whole, tmp_path):
    data, new = whole.read_bytes(), tmp_path / "new.sqlite"
    for at in leaves(whole):
        path.write_bytes(data[:at] + bytes(PAGE_BYTES) + data[at + PAGE_BYTES :])
        left = everything(path, damage := Damage())
        on_page = data[at : at + PAGE_BYTES].count(b'{"time":')
        assert 4 * ROWS - on_page - 2 <= len(left)
        assert bool(damage.news()) == (len(left) < 4 * ROWS)
        assert "records were salvaged" in salvage(path, new)
        assert everything(new) == left
        with closing(sqlite3.connect(new)) as database:
            assert database.execute("PRAGMA integrity_check").fetchone() == ("ok",)


def test_a_table_whose_definition_is_damaged_costs_no_other(path, tmp_path):
    path.write_bytes(path.read_bytes().replace(b"CREATE TABLE events (", b"CREATE TABLE events )"))
    assert "unknown rows of events" in salvage(path, tmp_path / "new.sqlite")
    assert len(everything(path)) == len(everything(tmp_path / "new.sqlite")) == 3 * ROWS


def test_a_file_that_lacks_its_end_keeps_its_beginning(path):
    path.write_bytes(path.read_bytes()[:-PAGE_BYTES])
    assert len(everything(path)) >= 4 * ROWS - 20


def test_nothing_is_salvaged_of_a_file_that_is_no_database(path, tmp_path):
    path.write_bytes(b"\xff" * 9000)
    assert "nothing could be salvaged" in salvage(path, tmp_path / "new.sqlite")
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("command", ["report --json", "export", "export --events", "status", "replay"])
def test_commands_go_on_and_say_what_they_skipped(ehubd, path, command):
    change(path, f"UPDATE cycles SET record = '{{', observation = '{{' WHERE id = {ROWS}")
    change(path, "UPDATE events SET record = '{' WHERE id = 1")
    site = path.with_name("site.yaml")
    site.write_text(json.dumps(load_site("nest").changed({"control": {"horizon_steps": 24}}).as_document()))
    status, out, error = ehubd(*command.split(), site, "--state-dir", path.parent)
    assert (status, bool(out)) == (0, True), error
    assert error.count(f"skipped 2 damaged records of the journal: events row 1, cycles row {ROWS}") == 1
