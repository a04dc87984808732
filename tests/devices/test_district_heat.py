"""District heat: a price by time, and a charge for its peak."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from ehubd import plan
from ehubd.daemon.usage_meter import UsageMeter
from ehubd.forecast import Forecaster
from ehubd.loop import resume
from ehubd.loop.phases import Phases
from ehubd.model.signals import Sample, Tick
from ehubd.planning.verify import problems
from ehubd_hil.simulation.run import simulate
from ehubd_hil.simulation.scenario import Scenario

BUFFER = {"type": "tank", "capacity_kwh_per_k": 3, "min_c": 35, "max_c": 55}
NETWORK = {"type": "district_heat", "max_heat_kw": 80, "price_per_kwh": 0.11}
CHEAP_EARLY = [{"from": "00:00", "to": "03:00", "price_per_kwh": 0.05}]
NOON = datetime(2021, 1, 12, 12, tzinfo=UTC)


def bought_kw(site, snapshot):
    result = plan(site, snapshot)
    assert problems(site, snapshot, result) == []
    return np.array(result.hubs["plant"].devices["network"].heat_kw)


def test_heat_is_stored_while_it_is_cheap(plant_room, snapshot_of):
    site = plant_room({"buffer": BUFFER, "network": NETWORK | {"periods": CHEAP_EARLY}}, buildings={})
    kw = bought_kw(site, snapshot_of(site, {"buffer": {"tank_c": 36}}))
    assert kw[:6].sum() / 2 == pytest.approx(3 * 10 + 3 * (54.6 - 36), abs=1)


@pytest.mark.parametrize(("electricity", "by_network"), [(0.2, False), (0.5, True)])
def test_it_runs_where_its_heat_is_cheaper_than_the_heat_pumps(
    plant_room, snapshot_of, electricity, by_network
):
    pump = {"type": "heat_pump", "cop": 3, "max_electric_kw": 8}
    site = plant_room({"buffer": BUFFER, "pump": pump, "network": NETWORK}, buildings={})
    kw = bought_kw(site, snapshot_of(site, {"buffer": {"tank_c": 35.4}}, price=electricity))
    assert kw.mean() == pytest.approx(10 * by_network, abs=0.2)


@pytest.mark.parametrize(
    ("peak_price", "peak_so_far", "least", "most"), [(0, 0, 26, 80), (8, 0, 15, 19), (8, 25, 24, 25.1)]
)
def test_a_peak_charge_flattens_it_to_no_less_than_the_months_peak(
    plant_room, snapshot_of, peak_price, peak_so_far, least, most
):
    network = NETWORK | {"periods": CHEAP_EARLY, "peak_price_per_kw": peak_price}
    site = plant_room({"buffer": BUFFER, "network": network}, buildings={})
    devices = {"buffer": {"tank_c": 36}, "network": {"month_peak_kw": peak_so_far}}
    kw = bought_kw(site, snapshot_of(site, devices, demand_kw=[10] * 12 + [40] * 4 + [10] * 8))
    assert least <= kw.max() <= most


def test_the_daemon_bills_price_and_peak_and_a_restart_keeps_the_peak(plant_room):
    dear_noon = [{"from": "12:30", "to": "14:00", "price_per_kwh": 0.2}]
    site = plant_room({"network": NETWORK | {"periods": dear_noon, "peak_price_per_kw": 8}})
    loop, meter = Phases(site, Forecaster(site)), UsageMeter()
    for minute in range(62):
        tick = Tick(60 * minute, NOON + timedelta(minutes=minute), 60)
        loop.observe({"plant/network": Sample(30 if minute <= 60 else 0)}, {}, tick)
        meter.add(loop, 0.3, tick)
        loop.commands.decide(tick)
    usage = meter.take(tick.time)
    assert usage.fuel_kwh == pytest.approx({"plant/network": 30})
    assert (usage.cost, usage.peak_cost) == pytest.approx((15 * 0.11 + 15 * 0.2, 8 * 30), rel=0.01)
    after = Phases(site, Forecaster(site))
    resume.restore(resume.Resume.model_validate_json(resume.save(loop, tick).model_dump_json()), after, tick)
    snapshot = after.begin_cycle(tick, NOON + timedelta(hours=2))
    assert after.snapshots._last.hubs["plant"].devices["network"].month_peak_kw == pytest.approx(30), snapshot


def test_on_the_emulator_the_bill_and_the_peak_are_lower_than_under_the_plc(plant_room):
    network = NETWORK | {"periods": CHEAP_EARLY, "peak_price_per_kw": 8}
    site = plant_room({"buffer": BUFFER, "network": network}, {"demand": {"typical_kw": 15}})
    plc, planned = (simulate(site, who, Scenario(1)).recording.kpis() for who in ("standard", "distributed"))
    assert 0 < planned["peak_cost"] < 0.7 * plc["peak_cost"]
    assert planned["total_cost"] == pytest.approx(planned["fuel_cost"] + planned["peak_cost"])
    assert planned["corrected_total_cost"] < 0.95 * plc["corrected_total_cost"]
    assert planned["too_cold_kh"] + planned["tank_violation_kh"] < 0.1
