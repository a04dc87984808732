"""Every loop of an electricity balance, on meters that are late or wrong and devices that lag or do less."""

import math
import random
from datetime import timedelta
from itertools import pairwise
from statistics import fmean

import pytest

from bench.late_meters import BATTERY, HEAT, LIMIT, NIGHT, NOON, Home, settling_seconds, situations, stepped
from ehubd import plan
from ehubd.model.snapshot import Snapshot

SUNNY = BATTERY | {"pv": {"peak_kw": 8, "actuator": LIMIT}, "grid": {"max_export_kw": 0, "max_import_kw": 11}}


def faults_of(rows):
    return {fault for row in rows for fault in row.faults}


def wrong(role, how, begin=330, end=math.inf):
    """Return what makes a meter read so many times the truth, or freeze."""
    kept = {}

    def tamper(readings, second):
        if begin <= second < end:
            readings[role] = (
                kept.setdefault(role, readings[role]) if how == "frozen" else how * readings[role]
            )

    return tamper


def restless(seed):
    """Return a load with appliances that switch at random, one of them every few seconds."""
    luck, loads_kw, hob, kettle = random.Random(seed), [], False, False
    for _ in range(7200):
        hob, kettle = hob ^ (luck.random() < 1 / 20), kettle ^ (luck.random() < 1 / 200)
        loads_kw.append(0.4 + 1.5 * hob + 2 * kettle + luck.uniform(0, 0.1))
    return loads_kw.__getitem__


@pytest.mark.parametrize("name", situations(random.Random(), 0))
def test_a_step_in_load_settles_within_a_minute_whatever_the_lags(name):
    runs = {seed: settling_seconds(name, seed) for seed in range(12)}
    assert {seed: run for seed, run in runs.items() if run[0] > 60 or run[1]} == {}


@pytest.mark.parametrize("pass_seconds", [10, 15, 20, 30, 60, 300])
def test_longer_passes_settle_too(pass_seconds):
    for seed in range(3):
        home = Home(SUNNY, NOON, stepped(0.5, 3, 600), lambda _: 5.2)
        rows = home.run(random.Random(seed), 900 + 3 * pass_seconds, pass_seconds, 0.02)
        assert max(abs(row.grid) for row in rows[660 + 2 * pass_seconds :]) < 0.3


@pytest.mark.parametrize("seed", range(4))
def test_the_peak_is_kept_without_hunting_at_the_end_of_a_quarter(seed):
    hub = BATTERY | {"grid": {"peak_price_per_kw": 300}}
    rows = Home(hub, NIGHT, stepped(1, 4, 400), percent=10).run(random.Random(seed), 2000, 2, 0.02)
    planned_kw, means_kw = rows[300].grid, [fmean(row.grid for row in rows[at : at + 900]) for at in (0, 900)]
    assert planned_kw > 0.5
    assert max(means_kw) < planned_kw + 0.05
    assert max(row.battery for row in rows[460:]) - min(row.battery for row in rows[460:]) < 0.4


@pytest.mark.parametrize("seed", range(4))
def test_the_tank_is_tracked_without_hunting(seed):
    home = Home(HEAT | {"grid": {"max_import_kw": 20}}, NOON, lambda _: 1, tank_c=30.6)
    rows = home.run(random.Random(seed), 3000, 5, 0.02)
    powers_kw = [row.heat_pump for row in rows[900::60]]
    travel_kw = sum(abs(after - before) for before, after in pairwise(powers_kw))
    assert travel_kw < abs(powers_kw[-1] - powers_kw[0]) + 0.5
    assert powers_kw[-1] == pytest.approx(0.7 * 9 / 3, abs=0.3)
    assert not faults_of(rows)


def test_panels_with_no_meter_keep_the_export_limit():
    hub = {"load": {"typical_kw": 1}, "pv": SUNNY["pv"], "grid": {"max_export_kw": 0}}
    for seed in range(4):
        home = Home(hub, NOON, stepped(3, 1, 300), lambda _: 5, unmetered=("pv", "load"))
        rows = home.run(random.Random(seed), 500, 1, 0.02)
        assert max(abs(row.grid) for row in rows[200:300] + rows[400:]) < 0.3


def test_a_battery_that_recovers_is_used_again():
    home = Home(
        SUNNY, NOON, lambda _: 1, lambda _: 5, battery_does=lambda kw, at: min(kw, 0 if at < 400 else 5)
    )
    rows = home.run(random.Random(0), 600, 1, 0.02)
    assert (rows[390].pv, rows[-1].pv, rows[-1].battery) == pytest.approx((1, 5, 4), abs=0.3)
    assert not faults_of(rows)


def test_plans_learn_of_a_derated_battery_and_it_is_no_fault():
    hub = BATTERY | {"load": {"typical_kw": 4}}
    home = Home(hub, NOON, lambda _: 4, percent=95)
    home.battery_does = lambda kw, _: max(kw, -1.5)
    rows = home.run(random.Random(0), 3700, 20, 0)
    assert min(home.loop._phases.in_force.plan.hubs["home"].battery_kw) == pytest.approx(-1.5, abs=0.01)
    assert not faults_of(rows)


@pytest.mark.parametrize(("percent", "limited_steps"), [(50, 12), (90, 4)])
def test_a_taper_limits_only_the_next_hours_of_a_plan(home, percent, limited_steps):
    hub = {
        "charge_percent": percent,
        "max_charge_kw": 0.01,
        "load_kw": [0] * 12 + [2] * 36,
        "pv_kw": [0] * 48,
    }
    weather = {"ambient_c": [0] * 48, "irradiance_w_m2": [0] * 48}
    prices = [0.1] * 12 + [0.3] * 36
    now = Snapshot(time=NIGHT, price_per_kwh=prices, hubs={"home": hub}, **weather)
    battery_kw = plan(home(), now).hubs["home"].battery_kw
    assert max(battery_kw[:limited_steps]) < 0.011
    assert (max(battery_kw) > 0.05) == (percent == 90)


@pytest.mark.parametrize(
    ("role", "how", "unmetered"),
    [
        *(
            (role, how, ())
            for role in ("grid", "battery", "load", "pv")
            for how in (-1, 0.001, 1000, "frozen")
        ),
        *(("battery", how, ("load",)) for how in (-1, 0.001, 0.5)),
        *(("grid", how, ("load",)) for how in (-1, 1000, "frozen")),
        ("load", 2, ()),
    ],
)
def test_a_false_meter_is_named_within_ten_minutes(role, how, unmetered):
    def sun(second):
        return 5 + 1.5 * math.sin(second / 200)

    home = Home(SUNNY, NOON, stepped(1.5, 2.8, 360), sun, unmetered=unmetered, tamper=wrong(role, how))
    rows = home.run(random.Random(1), 1100, 5, 0.02)
    assert {fault.split(":")[0] for fault in faults_of(rows)} == {f"sensor home/{role}"}
    assert rows[930].faults
    if (role, unmetered) != ("grid", ("load",)):  # the others stand in
        assert max(abs(row.grid) for row in rows[-60:]) < 0.5


@pytest.mark.parametrize(("how", "words"), [(-1, "is reversed"), ("frozen", "is frozen")])
def test_a_verdict_lasts_while_the_meter_is_wrong_and_ends_unaided(how, words):
    home = Home(BATTERY, NOON, lambda at: 2 + (at > 100) + 4 * (at > 1500), percent=95)
    home.tamper = wrong("grid", how, 60, 1800)
    rows = home.run(random.Random(0), 2500, 5, 0.02)
    assert all(words in "".join(row.faults) for row in rows[600:1800])
    assert not rows[-1].faults


def test_a_frozen_grid_meter_with_no_other_starves_no_heat_pump():
    home = Home(
        HEAT | {"grid": {"max_import_kw": 7}}, NOON, lambda at: 9 if at < 500 else 1, unmetered=("load",)
    )
    home.tamper = wrong("grid", "frozen", 450)
    rows = home.run(random.Random(0), 1200, 5, 0.05)
    assert "home/grid: is frozen" in rows[-1].faults[0]
    assert "home/heat_pump" not in home.loop.step(NOON + timedelta(seconds=1200), {"home/tank": 29})


def test_a_false_meter_does_not_raise_the_months_peak():
    hub = HEAT | {"grid": {"peak_price_per_kw": 10}}
    home = Home(hub, NOON, lambda _: 1, tamper=wrong("grid", 1000, 60))
    home.run(random.Random(0), 900, 5, 0.02)
    assert home.loop._phases.commands.controllers["Balancing home"].peaks["home"].peak_kw(NOON) < 6


def test_a_load_that_comes_and_goes_sets_off_no_test():
    for seed in range(4):
        home = Home(BATTERY, NOON, lambda at: 1 + 2 * (at // 60 % 2), percent=95, unmetered=("load",))
        rows = home.run(random.Random(seed), 1200, 1, 0.02)
        assert max(abs(row.grid) for row in rows[59::60]) < 0.3


def test_a_frozen_charge_is_named():
    hub = BATTERY | {"battery": {"capacity_kwh": 5, "max_kw": 5}}
    home = Home(hub, NOON, lambda _: 0.4, lambda _: 0, percent=95, tamper=wrong("charge", "frozen", 0))
    home.load_kw = stepped(0.3, 4, 60)
    assert "home/charge: is frozen at 95 %" in home.run(random.Random(0), 700, 10, 0.02)[-1].faults[0]


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({"battery_does": lambda kw, _: -kw}, "actuator home/battery: the battery does the opposite"),
        ({"battery_does": lambda kw, _: 0}, "actuator home/battery: the battery does not discharge"),
    ],
)
def test_a_battery_that_fails_is_named(changes, problem):
    rows = Home(BATTERY, NOON, lambda _: 2, percent=90, **changes).run(random.Random(0), 400, 5, 0.02)
    assert [fault[: len(problem)] for fault in faults_of(rows)] == [problem]


@pytest.mark.parametrize("pass_seconds", [2, 15, 60])
@pytest.mark.parametrize("unmetered", [(), ("load",)])
def test_a_restless_load_under_passing_clouds_raises_no_fault(pass_seconds, unmetered):
    def sun(second):
        return 6 if math.sin(second / 47) + math.sin(second / 113) > 0 else 1.5

    for seed in range(2):
        home = Home(SUNNY, NOON, restless(seed), sun, unmetered=unmetered)
        assert not faults_of(
            home.run(random.Random(seed), min(1000 * pass_seconds, 7200), pass_seconds, 0.05)
        )


@pytest.mark.parametrize(
    ("hour", "sun_kw", "is_fault"), [(23, 0, False), (7, 0, False), (7, 3, True), (12, 0, True)]
)
def test_an_inverter_that_sleeps_is_no_fault(hour, sun_kw, is_fault):
    hub = BATTERY | {"pv": {"peak_kw": 8}}
    home = Home(hub, NOON.replace(hour=hour), lambda _: 1, lambda _: sun_kw, percent=90)
    home.unmetered, home.tamper = () if sun_kw else ("grid",), wrong("pv", math.nan, 0)
    last = home.run(random.Random(0), 200, 5, 0.02)[-1]
    assert last.faults == ["sensor home/pv: reads nan"] * is_fault
    assert is_fault or last.battery == pytest.approx(-1, abs=0.1)
