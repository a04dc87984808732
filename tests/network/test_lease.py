import asyncio
import random


def test_two_never_lead_at_once_whatever_the_pauses_and_the_clocks(on_network, set_clock):
    rng = random.Random(1)
    clocks, rates = [set_clock(start) for start in (0, 1e6, -5e3)], (0.92, 1, 1.08)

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


def test_a_standby_waits_out_the_leaders_lease_and_not_its_own(on_network, set_clock):
    async def work(network):
        leader = await network.add_coordinator(set_clock(), lease_seconds=100)
        standby = await network.add_coordinator(clock := set_clock(), lease_seconds=5)
        for clock.seconds, leads in ((99, False), (100, True)):
            await standby.tend()
            assert standby.leading == leads
        assert standby.lease.term > leader.lease.term

    on_network(work)


def test_a_leader_whose_clock_stood_still_closes_no_cycle(on_network, set_clock, snapshot):
    async def work(network):
        frozen = await network.add_coordinator(set_clock())
        successor = await network.add_coordinator(clock := set_clock())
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


def test_the_lease_ends_with_the_broker_and_returns_with_it(on_network, set_clock, until):
    async def work(network):
        leader, standby = [await network.add_coordinator(set_clock()) for _ in range(2)]
        network.broker.kill()
        await until(lambda: not (leader.leading or standby.bus.connected))
        await leader.tend()
        assert "no link to the broker" in leader.problem
        await network.broker.start()
        await asyncio.gather(standby.tend(), leader.tend())
        assert (leader.leading + standby.leading, leader.problem, standby.problem) == (1, "", "")

    on_network(work)
