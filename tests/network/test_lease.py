import asyncio
import random

from ehubd.clock import Clock


class SetClock(Clock):
    """A monotonic clock that the test moves. It has no time of day."""

    def __init__(self, seconds=0.0):
        self.seconds = seconds

    def monotonic(self):
        return self.seconds

    def now(self):
        raise AssertionError("a coordinator must not need the time of day")


def test_two_never_lead_at_once_whatever_the_pauses_and_the_clocks(on_network):
    rng = random.Random(1)
    clocks, rates = [SetClock(start) for start in (0, 1e6, -5e3)], (0.92, 1, 1.08)

    async def work(network):
        coordinators = [await network.add_coordinator(clock) for clock in clocks]
        terms = []
        for _ in range(400):
            seconds = rng.expovariate(1 / 10)
            for clock, rate in zip(clocks, rates, strict=True):
                clock.seconds += rate * seconds
            await asyncio.gather(*(c.tend() for c in coordinators if rng.random() < 0.5))
            leading = [c.lease.term for c in coordinators if c.leading]
            assert len(leading) <= 1
            terms += leading
        return terms

    terms = on_network(work)
    assert terms == sorted(terms)
    assert len(set(terms)) > 20


def test_a_standby_waits_out_the_leaders_lease_and_not_its_own(on_network):
    async def work(network):
        leader = await network.add_coordinator(SetClock(), lease_seconds=100)
        standby = await network.add_coordinator(clock := SetClock(), lease_seconds=5)
        for clock.seconds, leads in ((99, False), (100, True)):
            await standby.tend()
            assert standby.leading == leads
        assert standby.lease.term > leader.lease.term

    on_network(work)


def test_a_leader_whose_clock_stood_still_closes_no_cycle(on_network, snapshot):
    async def work(network):
        frozen = await network.add_coordinator(SetClock())
        successor = await network.add_coordinator(clock := SetClock())
        clock.seconds = 31
        await successor.tend()
        assert frozen.leading
        for owner in network.owners:
            await network.add_owner(owner)
        plans = await network.plan(snapshot)
        assert {plan.strategy for plan in plans.values()} == {"distributed"}
        assert (frozen.counts["agreed"], successor.outcome.owners) == (0, set(network.owners))
        await frozen.tend()
        assert not frozen.leading

    on_network(work)


def test_the_lease_ends_with_the_broker_and_returns_with_it(on_network, until):
    async def work(network):
        leader, standby = [await network.add_coordinator(SetClock()) for _ in range(2)]
        network.broker.kill()
        await until(lambda: not (leader.leading or standby.bus.connected))
        await leader.tend()
        assert "no link to the broker" in leader.problem
        await network.broker.start()
        await asyncio.gather(standby.tend(), leader.tend())
        assert (leader.leading + standby.leading, leader.problem, standby.problem) == (1, "", "")

    on_network(work)
