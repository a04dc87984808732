"""Hubs with electricity balances, over a real broker."""

import pytest

from bench.electric_sites import random_electric_case
from ehubd import planning
from ehubd.planning.verify import problems
from ehubd_hil.rig.planners import joined


def test_owners_plan_as_one_process_does_even_one_with_no_heat_to_sell(on_network):
    site, snapshot = random_electric_case(1)

    async def work(network):
        await network.add_coordinator(answer_seconds=60, lease_seconds=600)
        for owner in network.owners:
            await network.add_owner(owner)
        return await network.plan(snapshot)

    plans = on_network(work, site)
    assert {plan.strategy for plan in plans.values()} == {"distributed"}
    assert problems(site, snapshot, whole := joined(plans.values())) == []
    assert whole.cost == pytest.approx(planning.plan(site, snapshot).cost, rel=1e-3)
