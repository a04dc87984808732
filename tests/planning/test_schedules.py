"""A comfort period holds from its first minute to its last, wherever the steps fall."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ehubd.devices.buildings.bands import comfort_bands_c
from ehubd.devices.buildings.zone import Zone
from ehubd.model.snapshot import Snapshot
from ehubd.planning import plan
from ehubd.site import Site

BERLIN = ZoneInfo("Europe/Berlin")
HALF_HOUR = timedelta(minutes=30)
BATH = {"max_heat_kw": 3, "min_c": 17, "max_c": 25}


def bath_c(period, price_per_kwh):
    """Return the planned temperature for each minute from 04:00 to 10:00."""
    hub = {
        "tank": {"capacity_kwh_per_k": 1, "min_c": 40, "max_c": 50},
        "heat_pump": {"cop": 3, "max_electric_kw": 3},
    }
    house = {
        "supplied_by": ["hub"],
        "zones": {"bath": BATH | {"schedule": [period]}},
        "model": {"step_minutes": 30, "A": [[0.96]], "B": [[1.0]], "E": [[0.04, 0.0]]},
    }
    site = Site.model_validate(
        {"version": 1, "name": "bathroom", "timezone": "Europe/Berlin"}
        | {"control": {"horizon_steps": 12, "objective": "cost"}}
        | {"hubs": {"hub": hub}, "buildings": {"house": house}}
    )
    snapshot = Snapshot(
        time="2025-01-13T04:00+01:00",
        ambient_c=[0] * 12,
        irradiance_w_m2=[0] * 12,
        price_per_kwh=[price_per_kwh] * 12,
        hubs={"hub": {"tank_c": 42, "demand_kw": [0] * 12}},
        buildings={"house": {"zones_c": {"bath": 17}}},
    )
    ends_c = [17, *plan(site, snapshot).buildings["house"].zones_c["bath"]]
    return np.interp(np.arange(361), 30 * np.arange(13), ends_c)


def clock(minute):
    return f"{minute // 60:02}:{minute % 60:02}"


@pytest.mark.parametrize(("first", "last"), [(165, 240), (180, 240), (180, 255), (185, 200)])
def test_a_period_holds_throughout(first, last):
    period = {"from": clock(240 + first), "to": clock(240 + last)}
    heated_c = bath_c(period | {"min_c": 22}, 0.3)
    assert heated_c[first : last + 1].min() > 21.98
    assert heated_c[-1] < 21
    paid_to_heat_c = bath_c(period | {"max_c": 20}, -0.3)
    assert paid_to_heat_c[first : last + 1].max() < 20.02
    assert paid_to_heat_c[-1] > 24


def test_only_the_steps_that_a_period_touches_are_bound_and_its_lower_limit_wins():
    period = {"from": "06:45", "to": "08:00", "min_c": 22, "max_c": 24}
    zone = Zone.model_validate(BATH | {"max_c": 19, "schedule": [period]})
    low, high = comfort_bands_c([zone], BERLIN, datetime(2025, 1, 13, 5, 30, tzinfo=BERLIN), HALF_HOUR, 6)
    assert low[:, 0].tolist() == [17, 22, 22, 22, 22, 17]
    assert high[:, 0].tolist() == [19, 22, 22, 24, 22, 19]


PERIODS = st.builds(
    lambda first, length, days, min_c, max_c: (
        {"from": clock(first % 1440), "to": clock((first + length) % 1440), "days": days}
        | {"min_c": min_c, "max_c": max_c}
    ),
    st.integers(-120, 300),
    st.integers(1, 200),
    st.sampled_from(["sat", "sun", "mon-sun"]),
    st.integers(15, 21),
    st.integers(21, 27),
)


@given(
    st.lists(PERIODS, min_size=1, max_size=3),
    st.sampled_from([(1, 11), (3, 29), (10, 25)]),  # Saturdays; the clocks change after the last two.
    st.integers(0, 59),
    st.sampled_from([20, 45, 120]),
)
def test_bands_are_the_tightest_of_every_minute_on_both_sides(periods, day, minute, step_minutes):
    zone = Zone.model_validate(BATH | {"schedule": periods})
    start, steps = datetime(2025, *day, 21, minute, tzinfo=UTC), 360 // step_minutes
    moments = (start + timedelta(minutes=count) for count in range((steps + 1) * step_minutes))
    bands = np.array([zone.band_c(moment.astimezone(BERLIN)) for moment in moments])
    low, high = comfort_bands_c(
        [zone], BERLIN, start.astimezone(BERLIN), timedelta(minutes=step_minutes), steps
    )
    for step in range(steps):
        around = bands[step * step_minutes : (step + 2) * step_minutes]
        assert (low[step, 0], high[step, 0]) == (around[:, 0].max(), around[:, 1].min())
