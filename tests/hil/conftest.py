from datetime import UTC, datetime, timedelta

import pytest

from ehubd.clock import Clock
from ehubd_hil.rig.rig import free_port


class HandClock(Clock):
    """Moves only when a test moves it."""

    seconds = 0.0

    def monotonic(self):
        return self.seconds

    def now(self):
        return datetime(2020, 12, 15, tzinfo=UTC) + timedelta(seconds=self.seconds)


@pytest.fixture
def clock():
    return HandClock()


@pytest.fixture
def on_free_port():
    def move(site, **opcua):
        return site.changed({"opcua": {"endpoint": f"opc.tcp://127.0.0.1:{free_port()}", **opcua}})

    return move
