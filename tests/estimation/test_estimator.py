import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ehubd.errors import InputError
from ehubd.estimation import make_estimator
from ehubd.model.state import Observation
from ehubd.site import Site

START = datetime(2024, 1, 1, 11, 57, tzinfo=UTC)
A, B, E = np.array([[0.89, 0.1], [0.05, 0.95]]), np.array([[0.0], [0.3]]), np.array([[0.01, 0], [0, 0]])
METHODS = ["extrapolation", "kalman"]


def make_site(method, **model):
    hub = {
        "tank": {"capacity_kwh_per_k": 2, "min_c": 30, "max_c": 40},
        "heat_pump": {"cop": 3, "min_electric_kw": 1, "max_electric_kw": 2},
    }
    building = {
        "supplied_by": ["hub"],
        "zones": {"room": {"max_heat_kw": 2, "min_c": 22, "max_c": 24}},
        "model": {"step_minutes": 30, "hidden": ["slab"], "A": A.tolist(), "B": B.tolist(), "E": E.tolist()}
        | model,
    }
    agents = {"hubs": {"hub": hub}, "buildings": {"house": building}}
    return Site.model_validate({"version": 1, "name": "test", "estimator": {"method": method}, **agents})


def update(estimator, minute, room_c=None, tank_c=None, heat_kw=0.6, minutes=30):
    observation = Observation(
        time=START + timedelta(minutes=minute),
        minutes=minutes,
        ambient_c=5,
        irradiance_w_m2=0,
        tanks_c={} if tank_c is None else {"hub": tank_c},
        zones_c={} if room_c is None else {"house": {"room": room_c}},
        heat_kw={} if heat_kw is None else {"house": {"room": heat_kw}},
    )
    return estimator.update(observation, observation.time + timedelta(minutes=3))


def room(state):
    return state.buildings["house"].zones_c["room"]


def follow(method, steps=300, gain_k=0.0, blind=()):
    """Run a pulsed room with 0.5 K readings; return true and estimated states, and the last estimate."""
    estimator, rng = make_estimator(make_site(method)), np.random.default_rng(0)
    true, truths, estimates = np.array([22.0, 26.0]), [], []
    for step in range(steps):
        heat_kw = 1.0 * (step % 16 < 5)
        true = A @ true + B @ [heat_kw] + E @ [5, 0] + [gain_k, 0]
        reading_c = None if step in blind else round(2 * (true[0] + rng.normal(0, 0.05))) / 2
        state = update(estimator, 30 * step, reading_c, heat_kw=heat_kw)
        truths.append(true)
        estimates.append([room(state), *state.buildings["house"].hidden_c])
    return np.array(estimates) - truths, state


@pytest.mark.parametrize(("minute", "rise"), [(30, 0.1), (60, 0.05), (20, 0.15), (1, 0), (0, 0), (300, 0)])
def test_extrapolation_continues_the_line_only_over_a_sensible_interval(minute, rise):
    estimator = make_estimator(make_site("extrapolation"))
    first = update(estimator, 0, 22, 33)
    assert (room(first), first.tanks_c["hub"]) == (22, 33)
    second = update(estimator, minute, 23, 31)
    assert (room(second), second.tanks_c["hub"]) == pytest.approx((23 + rise, 31 - 2 * rise))


def test_extrapolation_holds_a_missing_reading_and_draws_no_line_from_it():
    estimator = make_estimator(make_site("extrapolation"))
    blind = update(estimator, 0)
    assert (room(blind), blind.tanks_c["hub"]) == (23, 35)
    for minute, readings in ((30, (21, 31)), (60, ())):
        state = update(estimator, minute, *readings)
        assert (room(state), state.tanks_c["hub"]) == (21, 31)


def test_kalman_sees_through_sensor_steps_and_finds_the_slab():
    kalman, extrapolation = (np.sqrt((follow(method)[0][50:] ** 2).mean(axis=0)) for method in METHODS[::-1])
    assert kalman[0] < 0.75 * extrapolation[0]
    assert kalman[1] < 0.1


def test_kalman_learns_a_gain_that_the_model_lacks():
    errors, state = follow("kalman", gain_k=0.08)
    assert state.buildings["house"].disturbance_k == pytest.approx((0.08, 0), abs=0.03)
    assert np.abs(errors[200:].mean(axis=0)).max() < 0.03


def test_kalman_rides_out_six_hours_without_readings():
    errors, _ = follow("kalman", gain_k=0.08, blind=range(200, 212))
    assert np.abs(errors[200:212, 0]).max() < 0.25


def test_the_margin_covers_the_estimates_error_and_widens_without_readings():
    errors, seeing = follow("kalman")
    margin_k = seeing.buildings["house"].margin_k["room"]
    assert np.quantile(errors[50:, 0], 0.93) < margin_k < 0.4
    assert follow("kalman", blind=range(290, 300))[1].buildings["house"].margin_k["room"] > 1.3 * margin_k
    assert follow("extrapolation", steps=3)[1].buildings["house"].margin_k == {}


@pytest.mark.parametrize("minute", [600, -600, 60])
def test_kalman_follows_the_reading_after_a_gap_a_clock_step_or_a_jump(minute):
    estimator = make_estimator(make_site("kalman"))
    for earlier in range(-1500, 60, 30):
        before = update(estimator, earlier, 23).buildings["house"].disturbance_k
    state = update(estimator, minute, 18)
    assert room(state) == pytest.approx(18, abs=0.3)
    assert state.buildings["house"].disturbance_k == pytest.approx(before, abs=0.05)


@pytest.mark.parametrize("method", METHODS)
def test_after_days_of_silence_the_estimator_starts_afresh(method):
    estimator = make_estimator(make_site(method))
    for minute in range(0, 300, 30):
        update(estimator, minute, 23)
    assert update(estimator, 9000, 18) == update(make_estimator(make_site(method)), 9000, 18)


@pytest.mark.parametrize("method", METHODS)
def test_a_restart_changes_nothing(method):
    running, restarted = (make_estimator(make_site(method)) for _ in range(2))
    restarted.restore(running.dump())
    for step in range(5):
        update(running, 30 * step, 22 + step / 2, 30 + step)
    restarted.restore(json.loads(json.dumps(running.dump(), allow_nan=False)))
    assert update(restarted, 150, 23, 33) == update(running, 150, 23, 33)


def test_memory_of_another_model_or_damaged_memory_is_ignored():
    old = make_estimator(make_site("kalman"))
    update(old, 0, 19)
    site = make_site("kalman", offset_k=[0.1, 0])
    for document in (old.dump(), {"time": "never"}, {}):
        estimator = make_estimator(site)
        estimator.restore(document)
        assert update(estimator, 30, 23) == update(make_estimator(site), 30, 23)
    with pytest.raises(InputError, match="format version 2"):
        old.restore({"version": 2})


maybe = st.none() | st.floats(-50, 150)


@pytest.mark.parametrize("method", METHODS)
@given(st.lists(st.tuples(st.floats(-3000, 3000), maybe, maybe, maybe, st.floats(0, 90)), max_size=20))
def test_every_state_is_complete_and_finite_whatever_is_observed(method, cycles):
    estimator = make_estimator(make_site(method))
    for cycle in cycles:
        state = update(estimator, *cycle)
        values = [room(state), state.tanks_c["hub"], *state.buildings["house"].hidden_c]
        assert len(values) == 3
        assert np.isfinite(values).all()
    json.dumps(estimator.dump(), allow_nan=False)
