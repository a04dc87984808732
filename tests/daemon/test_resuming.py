"""What a start takes from a damaged journal, and what the daemon then says."""

import json
import random
import signal
import socket
import sqlite3
import time
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta

import pytest

from ehubd.daemon.resuming import Resuming
from ehubd.daemon.tally import Tally
from ehubd.forecast import Forecaster
from ehubd.loop import resume
from ehubd.loop.memory import RunRecord
from ehubd.loop.phases import Phases
from ehubd.model.signals import Tick
from ehubd.model.snapshot import Snapshot
from ehubd.model.status import CycleRecord
from ehubd.model.usage import Usage
from ehubd.site import load_site
from ehubd.telemetry.recorder import Recorder
from ehubd_hil.rig.rig import Rig

NOW = datetime(2021, 1, 25, 12, 10, tzinfo=UTC)
TICK, SITE = Tick(5000, NOW, 1), load_site("campus")
HUB, PUMP = "centre", "centre/heat_pump"


def usage(time, raised_kw):
    peak_cost = raised_kw * SITE.hubs[HUB].grid.peak_price_per_kw
    minutes = {"minutes": 5, "metered_minutes": 5, "controlled_minutes": 5}
    return Usage(time=time, **minutes, cost=1, price_per_kwh=0.2, peak_cost=peak_cost)


def journal_with(folder, *records):
    recorder = Recorder(folder, 400, pytest.fail)
    recorder.start()
    for record in records:
        recorder.add(record)
    run = RunRecord(on=True, since=NOW - timedelta(minutes=2), seen=NOW)
    recorder.add(None, resume.Resume(estimator={}, pumps={PUMP: run}, peaks_kw={HUB: {"2021-01": 42}}))
    recorder.close()
    return recorder.path


def cycle(time, peak_kw):
    series = {"ambient_c": [0], "irradiance_w_m2": [0], "price_per_kwh": [0.2]}
    snapshot = Snapshot(time=time, **series, hubs={HUB: {"month_peak_kw": peak_kw}})
    return CycleRecord(time=time, source="plan", snapshot=snapshot)


def edit_resume(path, edit):
    with closing(sqlite3.connect(path)) as database, database:
        [(data,)] = database.execute("SELECT CAST(record AS BLOB) FROM resume")
        database.execute("UPDATE resume SET record = CAST(? AS TEXT)", (edit(data),))
    return data


def resumed(path):
    loop, tally = Phases(SITE, Forecaster(SITE)), Tally()
    Resuming(SITE, path, NOW, tally, lambda saved: resume.restore(saved, loop, TICK)).run()
    return (
        loop.commands.controllers[f"Balancing {HUB}"].peaks[HUB].peak_kw(NOW),
        loop.view.machines[PUMP].on,
        tally,
    )


@pytest.mark.parametrize(
    "records",
    [
        [cycle(NOW - timedelta(hours=1), 42), CycleRecord(time=NOW, source="released")],
        [cycle(NOW - timedelta(hours=1), 30), usage(NOW - timedelta(days=9), 30), usage(NOW, 12)],
        [cycle(NOW - timedelta(days=26), 90), usage(NOW - timedelta(days=26), 90), usage(NOW, 42)],
    ],
    ids=["last snapshot", "raised since", "not last month's"],
)
def test_the_months_peak_outlasts_the_loss_of_the_saved_state(tmp_path, records):
    edit_resume(path := journal_with(tmp_path, *records), lambda data: b"\xff" * len(data))
    peak_kw, _, tally = resumed(path)
    assert (peak_kw, "resume row 1" in tally.damage.news()) == (pytest.approx(42), True)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b'"excluded":', b'"excluded";'),
        (b'"plan":null', b'"plan":7'),
        (b'"emitters"', b'"emittars"'),
        (b'"estimator":{}', b'"estimator":{"version":99}'),
    ],
)
def test_one_part_of_the_saved_state_costs_no_other(tmp_path, old, new):
    path = journal_with(tmp_path, CycleRecord(time=NOW, source="held"), usage(NOW, 0))
    assert old in edit_resume(path, lambda data: data.replace(old, new))
    peak_kw, on, tally = resumed(path)
    assert (peak_kw, on, tally.last_cycle.source, tally.costs(NOW, SITE)) == (42, True, "held", (1, 1))
    assert "resume row 1" in tally.damage.news()


def test_no_bit_of_the_saved_state_but_its_own_digits_costs_the_peak(tmp_path):
    path, luck = journal_with(tmp_path, cycle(NOW, 42)), random.Random(0)
    data = edit_resume(path, bytes)
    digits = range(at := data.index(b":42.0") + 1, at + 4)
    for place in luck.sample([place for place in range(len(data)) if place not in digits], 60):
        flipped = bytearray(data)
        flipped[place] ^= 1 << luck.randrange(8)
        edit_resume(path, lambda _, flipped=flipped: flipped)
        assert resumed(path)[0] == 42, flipped


async def test_the_daemon_tells_damage_once_and_tells_systemd_its_new_mode(nest, tmp_path_factory):
    address = str(tmp_path_factory.mktemp("n") / "s")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(address)
        manager.setblocking(False)
        async with Rig(nest, changes={"mode": "shadow"}) as rig:  # with no server, only the mode changes
            path = journal_with(rig.site.state_dir, CycleRecord(time=rig.clock.now(), source="plan"))
            with closing(sqlite3.connect(path)) as database, database:
                database.execute("UPDATE cycles SET observation = ?", (json.dumps({"time": "noon"}),))
            daemon, said = rig.spawn(environment={"NOTIFY_SOCKET": address}), []
            for mode in ("shadow", "active"):
                if mode == "active":
                    rig.change_site({"mode": mode})
                    daemon.signal(signal.SIGHUP)
                deadline = time.monotonic() + 30
                while not any(line.startswith(f"STATUS={mode}") for line in said):
                    assert time.monotonic() < deadline, said
                    await rig.run(0.5)
                    with suppress(BlockingIOError):
                        while True:
                            said.append(manager.recv(999).decode())
            await daemon.stop()
            told = [event.message for event in rig.events() if event.kind == "journal"]
    assert told == ["skipped 1 damaged record of the journal: cycles row 1"]
