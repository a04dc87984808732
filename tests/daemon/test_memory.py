import gc
import platform
import tracemalloc
import weakref
from datetime import UTC, datetime
from pathlib import Path

import pytest

from ehubd.clock import Clock
from ehubd.daemon.memory import trim
from ehubd.daemon.model_review import ModelReview
from ehubd.model.state import Observation
from ehubd.model.status import CycleRecord
from ehubd.telemetry.recorder import Recorder


def private_mib():
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("RssAnon")) / 1024


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="needs glibc")
def test_memory_that_was_freed_between_live_blocks_goes_back_to_the_system():
    blocks = [b"x" * 100_000 for _ in range(600)]
    kept = blocks[::20]
    del blocks
    before = private_mib()
    trim()
    assert private_mib() < before - 30
    assert len(kept) == 30


def test_what_only_refers_to_itself_is_freed_as_an_old_sites_loop_must_be():
    class Loop:
        pass

    loop = Loop()
    loop.itself, watch = loop, weakref.ref(loop)
    gc.collect()  # it is now old, and so would stay for a long time
    del loop
    trim()
    assert watch() is None


def test_the_model_review_holds_numbers_and_not_the_observations(nest, tmp_path):
    zones, start = nest.buildings["dfab"].zones, datetime(2021, 1, 1, tzinfo=UTC)
    rooms = {"dfab": dict.fromkeys(zones, 21.5)}
    recorder = Recorder(tmp_path, 400, pytest.fail)
    recorder.start()
    for time in (start + step * nest.control.step for step in range(480)):
        seen = Observation(time=time, minutes=30, ambient_c=0, zones_c=rooms, heat_kw=rooms)
        recorder.add(CycleRecord(time=time, source="plan", observation=seen))
    recorder.close()
    review = ModelReview(nest, recorder.path, Clock())
    review._read(["dfab"], start)  # so that nothing is imported or built below
    tracemalloc.start()
    try:
        _, days = review._read(["dfab"], start)["dfab"]
        _, most_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert days == pytest.approx(10, abs=0.1)
    assert most_bytes < 480 * 1000  # an observation alone takes 3,000
