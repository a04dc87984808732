import math

import pytest

from ehubd.loop.sensing.health import SensorHealth
from ehubd.model.signals import Sample, Tick
from ehubd.wiring import sensors


class Feed:
    """Gives a sensor one reading a second."""

    def __init__(self, site, key, usual_from_c=math.inf):
        self.health = SensorHealth(sensors(site)[key], site.safety, usual_from_c)
        self.now = 0

    def __call__(self, value, seconds=1):
        for _ in range(seconds):
            self.now += 1
            self.health.update(
                Sample(value, "" if value is not None else "BadSensorFailure"), Tick(self.now, None, 1)
            )
        return self.health.value


@pytest.mark.parametrize("bad", [None, math.nan, math.inf, 0.0, 80.0, 31.0])
def test_a_glitch_is_bridged_and_a_failure_is_not(nest, bad):
    feed = Feed(nest, "dfab/zones/371")
    feed(22.5)
    assert feed(bad, 5) == 22.5
    assert feed(23.0) == 23.0
    assert feed(bad, 40) is None
    assert feed.health.problem
    assert feed(23.0, 290) is None
    assert feed(23.0, 20) == 23.0
    assert not feed.health.problem


def test_a_plausible_zero_is_distrusted_only_after_a_jump(nest):
    jumped, drifted = Feed(nest, "weather/ambient"), Feed(nest, "weather/ambient")
    jumped(4.0)
    drifted(0.1)
    assert jumped(0.0, 3600) is None
    assert drifted(0.0, 3600) == 0.0


def test_a_lasting_new_level_is_accepted_in_the_end(nest):
    feed = Feed(nest, "dfab/zones/371")
    feed(22.5)
    assert feed(17.0, 400) == 17.0


def test_a_lost_link_leaves_no_stale_value_and_no_blame(nest):
    feed = Feed(nest, "hub-1/tank")
    feed(30.0)
    feed.health.lose_link()
    assert (feed.health.value, feed.health.problem) == (None, "")
    assert feed(41.0) == 41.0


def test_a_jump_that_would_take_heat_away_is_disbelieved_until_it_is_undone(nest):
    feed = Feed(nest, "hub-1/tank", usual_from_c=27)
    feed(29.0)
    assert [feed(value, 3600) for value in (38.0, 42.0, 38.5)] == [None] * 3
    assert feed(29.5, 400) == 29.5


def test_a_sensor_that_was_too_cold_may_jump_back(nest):
    feed = Feed(nest, "dfab/zones/371", usual_from_c=21)
    feed(18.0)
    assert feed(23.0, 400) == 23.0


@pytest.mark.parametrize("gap", ["link", "sensor"])
@pytest.mark.parametrize(("after", "believed"), [(22.5, 22.5), (27.5, None)])
def test_a_jump_back_counts_even_if_it_falls_into_a_gap(nest, gap, after, believed):
    feed = Feed(nest, "dfab/zones/371", usual_from_c=21)
    feed(22.5)
    assert feed(27.5, 600) is None
    if gap == "link":
        feed.health.lose_link()
    else:
        feed(None, 3600)
    assert feed(after, 400) == believed
