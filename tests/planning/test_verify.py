import math

import pytest

from ehubd.planning.verify import problems


def with_hub(plan, **series):
    return plan.model_copy(update={"hubs": {"hub-1": plan.hubs["hub-1"].model_copy(update=series)}})


def test_a_real_plan_passes(nest, nest_snapshot, nest_plan):
    assert problems(nest, nest_snapshot, nest_plan) == []


@pytest.mark.parametrize(
    ("series", "cause"),
    [
        ({"heat_pump_kw": (math.nan,) * 24}, "not finite"),
        ({"heat_pump_kw": (13,) * 24}, "leaves the range"),
        ({"heat_pump_kw": (4,) * 24}, "below its minimum"),
        ({"heat_pump_kw": (9,) * 23}, "23 steps"),
        ({"boiler_kw": (1,) * 24}, "boiler: runs although the site file has no such device"),
    ],
)
def test_a_hub_beyond_its_limits_is_refused(nest, nest_snapshot, nest_plan, series, cause):
    [found] = problems(nest, nest_snapshot, with_hub(nest_plan, **series))
    assert cause in found


def test_run_times_count_from_before_the_plan(nest, nest_snapshot, nest_plan):
    site = nest.changed({"hubs": {"hub-1": {"heat_pump": {"min_on_minutes": 90}}}})
    hub = nest_snapshot.hubs["hub-1"].model_copy(update={"heat_pump_on": True, "heat_pump_minutes": 30})
    snapshot = nest_snapshot.model_copy(update={"hubs": {"hub-1": hub}})

    def check(*on):
        return problems(site, snapshot, with_hub(nest_plan, heat_pump_kw=(*on, *[0] * (24 - len(on)))))

    assert check(9, 9) == check(9, 9, 0, 9, 9, 9) == []
    assert "minimum on time in step 1" in check(9)[0]
    assert "minimum on time in step 5" in check(9, 9, 0, 9, 9)[0]


def test_draws_must_match_the_heat_sent_to_zones(nest, nest_snapshot, nest_plan):
    building = nest_plan.buildings["dfab"].model_copy(update={"draws_kw": {"hub-1": (0,) * 24}})
    plan = nest_plan.model_copy(update={"buildings": {"dfab": building}})
    assert problems(nest, nest_snapshot, plan) == ["dfab draws other heat than its zones take"]
