"""Hubs with electricity balances, cooling or named devices, over a real broker."""

from datetime import UTC, datetime
from functools import partial

import pytest

from bench.electric_sites import random_electric_case
from ehubd import load_site, planning
from ehubd.planning.verify import problems
from ehubd_hil.rig.planners import joined
from ehubd_hil.simulation.emulated_plant import EmulatedPlant
from ehubd_hil.simulation.scenario import Scenario


async def plans_of_all(snapshot, network):
    await network.add_coordinator(answer_seconds=60, lease_seconds=600)
    for owner in network.owners:
        await network.add_owner(owner)
    return await network.plan(snapshot)


def test_owners_plan_as_one_process_does_even_one_with_no_heat_to_sell(on_network):
    site, snapshot = random_electric_case(1)
    plans = on_network(partial(plans_of_all, snapshot), site)
    assert {plan.strategy for plan in plans.values()} == {"distributed"}
    assert problems(site, snapshot, whole := joined(plans.values())) == []
    assert whole.cost == pytest.approx(planning.plan(site, snapshot).cost, rel=1e-3)


def test_owners_agree_on_cold_as_one_process_does(on_network):
    site = load_site("campus")
    snapshot = EmulatedPlant(site, Scenario(1, datetime(2021, 7, 15, 9, tzinfo=UTC))).loop(60).cycle.snapshot
    whole = joined(on_network(partial(plans_of_all, snapshot), site).values())
    assert problems(site, snapshot, whole) == []
    assert whole.buildings["hall"].cooling
    assert sum(whole.buildings["hall"].draws_kw["centre"]) > 1
    assert whole.cost == pytest.approx(planning.plan(site, snapshot).cost, rel=1e-3, abs=0.01)


@pytest.mark.parametrize("shape", ["cascade", "no-tank", "two-tanks"])
def test_owners_of_named_devices_plan_as_one_process_does(on_network, root, shape):
    site = load_site(root / f"tests/devices/sites/{shape}.yaml")
    snapshot = EmulatedPlant(site, Scenario(1)).loop(60).cycle.snapshot
    plans = on_network(partial(plans_of_all, snapshot), site)
    assert {plan.strategy for plan in plans.values()} == {"distributed"}
    assert problems(site, snapshot, whole := joined(plans.values())) == []
    assert whole.cost == pytest.approx(planning.plan(site, snapshot).cost, rel=1e-3, abs=0.01)
