"""The real daemon in a process of its own, judged from the plant's side."""

import asyncio
import signal
import sqlite3
from contextlib import asynccontextmanager
from datetime import timedelta

import pytest

from ehubd.wiring import outputs
from ehubd_hil.rig.rig import Rig
from ehubd_hil.server.faults import SensorFault

ROOM, PUMP = "dfab/zones/371", "hub-1/heat_pump"
MINUTE, STEP = 60, 1800


@asynccontextmanager
async def started(site, **changes):
    """Yield the rig and its daemon five minutes into the first step."""
    async with Rig(site, pass_seconds=60, changes={"opcua": {"timeout_seconds": 20}, **changes}) as rig:
        await rig.emulator.listen()
        daemon = rig.spawn()
        await rig.run_until(rig.start)
        await rig.run(5 * MINUTE)
        yield rig, daemon


def everything(rig):
    return set(outputs(rig.site))


async def sources(rig, daemon):
    assert await daemon.stop() == 0
    return [cycle.source for cycle in rig.cycles()]


async def test_after_sigkill_the_plc_takes_over_and_release_cleans_up(nest, ehubd):
    async with started(nest) as (rig, daemon):
        assert rig.emulator.controlled() == everything(rig)
        status, _, error = await asyncio.to_thread(ehubd, "release", rig.site_file)
        assert (status, "the daemon is running" in error) == (1, True)
        daemon.signal(signal.SIGKILL)
        await daemon.wait()
        await rig.run(rig.site.emulator.plc_timeout_seconds + 1)
        assert rig.emulator.controlled() == set()
        assert rig.emulator.plc.channels[ROOM].setpoint in (10, 28)
        rig.site_file.write_text("broken since the daemon read it")
        release = ("release", rig.site_file, "--state-dir", rig.site.state_dir)
        assert (await asyncio.to_thread(ehubd, *release))[0] == 0
        assert rig.emulator.plc.channels[ROOM].setpoint == 23
        assert not any(channel.request for channel in rig.emulator.plc.channels.values())


async def test_sigterm_releases_at_once(nest):
    async with started(nest) as (rig, daemon):
        assert rig.emulator.controlled() == everything(rig)
        assert await daemon.stop() == 0
        assert rig.emulator.controlled() == set()
        assert rig.emulator.plc.channels[ROOM].setpoint == 23


async def test_a_hung_solver_leads_to_the_held_plan_then_to_the_plc_and_back(nest):
    async with started(nest, safety={"max_held_steps": 1}) as (rig, daemon):

        async def budget(seconds):  # a hang takes real time
            rig.change_site({"control": {"budget_seconds": seconds}})
            daemon.signal(signal.SIGHUP)
            await asyncio.sleep(0.2)

        rig.sabotage("solver-hang")
        await budget(3)
        await rig.run(STEP)
        assert rig.emulator.controlled() == everything(rig)
        await rig.run(STEP)
        assert rig.emulator.controlled() == set()
        rig.sabotage("solver-hang", on=False)
        await budget(180)
        await rig.run(STEP)
        assert rig.emulator.controlled() == everything(rig)
        assert await sources(rig, daemon) == ["plan", "held", "released", "plan"]
        first, held = rig.cycles()[:2]
        assert held.solve_seconds < 3.5
        assert held.commands[PUMP] == pytest.approx(first.plan.hubs["hub-1"].heat_pump_kw[1], abs=1e-3)


async def test_a_dead_sensor_releases_one_room_until_it_is_healthy_again(nest):
    async with started(nest) as (rig, daemon):
        rig.emulator.faults.sensors[ROOM] = SensorFault("bad_status")
        await rig.run(STEP)
        assert rig.emulator.controlled() == everything(rig) - {ROOM}
        assert "BadSensorFailure" in (await rig.status()).actuators[ROOM].reason
        del rig.emulator.faults.sensors[ROOM]
        await rig.run(STEP)
        assert rig.emulator.controlled() == everything(rig)
        assert await sources(rig, daemon) == ["plan"] * 3
        assert [list(c.snapshot.buildings["dfab"].uncontrolled_kw) for c in rig.cycles()] == [[], ["371"], []]
        assert [(e.subject, e.cleared) for e in rig.events() if e.kind == "sensor"] == [
            (ROOM, False),
            (ROOM, True),
        ]


async def test_control_returns_after_the_server_restarts_with_another_namespace(nest):
    async with started(nest) as (rig, daemon):
        await rig.emulator.close()
        await rig.run(STEP)
        assert rig.emulator.controlled() == set()
        rig.emulator.namespace_shift = 2
        await rig.emulator.listen()
        await rig.run(STEP)
        assert rig.emulator.controlled() == everything(rig)
        assert await sources(rig, daemon) == ["plan", "released", "plan"]


async def test_shadow_mode_plans_and_writes_nothing(nest, ehubd):
    async with started(nest, mode="shadow") as (rig, daemon):
        await rig.run(STEP)
        status, table, _ = await asyncio.to_thread(ehubd, "status", rig.site_file)
        assert (status, table.count("shadow mode")) == (0, len(everything(rig)))
        assert await sources(rig, daemon) == ["plan", "plan"]
        assert (await asyncio.to_thread(ehubd, "release", rig.site_file))[0] == 0
        assert not rig.emulator.writes


async def test_a_restart_in_mid_step_resumes_the_plan_without_a_bump(nest):
    async with started(nest, estimator={"method": "kalman"}) as (rig, daemon):
        await rig.run(STEP)
        before = rig.emulator.plc.channels[PUMP].setpoint
        await asyncio.sleep(0.5)  # the journal's thread runs in real time
        daemon.signal(signal.SIGKILL)
        await daemon.wait()
        rig.emulator.writes.clear()
        handovers = len(rig.emulator.plc.handovers)
        daemon = rig.spawn()
        await rig.run(10 * MINUTE)
        assert (await rig.status()).source == "plan"
        assert rig.emulator.plc.channels[PUMP].setpoint == before
        assert {write.purpose for write in rig.emulator.writes if write.key == PUMP} == {"watchdog"}
        assert len(rig.emulator.plc.handovers) == handovers
        await rig.run(20 * MINUTE)
        assert await sources(rig, daemon) == ["plan"] * 3
        assert rig.cycles()[-1].snapshot.hubs["hub-1"].heat_pump_minutes > 30


async def test_sighup_keeps_the_old_file_if_the_new_one_is_bad_and_releases_for_shadow(nest):
    async with started(nest) as (rig, daemon):

        async def reload():
            daemon.signal(signal.SIGHUP)
            await asyncio.sleep(0.2)
            await rig.run(4 * MINUTE)
            return [fault.message for fault in (await rig.status()).faults]

        handovers = len(rig.emulator.plc.handovers)
        rig.site_file.write_text("version: 1\nnme: nest\n")
        [fault] = await reload()
        assert "site.yaml:2: nme: unknown key" in fault
        rig.change_site({"control": {"violation_weight": 300}})
        assert await reload() == []
        assert rig.emulator.controlled() == everything(rig)
        assert len(rig.emulator.plc.handovers) == handovers
        rig.change_site({"mode": "shadow"})
        await reload()
        assert not any(channel.request for channel in rig.emulator.plc.channels.values())


async def test_a_second_daemon_is_refused(nest):
    async with started(nest) as (rig, daemon):
        rig.change_site({"state_dir": str(rig.folder / "elsewhere")})
        second = rig.spawn()
        assert await second.wait() == 1
        assert "already running" in second.last_words()
        assert daemon.returncode is None
        assert rig.emulator.controlled() == everything(rig)


async def test_a_locked_journal_costs_no_heat_and_no_record(nest):
    async with started(nest) as (rig, daemon):
        blocker = sqlite3.connect(rig.journal_file, timeout=60)
        blocker.execute("BEGIN IMMEDIATE")
        await rig.run(2 * STEP)
        assert rig.emulator.controlled() == everything(rig)
        blocker.close()
        assert await sources(rig, daemon) == ["plan"] * 3


@pytest.mark.slow
async def test_a_reload_at_any_moment_of_the_cycle_is_harmless(nest):
    async with started(nest) as (rig, daemon):
        rig.emulator.faults.sensors[ROOM] = SensorFault("spike")  # it is remembered only in memory
        await rig.run(3 * MINUTE)
        handovers = len(rig.emulator.plc.handovers)
        for number, seconds_ahead in enumerate([600, 200, 181, 179, 100, 19, 1, -1], start=1):
            await rig.run_until(rig.start + timedelta(seconds=number * STEP - seconds_ahead))
            rig.change_site({"journal": {"retention_days": 300 + number}})
            daemon.signal(signal.SIGHUP)
            await asyncio.sleep(0.2)
        await rig.run(5 * MINUTE)
        assert len(rig.emulator.plc.handovers) == handovers
        assert await sources(rig, daemon) == ["plan"] * 9
        assert [event.kind for event in rig.events() if event.kind != "daemon"] == ["sensor"] + ["site"] * 8
