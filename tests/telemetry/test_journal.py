import csv
import io
import random
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from ehubd.errors import InputError
from ehubd.model.state import Observation
from ehubd.model.status import CycleRecord, Event
from ehubd.telemetry import journal
from ehubd.telemetry.export import cycles_csv, events_csv
from ehubd.telemetry.recorder import Recorder

START = datetime(2021, 1, 1, tzinfo=UTC)

WRITER = """
import itertools, sys, time
from pathlib import Path
from ehubd.model.status import CycleRecord, Event
from ehubd.telemetry.recorder import Recorder
recorder = Recorder(Path(sys.argv[1]), 400, print)
recorder.start()
print("open", flush=True)
for n in itertools.count():
    cycle = CycleRecord(time=n, source="plan", readings={str(k): k for k in range(2000)})
    recorder.add(cycle, Event(time=n, kind="resume", message=""))
    time.sleep(0.001)
"""


def record(folder, *records, days=400):
    notes = []
    recorder = Recorder(folder, days, notes.append)
    recorder.start()
    for entry in records:
        recorder.add(entry)
    recorder.close()
    return recorder.problem, notes


def day(number):
    return CycleRecord(time=START + timedelta(days=number), source="plan")


def test_a_cycle_comes_back_whole(tmp_path, nest_snapshot, nest_plan):
    seen = Observation(time=START, zones_c={"dfab": {"371'); DROP TABLE cycles;--": 22.5}})
    plan = nest_plan.model_copy(update={"trace": ()})
    cycle = CycleRecord(
        time=START, source="plan", observation=seen, snapshot=nest_snapshot, plan=plan, commands={"a": 1}
    )
    event = Event(time=START, kind="link", message="lost")
    record(tmp_path, cycle, event)
    assert list(journal.read_cycles(tmp_path)) == [cycle]
    assert journal.read_observations(tmp_path) == [seen]
    assert journal.read_events(tmp_path) == [event]


def test_sigkill_at_any_instant_leaves_whole_transactions(tmp_path):
    delays, count = random.Random(1), 0
    for _ in range(4):
        with subprocess.Popen(
            [sys.executable, "-c", WRITER, tmp_path], stdout=subprocess.PIPE, text=True
        ) as writer:
            assert writer.stdout.readline() == "open\n"  # and not a word of damage
            while len(list(journal.read_cycles(tmp_path))) <= count:
                time.sleep(0.01)
            time.sleep(delays.uniform(0, 0.05))
            writer.kill()
        cycles = list(journal.read_cycles(tmp_path))
        assert all(len(cycle.readings) == 2000 for cycle in cycles)
        assert Event.model_validate(journal.read_resume(tmp_path)).time == cycles[-1].time
        count = len(cycles)


def test_old_records_go_but_a_clock_years_ahead_takes_only_a_few(tmp_path):
    record(tmp_path, *map(day, range(60)), days=40)
    assert next(iter(journal.read_cycles(tmp_path))).time == day(19).time
    record(tmp_path, day(5000), days=40)
    assert len(list(journal.read_cycles(tmp_path))) == 41 - 10 + 1


@pytest.mark.parametrize("offset", [0, 4096], ids=["header", "pages"])
def test_a_damaged_journal_is_set_aside_unchanged(tmp_path, offset):
    record(tmp_path, *map(day, range(50)))
    path = tmp_path / journal.FILE_NAME
    damaged = path.read_bytes()[:offset] + b"\xff" * 6000 + path.read_bytes()[offset + 6000 :]
    path.write_bytes(damaged)
    problem, [note] = record(tmp_path, day(99))
    [aside] = tmp_path.glob("journal.damaged-*.sqlite")
    assert (problem, aside.name in note, aside.read_bytes()) == ("", True, damaged)
    assert list(journal.read_cycles(tmp_path)) == [day(99)]


def test_a_newer_journal_is_neither_read_nor_touched(tmp_path):
    record(tmp_path, day(0))
    path = tmp_path / journal.FILE_NAME
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 99")
    before = path.read_bytes()
    assert "format version 99" in record(tmp_path, day(1))[0]
    assert path.read_bytes() == before
    with pytest.raises(InputError, match="format version 99"):
        journal.read_events(path)


def test_records_wait_for_a_folder_that_cannot_be_written_yet(tmp_path):
    (tmp_path / "state").touch()
    recorder = Recorder(tmp_path / "state", 400, print)
    recorder.start()
    recorder.add(day(0))
    assert "cannot be written" in recorder.problem
    (tmp_path / "state").unlink()
    recorder.add(day(1))
    recorder.close()
    assert list(journal.read_cycles(tmp_path / "state")) == [day(0), day(1)]


def test_text_stays_text_in_a_spreadsheet():
    seen = Observation(time=START, ambient_c=-3.5, tanks_c={'=cmd|"x",y': 30})
    header, row = csv.reader(
        io.StringIO(cycles_csv([CycleRecord(time=START, source="held", observation=seen)]))
    )
    assert dict(zip(header, row, strict=True)).items() >= {
        ("ambient_c", "-3.5"),
        ('\'=cmd|"x",y/tank_c', "30.0"),
    }
    assert ",'@SUM(A1)," in events_csv([Event(time=START, kind="sensor", subject="@SUM(A1)", message="dead")])


def test_what_is_whole_in_a_damaged_journal_goes_into_the_new_one(tmp_path):
    record(tmp_path, *map(day, range(300)))
    path = tmp_path / journal.FILE_NAME
    data = path.read_bytes()
    at = data.rindex(b"2021-03-01") // 4096 * 4096
    path.write_bytes(data[:at] + bytes(4096) + data[at + 4096 :])
    _, [note] = record(tmp_path, day(300))
    assert "records were salvaged; skipped" in note
    assert 250 < len(list(journal.read_cycles(tmp_path))) < 301
