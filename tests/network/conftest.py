import asyncio
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from ehubd.clock import Clock
from ehubd.model.snapshot import Snapshot
from ehubd_hil.rig.planners import Planners


class SetClock(Clock):
    """A monotonic clock that the test moves. It has no time of day."""

    def __init__(self, seconds=0.0):
        self.seconds = seconds

    def monotonic(self):
        return self.seconds

    def now(self):
        raise AssertionError("a coordinator must not need the time of day")


@pytest.fixture(scope="session")
def set_clock():
    return SetClock


@pytest.fixture(scope="session")
def nats_server(program):
    return program("nats-server", str(Path(sys.executable).with_name("nats-server")))


@pytest.fixture(scope="session")
def snapshot(district):
    """A cold day in the district, with numbers that nothing else would produce."""
    steps = range(district.control.horizon_steps)
    return Snapshot(
        time=datetime(2021, 1, 12, 6, tzinfo=UTC),
        ambient_c=[-1.2345 + 0.1371 * step for step in steps],
        irradiance_w_m2=[0 for _ in steps],
        price_per_kwh=[0.2806 for _ in steps],
        hubs={
            name: {"tank_c": 31.4159 + n, "demand_kw": [33.1234 + n for _ in steps]}
            for n, name in enumerate(district.hubs)
        },
        buildings={
            name: {"zones_c": {zone: 23.0271 + 0.0313 * n for n, zone in enumerate(building.zones)}}
            for name, building in district.buildings.items()
        },
    )


@pytest.fixture
def on_network(nats_server, district, tmp_path):
    """Run a coroutine function on the split of a site, with its real broker."""

    def run(work, site=district, owners=None, nodes=1):
        async def main():
            async with Planners(site, tmp_path / "split", owners, nodes) as network:
                return await work(network)

        return asyncio.run(main())

    return run


@pytest.fixture(scope="session")
def agree():
    """Plan some steps after a snapshot, and require that all owners agreed on it with each other."""

    async def plan(network, snapshot, steps):
        time = snapshot.time + steps * timedelta(minutes=30)
        plans = await network.plan(snapshot.model_copy(update={"time": time}))
        assert {owner: faults for owner, faults in network.faults.items() if faults} == {}
        assert {plan.strategy for plan in plans.values()} == {"distributed"}

    return plan


@pytest.fixture(scope="session")
def until():
    async def wait(condition):
        async with asyncio.timeout(60):
            while not condition():
                await asyncio.sleep(0.01)

    return wait
