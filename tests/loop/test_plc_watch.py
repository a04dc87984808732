"""A PLC in STOP that goes on serving its last values."""

import numpy as np
import pytest

ROOM, LIFE, RUN = "dfab/zones/371", "plc/life_counter", "plc/run_state"


def test_a_life_counter_that_stands_still_releases_everything_until_it_moves(bench_for, nest, nest_plan):
    bench = bench_for(nest.changed({"plc": {"life_counter": "ns=2;s=Life"}}), nest_plan)
    bench.frozen = True  # a live counter outweighs readings that all stand still
    for bench.values[LIFE] in range(100):
        assert bench.run(20, ROOM) != [None]
    assert bench.run(60, ROOM)[-1] is None
    assert "life counter" in bench.problem("plc")
    assert not bench.loop.view.readings
    bench.values[LIFE] = 0
    assert bench.run(20, ROOM) != [None]


@pytest.mark.parametrize(("value", "stopped"), [(8, False), (4, True)])
def test_a_run_state_is_compared_with_the_sites_value(bench_for, nest, nest_plan, value, stopped):
    bench = bench_for(nest.changed({"plc": {"run_state": "ns=2;s=Mode", "running_value": 8}}), nest_plan)
    bench.values[RUN] = value
    assert (bench.run(20, ROOM) == [None]) == stopped


def test_with_neither_node_frozen_readings_are_a_fault_after_twenty_minutes(bench):
    for bench.values["hub-1/demand"] in np.random.default_rng(0).normal(28, 0.3, 180):
        assert bench.run(20, ROOM) != [None]
    bench.frozen, bench.values["hub-1/heat_pump"] = True, 0
    assert bench.run(1500, ROOM).index(None) == pytest.approx(1200 / 20, abs=1)
    assert "STOP" in bench.problem("plc")


def test_weather_from_another_plc_does_not_hide_a_frozen_plant(bench):
    bench.frozen, bench.values["hub-1/heat_pump"] = True, 9
    for bench.values["weather/irradiance"] in range(70):
        bench.run(20, ROOM)
    assert "STOP" in bench.problem("plc")


@pytest.mark.parametrize(("still_seconds", "doubted"), [(20, False), (100, True)])
def test_run_times_start_anew_after_a_standstill_too_short_for_a_fault(bench, still_seconds, doubted):
    luck, pump = np.random.default_rng(0), bench.loop.view.machines["hub-1/heat_pump"]

    def flicker(passes):
        for _ in range(passes):
            bench.values["hub-1/demand"], bench.values["hub-1/tank"] = luck.normal((28, 36), (0.3, 0.05))
            assert bench.run(20, ROOM) != [None]

    flicker(40)
    since, bench.frozen = pump.since, True
    assert None not in bench.run(still_seconds, ROOM)
    bench.frozen = False
    flicker(2)
    assert (pump.since > since) == doubted
