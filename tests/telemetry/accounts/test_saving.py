from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ehubd.config.trial import Trial
from ehubd.telemetry.accounts.days import Day
from ehubd.telemetry.accounts.saving import estimate_saving

FIRST = date(2024, 1, 3)


def trial(seed, count=42, every_days=7, noise=3.0, borrowed=0.0):
    """Return a school's days and each one's true saving. ehubd's days are colder, and 10 % cheaper.

    `borrowed` is what ehubd leaves the PLC to pay on its first day.
    """
    random, turns = np.random.default_rng(seed), Trial(every_days=every_days)
    days, saved, front_k, error = [], {}, 0.0, 0.0
    for day in (FIRST + timedelta(number) for number in range(count)):
        ours, was_ours = (not turns.is_plcs_turn(day - timedelta(back)) for back in (0, 1))
        front_k, error = 0.6 * front_k + random.normal(0, 2), 0.3 * error + random.normal(0, noise)
        wanted_c = tuple(16.0 if (day + timedelta(shift)).weekday() > 4 else 18.0 for shift in (-1, 0, 1))
        ambient_c, sun, price = 3 + front_k - 2 * ours, random.uniform(20, 120), random.uniform(0.2, 0.3)
        plc_cost = price * (12 * (18 - ambient_c) + 9 * (wanted_c[1] - 16) - 0.3 * sun + 50) + error
        saved[day] = 0.1 * plc_cost if ours else -borrowed * was_ours
        days.append(Day(day, plc_cost - saved[day], price, 1.0, float(ours), ambient_c, sun, wanted_c))
    return days, saved


@pytest.mark.parametrize("every_days", [2, 7])
def test_the_interval_holds_the_true_saving_about_as_often_as_it_claims(every_days):
    held, clear = [], []
    for seed in range(200):
        days, saved = trial(seed, 56, every_days)
        saving = estimate_saving(days, saved)
        held.append(saving.low <= sum(saved[day] for day in saving.baseline_costs) <= saving.high)
        clear.append(saving.low > 0)
    assert 0.88 <= np.mean(held) <= 0.99
    assert np.mean(clear) > 0.6  # an interval that is always wide would hold it too


@given(st.integers(0, 999), st.floats(0, 20))
def test_without_chance_the_saving_is_exact_whatever_is_left_for_the_plc_to_pay(seed, borrowed):
    days, saved = trial(seed, noise=0, borrowed=borrowed)
    saving = estimate_saving(days, saved)
    true = sum(saved[day] for day in saving.baseline_costs)
    assert [saving.low, saving.amount, saving.high] == pytest.approx([true] * 3, abs=1e-4)
    assert (saving.plc_days, len(saving.baseline_costs) + saving.left_out_days) == (18, 24)


def test_too_few_days_of_either_kind_give_a_reason_and_no_figure():
    days, saved = trial(0)
    for part, period, reason in (
        (days[:24], saved, "It takes 10 whole days under the PLC"),
        ([replace(day, metered=0.9) for day in days], saved, "the journal has 0"),
        ([replace(day, ambient_c=np.nan) for day in days], saved, "the journal has 0"),
        (days, {FIRST, FIRST + timedelta(1)}, "this period has 2"),
        (days, {FIRST + timedelta(9)}, "ehubd was not in control in this period"),
    ):
        saving = estimate_saving(part, period)
        assert (saving.amount, saving.low, saving.high, reason in saving.problem) == (None, None, None, True)


def test_days_unlike_any_of_the_plcs_are_left_out():
    days, saved = trial(0)
    days[1], days[2] = replace(days[1], ambient_c=-20), replace(days[2], wanted_c=(18, 12, 18))
    saving = estimate_saving(days, saved)
    assert (saving.left_out_days, saving.baseline_costs.keys() & {days[1].date, days[2].date}) == (2, set())


def test_a_site_with_no_sun_sensor_and_free_days_still_gets_a_finite_saving():
    days, saved = trial(0)
    for changes in ({"irradiance_w_m2": np.nan}, {"price_per_kwh": 0.0, "cost": 0.0}):
        saving = estimate_saving([replace(day, **changes) for day in days], saved)
        assert saving.low <= saving.amount <= saving.high
