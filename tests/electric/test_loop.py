"""An electricity balance between plans: the battery, the grid's limits, the peak and the bill."""

from datetime import UTC, datetime, timedelta

import pytest

from bench import solar_home
from ehubd import Loop, load_site
from ehubd.daemon.usage_meter import UsageMeter
from ehubd.forecast import Forecaster
from ehubd.loop import resume
from ehubd.loop.phases import Phases
from ehubd.model.signals import Sample, Tick
from ehubd.model.status import Status
from ehubd.telemetry.metrics import exposition

NIGHT, NOON = datetime(2021, 1, 11, 5, tzinfo=UTC), datetime(2021, 1, 11, 12, tzinfo=UTC)


def stepper(site, start, **usual):
    """Return a function that runs a loop for one more minute, on readings by role."""
    loop, times = Loop(site), (start + timedelta(minutes=minute) for minute in range(999))

    def step(**readings):
        readings = {"load": 1, "pv": 0, "charge": 50} | usual | readings
        commands = loop.step(next(times), {f"home/{role}": value for role, value in readings.items()})
        return {key.removeprefix("home/"): kw for key, kw in commands.items()}

    step.loop = loop
    return step


def test_the_battery_follows_the_real_surplus(home):
    step = stepper(home(), NOON, charge=90)
    assert [step(load=kw, pv=2)["battery"] for kw in (3, 0.5, 2.7, 9)] == pytest.approx([-1, 1.5, -0.7, -4])


def test_charging_from_the_grid_gives_way_to_the_load(home):
    step = stepper(home(), NIGHT, charge=20)
    assert [step(load=kw)["battery"] for kw in (1, 2.5, 4)] == pytest.approx([2, 0.5, -1], abs=0.01)


def test_it_stops_at_its_reserve_and_when_it_is_full(home):
    step = stepper(home(battery={"reserve_percent": 20}), NOON)
    assert (step(charge=20, load=5)["battery"], step(charge=100, pv=4)["battery"]) == (0, 0)


def test_the_inverter_is_limited_to_what_can_be_used_or_exported(home, curtailable):
    step = stepper(home(pv=curtailable, grid={"max_export_kw": 0.5}), NOON, charge=100)
    assert [step(pv=3, load=kw)["pv"] for kw in (1, 2)] == pytest.approx([1.5, 2.5])


def test_a_surplus_that_the_inverter_hides_is_found(home):
    step, battery_kw = stepper(home(grid={"max_export_kw": 0}), NOON), 0
    for _ in range(14):
        battery_kw = step(pv=min(3, 1 + battery_kw), battery=battery_kw)["battery"]
    assert 2 <= battery_kw <= 2.21


@pytest.mark.parametrize("role", ["charge", "load", "pv"])
def test_without_a_reading_the_battery_is_released(home, role):
    step = stepper(home(), NOON)
    assert "battery" in step()
    assert [step(**{role: None}) for _ in range(4)][-1] == {}
    assert any(f"home/{role}" in fault for fault in step.loop.faults)


def test_the_grids_meter_stands_in_for_the_others(home):
    step = stepper(home(), NOON, load=None, pv=None, charge=90)
    assert step(grid=0.5, battery=-1)["battery"] == pytest.approx(-1.5)


def test_a_battery_that_does_not_discharge_is_reported_and_released(home):
    step = stepper(home(), NOON, charge=90, battery=0)
    assert ["battery" in step(load=2 + minute / 100) for minute in range(6)] == [True] * 4 + [False] * 2
    assert "does not discharge" in step.loop.faults[0]


def test_machines_give_way_to_the_import_limit():
    loop = Loop(load_site("campus"))
    readings = {"centre/tank": 31, "centre/pv": 0, "centre/load": 32, "centre/charge": 10}
    commands = loop.step(NOON, readings)
    assert (commands["centre/heat_pump"], commands["centre/fuel_boiler"]) == (8, 40)


def test_the_battery_holds_the_quarter_hours_mean_at_the_planned_peak(home):
    site = home(grid={"peak_price_per_kw": 50, "max_import_kw": None})
    step, flows_kw, battery_kw = stepper(site, NIGHT), [], 0
    for load_kw in [1] * 3 + [3.5] * 12:
        battery_kw = step(load=load_kw, battery=battery_kw)["battery"]
        flows_kw.append(load_kw + battery_kw)
    assert 0 < sum(flows_kw) / 15 <= 1.05 * flows_kw[0]


def metered(phases, start, flows_kw):
    """Show a loop one flow a minute. Return the usage, and the last tick."""
    meter = UsageMeter()
    for minute, kw in enumerate([0, *flows_kw]):
        tick = Tick(60 * minute, start + timedelta(minutes=minute), 60)
        phases.observe({"home/grid": Sample(kw)}, {}, tick)
        meter.add(phases, 0.2, tick)
    return meter.take(tick.time), tick


def test_the_bill_holds_feed_in_and_a_peak_that_survives_a_restart(home):
    site = home(grid={"peak_price_per_kw": 10, "feed_in_per_kwh": 0.05})
    before, after = Phases(site, Forecaster(site)), Phases(site, Forecaster(site))
    usage, tick = metered(before, NOON, [9] * 5 + [0] * 10 + [2] * 15 + [-4] * 30)
    assert (usage.cost, usage.peak_cost) == pytest.approx((1.25 * 0.2 - 2 * 0.05, 30))
    saved = resume.Resume.model_validate_json(resume.save(before, tick).model_dump_json())
    resume.restore(saved, after, tick)
    assert metered(after, NOON + timedelta(days=9), [3.5] * 15)[0].peak_cost == pytest.approx(5)
    for days, peak_kw in ((10, 3.5), (21, 0)):
        cycle = after.begin_cycle(tick, NOON + timedelta(days=days))
        assert cycle.snapshot.hubs["home"].month_peak_kw == pytest.approx(peak_kw)


def test_readings_become_metrics(home):
    readings = {"home/charge": 40, "home/battery": -1.5}
    status = Status(time=NOON, healthy=True, connected=True, source="plan", readings=readings)
    text = exposition(home(), status, True).decode()
    assert 'ehubd_battery_charge_ratio{hub="home",site="home"} 0.4' in text
    assert 'ehubd_battery_power_watts{hub="home",site="home"} -1500' in text


@pytest.mark.slow
def test_the_solar_home_costs_less_than_under_the_self_consumption_rule(shared):
    result = solar_home.run(
        shared / "data" / solar_home.DATA.name, datetime(2011, 11, 29, tzinfo=UTC), 30, 30
    )
    assert result["rule_cost_a_day"] == pytest.approx(0.5633, abs=1e-4)  # as published
    assert result["cost_a_day"] <= 0.96 * result["rule_cost_a_day"]
    assert result["peak_import_kw"] <= 3.001


def test_the_solar_homes_yardsticks_match_the_published_mpc_and_perfect_foresight(shared):
    found = solar_home.yardsticks(
        shared / "data" / solar_home.DATA.name, datetime(2011, 11, 29, tzinfo=UTC), 30, 30
    )
    assert found == pytest.approx({"mean_day_cost": 0.5086, "foresight_cost": 0.3537}, abs=1e-3)
