import platform
from pathlib import Path

import pytest

from ehubd.daemon.memory import trim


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
