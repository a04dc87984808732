"""Owners and coordinators as in operation, over a real broker."""

import asyncio
import os
import signal
import subprocess
import sys
from datetime import timedelta

import numpy as np
import pytest

from ehubd import planning
from ehubd.daemon.coordinator_service import load_roster
from ehubd.model.snapshot import load_snapshot
from ehubd.network import solver_tasks, split
from ehubd.network.last_agreements import OFFER_STEPS
from ehubd.network.messages import Answer, Ready, pack
from ehubd.network.subjects import up
from ehubd.planning.verify import problems
from ehubd.planning.worker import Job, PlanningError, Worker
from ehubd.site import load_site
from ehubd_hil.rig.planners import InlineWorker, joined, part_of

PATIENT = {"answer_seconds": 60, "lease_seconds": 600}


def later(snapshot, steps):
    return snapshot.model_copy(update={"time": snapshot.time + steps * timedelta(minutes=30)})


async def start(network, workers=None, without=(), **settings):
    coordinator = await network.add_coordinator(**PATIENT | settings)
    for owner in (owner for owner in network.owners if owner not in without):
        await network.add_owner(owner, (workers or {}).get(owner))
    return coordinator


async def leave(network, owner):
    await network.planners.pop(owner).close()


class Watched(InlineWorker):
    """Remembers the requests, and awaits `before` ahead of each answer."""

    def __init__(self, before=None):
        super().__init__()
        self.requests, self.before = [], before

    async def call(self, task, seconds):
        if task.func is solver_tasks.answer:
            self.requests.append(task.keywords["request"])
            if self.before:
                await self.before(self.requests[-1])
        return await super().call(task, seconds)


@pytest.mark.parametrize("case", ["cold", "mild", "spring", "overload", "out-of-band"])
def test_networked_plans_cost_the_same_as_in_one_process(on_network, shared, case):
    folder = shared / "cases" / f"district-{case}"
    site = load_site(folder / "site.yaml")
    snapshot = load_snapshot(folder / "snapshot.json", site)

    async def work(network):
        await start(network)
        return joined((await network.plan(snapshot)).values())

    def judged(plan):
        command = [sys.executable, shared / "check_plan.py", folder, "100"]
        said = subprocess.run(
            command, input=plan.model_dump_json(), capture_output=True, text=True, check=True
        )
        return float(said.stdout.split("cost ")[1].split(",")[0])

    plan = on_network(work, site)
    assert plan.strategy == "distributed"
    assert judged(plan) == pytest.approx(planning.plan(site, snapshot).cost, rel=1e-3)


@pytest.mark.parametrize("groups", [[], [["works", "hub-1", "umar-*"], ["rest", "hub-[23]", "dfab-*"]]])
def test_any_grouping_gives_the_in_process_plan_cold_and_warm(on_network, district, snapshot, groups):
    async def work(network):
        await start(network)
        return [joined((await network.plan(later(snapshot, steps))).values()) for steps in (0, 1)]

    previous = None
    for steps, plan in enumerate(on_network(work, owners=split.group_owners(district, groups))):
        previous = planning.plan(district, later(snapshot, steps), previous=previous)
        assert problems(district, later(snapshot, steps), plan) == []
        assert (plan.cost, plan.iterations) == (pytest.approx(previous.cost, rel=1e-3), previous.iterations)


def test_an_absent_building_is_a_fixed_demand_at_its_last_plan_even_for_a_new_leader(on_network, snapshot):
    hub = Watched()

    async def work(network):
        first = await start(network, {"hub-1": hub})
        last = (await network.plan(snapshot))["umar-1"].buildings["umar-1"].draws_kw["hub-1"]
        await leave(network, "umar-1")
        while not (await first.bucket.read("ledger"))[0]:
            await asyncio.sleep(0.01)
        await first.close()
        await network.add_coordinator()
        hub.requests.clear()
        assert all(plan.converged for plan in (await network.plan(later(snapshot, 1))).values())
        assert {owner: list(faults) for owner, faults in network.faults.items() if faults} == {
            "hub-1": ["umar-1"]
        }
        return last

    last = on_network(work)
    assert max(last) > 0.5
    assert hub.requests[0].firm.tolist() == [True, False]
    assert all(r.firm[0] and np.allclose(r.targets_kw[0], [*last[1:], np.mean(last)]) for r in hub.requests)


def test_an_absent_hub_offers_nothing_new_yet_nobody_is_left_cold(on_network, district, snapshot):
    frost = snapshot.model_copy(update={"ambient_c": (-12.0,) * 24})

    async def work(network):
        await start(network)
        before = joined((await network.plan(snapshot)).values())
        await leave(network, "hub-1")
        after = [joined((await network.plan(later(frost, n))).values()) for n in (1, OFFER_STEPS + 1)]
        return [plan.buildings for plan in (before, *after)]

    before, soon, long = on_network(work)
    for name in ("umar-1", "umar-2"):
        assert (
            np.array(soon[name].draws_kw["hub-1"][:-1]) <= np.array(before[name].draws_kw["hub-1"][1:]) + 1e-6
        ).all()
    assert sum(soon["umar-2"].draws_kw["hub-2"]) > 1.2 * sum(before["umar-2"].draws_kw["hub-2"])
    assert max(long["umar-2"].draws_kw["hub-1"]) < 1e-6
    alone = planning.plan(district, later(frost, OFFER_STEPS + 1), strategy="decentralized").buildings[
        "umar-1"
    ]
    assert long["umar-1"].draws_kw["hub-1"] == pytest.approx(alone.draws_kw["hub-1"], abs=1e-3)
    assert sum(alone.draws_kw["hub-1"]) > 1.2 * sum(soon["umar-1"].draws_kw["hub-1"])


def test_a_building_that_always_answers_just_in_time_cannot_use_up_the_budget(on_network, snapshot):
    async def work(network):
        coordinator = await start(network, {"umar-1": Watched(lambda _: asyncio.sleep(1.5))})
        plans = await network.plan(snapshot, seconds=16)
        assert "too slow" in network.faults["umar-1"][""]
        assert set(network.owners) - coordinator.outcome.owners == {"umar-1"}
        return plans

    plans = on_network(work)
    assert [owner for owner, plan in plans.items() if plan.strategy == "decentralized"] == ["umar-1"]


def test_faulty_and_repeated_messages_change_nothing(on_network, district, snapshot):
    async def work(network):
        async def meddle(request):
            bus, ticket = (
                network.planners["umar-1"].bus,
                network.planners["umar-1"]._responder.ready().ticket,
            )
            header = {
                "cycle": snapshot.time,
                "round": request.number,
                "ticket": ticket,
                "term": coordinator.lease.term,
            }
            wrong = Answer(**header, flows_kw=pack(np.full(24, 99.0)), cost=0)
            changes = [
                {"round": request.number - 1},
                {"ticket": "f" * 16},
                {"term": 0},
                {"cycle": later(snapshot, -1).time},
                {"flows_kw": pack(np.ones(23))},
                {"flows_kw": pack(np.full(24, -5.0))},
                {"flows_kw": pack(np.full(24, np.nan))},
            ]
            for change in changes:
                await bus.send(up("umar-1"), wrong.model_copy(update=change))
            await bus.client.publish(up("umar-1"), b"{")
            await bus.send(
                up("umar-1"),
                Ready(cycle=snapshot.time, ticket=ticket, seconds=1, step_minutes=30, horizon_steps=24),
            )

        coordinator = await start(network, {"umar-1": (worker := Watched(meddle))})
        plan = joined((await network.plan(snapshot)).values())
        assert coordinator.counts == {"agreed": 1, "abandoned": 0, "rejected": 4 * len(worker.requests)}
        return plan

    assert on_network(work).cost == pytest.approx(planning.plan(district, snapshot).cost, rel=1e-6)


def test_a_standby_finishes_the_cycle_in_which_the_leader_stops(on_network, district, snapshot):
    async def work(network):
        async def stop_leader(request):
            if request.number == 6 and leader.leading:
                await leader.close()
                await standby.tend()

        leader = await start(network, {"hub-2": Watched(stop_leader)})
        standby = await network.add_coordinator()
        plan = joined((await network.plan(snapshot)).values())
        assert (leader.counts["agreed"], standby.outcome.owners) == (0, set(network.owners))
        return plan

    assert on_network(work).cost == pytest.approx(planning.plan(district, snapshot).cost, rel=1e-6)


def test_with_no_coordinator_an_owner_holds_then_plans_alone_and_stays_so(on_network, snapshot):
    async def work(network):
        planner, site = await network.add_owner("umar-2", wait_seconds=0.3), network.sites["umar-2"]
        part = part_of(snapshot, site)
        alone = await planner.plan(Job(site, part, 60))
        assert (alone.strategy, problems(site, part, alone)) == ("decentralized", [])
        assert (await planner.plan(Job(site, part, 60, alone, can_hold=True))).buildings == alone.buildings
        agreed = alone.model_copy(update={"strategy": "distributed"})
        with pytest.raises(PlanningError):
            await planner.plan(Job(site, part, 60, agreed, can_hold=True))
        assert network.faults["umar-2"][""]

    on_network(work)


def test_a_hung_solver_is_killed_in_time_and_only_its_owner_falls_back(on_network, snapshot):
    class Hanging(Worker):
        async def call(self, task, seconds):
            if task.func is solver_tasks.answer:
                os.kill(pid := self._child.pid, signal.SIGSTOP)
                stopped.append(pid)
                seconds = min(seconds, 4)
            return await super().call(task, seconds)

    stopped = []

    async def work(network):
        await start(network, {"dfab-5": Hanging()}, answer_seconds=3)
        plans = await network.plan(snapshot)
        assert "was killed" in network.faults["dfab-5"][""]
        return [owner for owner, plan in plans.items() if plan.strategy == "decentralized"]

    assert on_network(work) == ["dfab-5"]
    with pytest.raises(ProcessLookupError):
        os.kill(*stopped, 0)


def test_an_owner_with_another_horizon_is_told_so(on_network, snapshot):
    async def work(network):
        coordinator = await start(network)
        network.sites["hub-3"] = network.sites["hub-3"].changed({"control": {"horizon_steps": 12}})
        async with asyncio.timeout(coordinator.roster.network.wait_seconds):  # nobody waits for it
            plans = await network.plan(snapshot)
        assert "24 steps of 30 minutes" in network.faults["hub-3"][""]
        return [owner for owner, plan in plans.items() if plan.strategy == "decentralized"]

    assert on_network(work) == ["hub-3"]


def test_a_new_building_joins_a_running_site(on_network, district, snapshot, until):
    smaller = district.changed({"buildings": {"dfab-5": None}})

    async def work(network):
        coordinator = await start(network)
        await network.plan(snapshot)
        split.split(district, network.folder, split.group_owners(district), network.nodes)
        network.broker.process.send_signal(signal.SIGHUP)
        await until(lambda: "Reloaded server configuration" in network.broker.log.read_text())
        coordinator.change_roster(load_roster(network.folder / split.COORDINATOR_FILE))
        await network.add_owner("dfab-5")
        return joined((await network.plan(snapshot)).values())

    assert on_network(work, smaller).cost == pytest.approx(planning.plan(district, snapshot).cost, rel=1e-3)
