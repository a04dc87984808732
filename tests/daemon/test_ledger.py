"""Kills at any instant, on a clock of the test's own, against nodes that are kept in memory."""

import asyncio
import random
import threading
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import pytest

from ehubd.clock import Clock
from ehubd.daemon import last_active, ledger
from ehubd.daemon.bookkeeper import Bookkeeper
from ehubd.daemon.ledger import LedgerFile
from ehubd.daemon.overrides import excuse_stopped_plc, overrule
from ehubd.daemon.release import release_site
from ehubd.field.image import ProcessImage
from ehubd.forecast import Forecaster
from ehubd.loop.phases import Phases
from ehubd.loop.plan_in_force import Step
from ehubd.model.signals import Sample, Tick
from ehubd.wiring import outputs, sensors

PUMP, TANK, ROOM = "hub-1/heat_pump", "hub-1/tank", "dfab/zones/371"
NODE, BLOCK = "ns=2;s=Command", "ns=2;s=Block"
PASS = 10
POWER = {"setpoint": {"node": NODE, "unit": "kW", "min": 0, "max": 20}, "safe_value": 0}
CELSIUS = {"node": NODE, "unit": "degC", "min": 10, "max": 60}
TEMPERATURE = {"type": "temperature", "setpoint": CELSIUS, "safe_value": 33.3}
SG_READY = {"type": "sg_ready", "block": BLOCK, "boost": NODE, "max_block_minutes": 2}


class Killed(Exception):
    pass


class World(Clock):
    """The plant's nodes, the time, and the lives of a daemon. It stands in for a session too."""

    connected, whole = True, frozenset()

    def __init__(self, site, plan, folder):
        self.site, self.plan, self.folder = site, plan, folder
        self.points = {key: sensor.point.node for key, sensor in sensors(site).items()}
        self.nodes = {node: 0.0 for output in outputs(site).values() for node in output.nodes().values()}
        self.nodes[NODE] = getattr(outputs(site)[PUMP].actuator, "safe_value", 0)
        self.seconds, self.tank_c, self.wanted_kw, self.step = 0.0, 33.0, 0.0, 0
        self.kill, self.linked, self.writes, self.spoilt = "", True, [], 0

    def monotonic(self):
        return self.seconds - self.born  # as after a reboot, it says nothing of earlier lives

    def now(self):
        return datetime(2021, 1, 25, tzinfo=UTC) + timedelta(seconds=self.seconds)

    async def read(self, now, nodes=None):
        readings = {node: 22.5 if "zones" in key else 0.0 for key, node in self.points.items()}
        readings[self.points[TANK]] = self.tank_c + self.seconds % 70 / 1000
        readings[self.points[PUMP]] = min(self.nodes[NODE], 12)
        return {node: Sample(value) for node, value in (readings | self.nodes).items()}

    async def write(self, values):
        ours = {node: value for node, value in values.items() if node in (NODE, BLOCK)}
        if ours and self.kill == "before a write":
            raise Killed
        self.writes += [(self.seconds, *write) for write in ours.items()]
        self.nodes |= values | {n: round(v / self.step) * self.step for n, v in ours.items() if self.step}
        if ours and self.kill == "after a write":
            raise Killed
        return {}

    async def close(self, patient=False):
        pass

    def tick(self):
        return Tick(self.monotonic(), self.now(), PASS)

    def start(self):
        self.born = self.seconds
        self.image, self.loop = ProcessImage(self.site), Phases(self.site, Forecaster(self.site))
        self.books = Bookkeeper(self.site, self.loop, self.image, LedgerFile(self.folder))
        (self.folder / last_active.FILE_NAME).touch()
        self.loop.in_force.apply(self.plan, frozenset(), 0)
        self.books.open(self.tick())

    async def run(self, seconds):
        for _ in range(seconds // PASS):
            tick, loop = self.tick(), self.loop
            loop.in_force.step = Step("plan", tick.now, {**loop.in_force.step.commands, PUMP: self.wanted_kw})
            if self.linked:
                await self.image.scan(tick)
            else:
                self.image.forget()
            self.books.reconcile(tick)
            loop.observe(self.image.samples, self.image.feedback(tick.now), tick)
            commands = {PUMP: loop.commands.decide(tick, silent=not self.linked)[PUMP]}
            overrule(self.image, loop.view, commands, tick)
            if self.linked:
                await self.image.write(commands, tick, self.books.keep)
            await self.books.keep(tick)
            await self.books.file.flush()
            self.seconds += PASS

    async def stop(self):
        await self.image.release([PUMP], self.tick())
        await self.books.close([PUMP], self.tick())
        last_active.forget(self.folder)

    async def release(self):
        return await release_site(self.site, self.folder, self)

    async def crash_loop(self, luck, lives, release_share):
        """End each life in one of the ways that it can end, and now and then spoil the ledger."""
        for _ in range(lives):
            self.start()
            end = luck.choice(["before a write", "after a write", "after a write", "in a pause", "stop"])
            try:
                await self.run(luck.choice([0, 10, 30]))
                self.kill = end
                await self.run(luck.choice([10, 40, 150]))
            except Killed:
                pass
            self.kill = ""
            if end == "stop":
                await self.stop()
            elif luck.random() < 0.1:
                self.spoilt += 1
                (self.folder / ledger.FILE_NAME).write_text('{"ru')
                if luck.random() < 0.5:
                    (self.folder / ledger.FILE_NAME).unlink()
            if luck.random() < release_share:
                await self.release()
            self.seconds += PASS

    def spells(self, node):
        """Return for each value that a node has held how long it did so."""
        changes = [(0, False)]
        for seconds, written, value in self.writes:
            if written == node and bool(value) != changes[-1][1]:
                changes.append((seconds, bool(value)))
        return [(on, end - start) for (start, on), (end, _) in pairwise([*changes[1:], (self.seconds, None)])]


@pytest.fixture
def world(nest, nest_plan, tmp_path, monkeypatch):
    def make(actuator, **pump):
        document = nest.as_document() | {"mode": "active"}
        document["hubs"]["hub-1"]["heat_pump"] |= {"actuator": actuator, **pump}
        made = World(type(nest).model_validate(document), nest_plan, tmp_path)
        monkeypatch.setattr("ehubd.field.image.connection_for", lambda _: made)
        monkeypatch.setattr(ledger, "WAIT_SECONDS", 10)  # whatever else the machine is doing
        return made

    return make


@pytest.mark.parametrize("seed", range(4))
async def test_the_minimum_off_time_holds_through_any_kill(world, seed):
    plant = world(POWER, min_off_minutes=1, min_on_minutes=1)
    plant.wanted_kw = 9
    await plant.crash_loop(random.Random(seed), 30, release_share=0.8)
    pauses = [seconds for on, seconds in plant.spells(NODE)[:-1] if not on]
    assert len(pauses) > 2
    assert min(pauses) >= 60


@pytest.mark.parametrize("seed", range(4))
async def test_the_budget_of_writes_holds_through_any_kill(world, seed):
    plant = world(TEMPERATURE)
    plant.step, plant.tank_c = (0, 0.5)[seed % 2], (33, 27)[seed // 2]  # a cold tank makes all urgent
    await plant.crash_loop(random.Random(seed), 30, release_share=0.8)
    spare = 1 + plant.spoilt  # the last release, and one written again after each spoilt ledger
    assert 2 <= len(plant.writes) <= 24 / 4 + 24 * plant.seconds / 86400 + spare


@pytest.mark.parametrize("seed", range(4))
async def test_a_block_keeps_its_limit_through_any_kill(world, seed):
    plant = world(SG_READY)
    await plant.crash_loop(random.Random(seed), 30, release_share=1)
    owed_seconds = [0]
    for blocked, seconds in plant.spells(BLOCK):
        owed_seconds.append(max(owed_seconds[-1] + (seconds if blocked else -seconds), 0))
    assert 0 < max(owed_seconds) <= 120


@pytest.mark.parametrize("out_of_sight", ["killed", "no link"])
async def test_a_block_counts_on_while_nobody_can_end_it(world, out_of_sight):
    plant = world(SG_READY)
    plant.start()
    await plant.run(40)
    if out_of_sight == "killed":
        plant.seconds += 100
        plant.start()
    else:
        plant.linked = False
        await plant.run(100)
        plant.linked = True
    await plant.run(100)
    assert plant.spells(BLOCK) == [(True, 140), (False, 100)]


async def test_a_crash_loop_does_not_keep_a_machine_from_ever_starting(world):
    plant = world(POWER, min_off_minutes=2)
    plant.wanted_kw = 9
    for _ in range(5):
        plant.start()
        await plant.run(30)
    assert plant.writes == [(120, NODE, 9)]


async def test_back_offs_and_rests_outlast_a_kill_and_no_longer(world):
    plant = world(POWER)
    plant.start()
    await plant.run(20)
    plant.loop.commands.back_offs()[PUMP].begin("it has tripped", plant.monotonic())
    plant.image.drivers[ROOM].fail("write refused", plant.tick())
    await plant.run(10)
    for seconds, tripped, resting in ((200, True, True), (3000, True, False), (3700, False, False)):
        plant.seconds = seconds
        plant.start()
        assert plant.loop.view.machines[PUMP].tripped(0) == tripped
        assert plant.image.drivers[ROOM].resting(0) == resting


async def test_a_disk_that_hangs_holds_up_no_write_and_the_next_start_assumes_the_worst(world, monkeypatch):
    plant, thawed = world(POWER, min_off_minutes=1), threading.Event()
    plant.start()
    await plant.run(100)
    monkeypatch.setattr(ledger, "WAIT_SECONDS", 0.01)
    monkeypatch.setattr(ledger, "FLUSH_SECONDS", 0.3)
    with monkeypatch.context() as patch:
        patch.setattr("pathlib.Path.replace", lambda *_: thawed.wait(20))
        plant.wanted_kw = 9
        await asyncio.wait_for(plant.run(10), 10)
        assert plant.nodes[NODE] == 9
        await plant.release()
        plant.start()
        thawed.set()
    await plant.run(100)
    assert plant.spells(NODE)[1] == (False, 60)


async def test_a_folder_that_cannot_be_written_is_a_fault_and_stops_nothing(world):
    plant = world(POWER, min_off_minutes=1)
    (plant.folder / ledger.DRAFT_NAME).mkdir()
    plant.wanted_kw = 9
    plant.start()
    await plant.run(80)
    assert (plant.nodes[NODE], "cannot be written" in plant.books.file.problem) == (9, True)
    (plant.folder / ledger.DRAFT_NAME).rmdir()
    await plant.run(10)
    assert (plant.books.file.problem, plant.books.file.read().behind) == ("", False)


async def test_a_persons_setpoint_stands_through_stops_and_kills_and_then_control_returns(world):
    plant = world(TEMPERATURE | {"writes_per_day": 8})
    plant.start()
    await plant.run(60)
    [(_, _, ours_c)], plant.nodes[NODE] = plant.writes, 37
    await plant.run(20)
    assert "somebody else" in plant.loop.commands.decisions[PUMP].reason
    assert (await plant.release())[1] == [PUMP]
    plant.start()
    await plant.run(20)
    await plant.stop()
    plant.seconds = 60 + 7200 - 30
    plant.start()
    await plant.run(30)
    assert len(plant.writes) == 1
    await plant.run(10)
    assert (plant.nodes[NODE], plant.loop.problems()["actuator"][PUMP]) == (ours_c, "")


@pytest.mark.parametrize(("set_c", "stands"), [(20, False), (38, True)])
async def test_below_a_hard_limit_only_a_warmer_setpoint_stands(world, set_c, stands):
    plant = world(TEMPERATURE)
    plant.start()
    await plant.run(60)
    plant.nodes[NODE] = set_c
    while plant.tank_c > plant.site.hubs["hub-1"].tank.hard_limits_c[0] - 1:
        assert plant.nodes[NODE] == set_c or plant.loop.view.limits[TANK].problem
        plant.tank_c -= 1
        await plant.run(10)
    assert plant.nodes[NODE] == (set_c if stands else 33.3)


async def test_a_power_limit_wins_over_a_person(world):
    plant = world(POWER, power_limit={"schedule": [{"from": "01:02", "to": "03:00", "max_kw": 0}]})
    plant.start()
    await plant.run(60)
    plant.nodes[NODE] = 9
    await plant.run(40)
    assert plant.nodes[NODE] == 9
    await plant.run(40)
    assert plant.nodes[NODE] == 0


@pytest.mark.parametrize("sign", ["the link was lost", "the PLC had stopped", "zero is no setpoint"])
async def test_a_restart_of_the_plc_is_no_person(world, sign):
    plant = world(TEMPERATURE)
    plant.start()
    await plant.run(60)
    ours_c, plant.nodes[NODE] = plant.nodes[NODE], 0 if sign == "zero is no setpoint" else 40
    plant.linked = sign != "the link was lost"
    await plant.run(10)
    if sign == "the PLC had stopped":
        excuse_stopped_plc(plant.image, plant.site, plant.tick())
    plant.linked = True
    await plant.run(60)
    assert (plant.nodes[NODE], plant.image.drivers[PUMP].overridden) == (ours_c, False)
    plant.nodes[NODE] = 0
    await plant.run(10)
    assert plant.image.drivers[PUMP].overridden == (sign == "zero is no setpoint")  # twice is a writer
