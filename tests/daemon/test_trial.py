import asyncio
import signal
from datetime import date, datetime, timedelta

import pytest
from pydantic import ValidationError

from ehubd.config.trial import Trial
from ehubd.telemetry.metrics import exposition
from ehubd.telemetry.status_page import status_page
from ehubd.wiring import outputs
from ehubd_hil.rig.rig import Rig

PUMP = "hub-1/heat_pump"
PLCS_WEDNESDAY = date(2021, 1, 13)


@pytest.mark.parametrize("days", [2, 3, 7, 28])
def test_turns_are_equally_long(days):
    trial, day = Trial(every_days=days), Trial(every_days=days).next_change(date(2023, 12, 1))
    turns = [trial.is_plcs_turn(day + timedelta(count)) for count in range(4 * days)]
    assert turns == 2 * ([turns[0]] * days + [not turns[0]] * days)


def test_a_trial_needs_something_to_control_on_the_plcs_days(nest):
    bare = {"hub-1": {"heat_pump": {"actuator": {"handshake": None, "safe_value": 0}}}}
    with pytest.raises(ValidationError, match="nothing would control hub-1/heat_pump"):
        nest.changed({"trial": {}, "hubs": bare})


def rig_before(site, day):
    """Return a rig whose first step is the last before a local midnight."""
    start = datetime(day.year, day.month, day.day, tzinfo=site.zone_info) - site.control.step
    times = {"hub-1": {"heat_pump": {"min_on_minutes": 50, "min_off_minutes": 50}}}
    changes = {"trial": {"every_days": 7}, "opcua": {"timeout_seconds": 20}, "hubs": times}
    return Rig(site, start=start, pass_seconds=60, changes=changes)


@pytest.mark.slow
async def test_the_plc_gets_its_turn_once_run_times_allow_and_keeps_it(nest):
    async with rig_before(nest, PLCS_WEDNESDAY) as rig:
        await rig.emulator.listen()
        daemon = rig.spawn()
        await rig.run_until(rig.start + timedelta(minutes=28))
        assert rig.emulator.controlled() == set(outputs(nest))
        await rig.run(5 * 60)
        assert rig.emulator.controlled() == {PUMP}
        await rig.run(50 * 60)
        assert rig.emulator.controlled() == set()

        status = await rig.status()
        assert (status.source, status.faults) == ("plan", ())
        assert b'ehubd_active{site="nest"} 0.0' in exposition(rig.site, status, True)
        assert "takes over again on Wednesday, 2021-01-20" in status_page(rig.site, status, [])

        rig.change_site({"tariff": {"price_per_kwh": 0.3}})
        daemon.signal(signal.SIGHUP)
        await asyncio.sleep(0.3)
        await rig.run(10 * 60)
        assert rig.emulator.controlled() == set()
        assert await daemon.stop() == 0
        assert any("reloaded" in event.message for event in rig.events())
        assert {cycle.source for cycle in rig.cycles()} == {"plan"}


async def test_a_daemon_that_starts_in_the_plcs_turn_waits_for_its_own(nest):
    async with rig_before(nest, PLCS_WEDNESDAY + timedelta(7)) as rig:
        await rig.emulator.listen()
        rig.spawn()
        await rig.run_until(rig.start + timedelta(minutes=28))
        assert rig.emulator.controlled() == set()
        await rig.run(7 * 60)
        assert rig.emulator.controlled() == set(outputs(nest))
        turns = [event.message for event in rig.events() if event.kind == "trial"]
        assert turns == ["the PLC's turn, until 2021-01-20", "ehubd's turn"]
