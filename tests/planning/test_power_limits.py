"""Plans keep the power limits of heat pumps and hubs, and prepare for scheduled ones."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bench.random_sites import Recipe, random_case
from ehubd.model.snapshot import Snapshot
from ehubd.planning import plan
from ehubd.planning.verify import problems

STEPS = 8
QUICK = {"paper": {"min_iterations": 10, "max_relaxed_iterations": 20, "max_iterations": 60}}
STRATEGIES = ["distributed", "paper", "centralized", "decentralized"]


def case(hub, now=(), objective="quadratic"):
    """Return one hub and one room in the cold, from 06:00 UTC, with some keys replaced."""
    site, snapshot = random_case(Recipe(1, 1, zones=(1,), season="cold", steps=STEPS), seed=1)
    control = QUICK | {"objective": objective}
    site = site.changed({"timezone": "UTC", "control": control, "hubs": {"hub-1": hub}})
    document = snapshot.model_dump() | {"time": "2021-01-25T06:00Z", "price_per_kwh": [0.2] * STEPS}
    document["hubs"]["hub-1"] |= {"tank_c": 30} | dict(now)
    return site, Snapshot.model_validate(document)


def planned(strategy, *arguments):
    site, snapshot = case(*arguments)
    result = plan(site, snapshot, strategy=strategy)
    assert problems(site, snapshot, result) == []
    return result.hubs["hub-1"]


@pytest.mark.parametrize("objective", ["quadratic", "cost"])
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_the_tank_is_charged_ahead_of_a_block(strategy, objective):
    block = {"power_limit": {"schedule": [{"from": "08:00", "to": "08:40", "max_kw": 0}]}}
    blocked, free = (planned(strategy, hub, (), objective) for hub in (block, {}))
    assert blocked.heat_pump_kw[4:6] == blocked.boiler_kw[4:6] == (0, 0)
    assert blocked.tank_c[3] > free.tank_c[3] + 3


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_hubs_limit_goes_to_the_heat_pump_first(strategy):
    hub = planned(strategy, {"power_limit": {"schedule": [{"max_kw": 15}]}}, {"demand_kw": [70] * STEPS})
    assert hub.heat_pump_kw == pytest.approx([12.8] * STEPS, abs=1e-3)
    assert hub.boiler_kw == pytest.approx([2.2] * STEPS, abs=1e-3)


def test_a_limit_from_the_plc_is_expected_to_last_a_while():
    pump = {"heat_pump": {"power_limit": {"signal": "ns=2;s=Block", "expected_minutes": 50}}}
    hub = planned("distributed", pump, {"heat_pump_limit_kw": 4})  # below its least power
    assert [kw > 0 for kw in hub.heat_pump_kw[:3]] == [False, False, True]


def test_the_check_refuses_a_plan_that_passes_a_limit():
    limited, snapshot = case({"heat_pump": {"power_limit": {"schedule": [{"from": "07:10", "max_kw": 0}]}}})
    unlimited = plan(case({})[0], snapshot)
    assert problems(limited, snapshot, unlimited) == ["hub-1 heat pump: passes its power limit in step 2"]


@settings(max_examples=25)
@given(
    st.lists(st.sampled_from([0, 5, 9, 30]), min_size=STEPS, max_size=STEPS),
    st.tuples(*[st.sampled_from([0, 60, 100])] * 2),
    st.booleans(),
    st.sampled_from(STRATEGIES),
)
def test_any_schedule_of_limits_gets_a_valid_plan_whatever_the_run_times(limits_kw, minutes, on, strategy):
    edges = [f"{6 + step // 2:02}:{30 * (step % 2):02}" for step in range(STEPS + 1)]
    schedule = [{"from": edges[k], "to": edges[k + 1], "max_kw": kw} for k, kw in enumerate(limits_kw)]
    pump = {"min_on_minutes": minutes[0], "min_off_minutes": minutes[1]}
    now = {"heat_pump_on": on, "heat_pump_minutes": 5}
    hub = planned(strategy, {"heat_pump": pump, "power_limit": {"schedule": schedule}}, now)
    assert np.all(np.add(hub.heat_pump_kw, hub.boiler_kw) <= np.array(limits_kw) + 2e-3)
