"""The daemon's account of what was used, against the plant's true values."""

from datetime import datetime

import pytest

from ehubd.telemetry.journal import read_usage
from ehubd_hil.rig.rig import Rig


async def test_costs_are_the_plants_by_local_day_and_month_and_outlast_a_restart(nest):
    start = datetime(2021, 1, 14, 21, 30, tzinfo=nest.zone_info)  # the price falls at 22:00
    async with Rig(nest, start=start, pass_seconds=60, changes={"opcua": {"timeout_seconds": 20}}) as rig:
        await rig.emulator.listen()
        daemon = rig.spawn()
        await rig.run_until(start.replace(day=15, hour=0, minute=40))
        assert await daemon.stop() == 0
        usage, recording = read_usage(rig.journal_file), rig.emulator.recording()
        rig.spawn()
        await rig.run(120)
        status = await rig.status()
    costs, kpis = recording.hours * recording.cost_per_hour, recording.kpis()
    after_midnight = recording.seconds >= start.replace(day=15, hour=0, minute=0).timestamp()
    assert sum(step.cost for step in usage) == pytest.approx(costs.sum(), rel=0.04)
    assert status.cost_this_month == pytest.approx(costs.sum(), rel=0.05)
    assert status.cost_today == pytest.approx(costs[after_midnight].sum(), abs=0.12)
    assert status.cost_today < status.cost_this_month / 2
    assert sum(step.starts for step in usage) == pytest.approx(kpis["heat_pump_starts"], abs=1)
    assert [step.price_per_kwh for step in usage[1:3]] == pytest.approx([0.2806, 0.1707])
    assert [round(step.controlled_minutes / step.minutes, 1) for step in usage[:4:3]] == [0, 1]
    assert all(step.metered_minutes == step.minutes for step in usage)
