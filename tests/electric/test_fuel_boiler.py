"""A boiler that burns fuel: in plans, in the loop, on the emulator and in the bill."""

import json
from datetime import UTC, datetime, timedelta

import pytest

from bench.random_sites import Recipe, random_case
from ehubd import InputError, Loop
from ehubd.daemon.usage_meter import UsageMeter
from ehubd.forecast import Forecaster
from ehubd.loop.phases import Phases
from ehubd.model.signals import Sample, Tick
from ehubd.planning import plan
from ehubd.planning.verify import problems
from ehubd_hil.simulation.run import simulate
from ehubd_hil.simulation.scenario import Scenario

GAS = {"fuel": "gas", "max_heat_kw": 60, "price_per_kwh": 0.09, "efficiency": 0.9}
NOON = datetime(2021, 1, 25, 12, tzinfo=UTC)


def case(prices, **hub):
    site, snapshot = random_case(Recipe(1, 1, zones=(1,), season="cold", steps=8, objective="cost"), seed=1)
    site = site.changed({"hubs": {"hub-1": {"fuel_boiler": GAS, "demand": {"typical_kw": 30}} | hub}})
    return site, snapshot.model_copy(update={"price_per_kwh": prices})


@pytest.mark.parametrize("strategy", ["distributed", "centralized"])
@pytest.mark.parametrize(("price", "burns"), [(0.2, False), (0.6, True)])
def test_the_cheaper_heat_is_used(strategy, price, burns):
    site, snapshot = case((price,) * 8)
    result = plan(site, snapshot, strategy=strategy)
    hub = result.hubs["hub-1"]
    assert problems(site, snapshot, result) == []
    assert (sum(hub.fuel_boiler_kw) > 1, sum(hub.heat_pump_kw) > 1) == (burns, not burns)


def test_it_covers_a_block_of_all_electric_machines():
    block = {"schedule": [{"from": "00:00", "to": "24:00", "max_kw": 0}]}
    hub = plan(*case((0.2,) * 8, power_limit=block)).hubs["hub-1"]
    assert max(hub.heat_pump_kw + hub.boiler_kw) == 0
    assert min(hub.tank_c) > 28


def test_a_plan_beyond_its_flame_is_refused():
    site, snapshot = case((0.2,) * 8)
    result = plan(site, snapshot)
    hub = result.hubs["hub-1"].model_copy(update={"fuel_boiler_kw": (61.0,) * 8})
    found = problems(site, snapshot, result.model_copy(update={"hubs": {"hub-1": hub}}))
    assert found == ["hub-1 fuel boiler: leaves the range from 0 to 60 kW"]


@pytest.mark.parametrize(
    ("option", "advice"),
    [("--objective=quadratic", "set `objective: cost`"), ("--strategy=paper", "use distr")],
)
def test_the_papers_method_refuses_it(ehubd, tmp_path, option, advice):
    site, snapshot = case((0.2,) * 8)
    (tmp_path / "site.yaml").write_text(json.dumps(site.as_document()))
    (tmp_path / "now.json").write_text(snapshot.model_dump_json())
    for words in (["plan", "--snapshot", tmp_path / "now.json"], ["simulate"]):
        status, _, err = ehubd(*words, tmp_path / "site.yaml", option)
        assert (status, "hubs.hub-1.fuel_boiler" in err, advice in err) == (2, True, True)
    with pytest.raises(InputError, match="--plant model has no"):
        simulate(site, "standard", Scenario(1, plant="model"))


def test_the_guard_fires_it_when_the_tank_is_cold():
    loop = Loop(case(())[0])
    commands = loop.step(NOON, {"hub-1/tank": 27.1, "building-1/zones/room-1": 24})
    assert commands["hub-1/fuel_boiler"] == 60


def test_the_daemon_bills_its_fuel():
    site = case(())[0]
    loop, meter = Phases(site, Forecaster(site)), UsageMeter()
    samples = {"hub-1/fuel_boiler": Sample(45), "hub-1/heat_pump": Sample(10), "hub-1/boiler": Sample(0)}
    for minute in range(61):
        tick = Tick(60 * minute, NOON + timedelta(minutes=minute), 60)
        loop.observe(samples | {"hub-1/tank": Sample(30 + minute / 60)}, {}, tick)
        meter.add(loop, 0.2, tick)
    usage = meter.take(tick.time)
    assert usage.fuel_kwh == pytest.approx({"hub-1/fuel_boiler": 50})
    assert (usage.cost, sum(usage.electric_kwh.values())) == pytest.approx((50 * 0.09 + 10 * 0.2, 10))


def test_on_the_emulator_dear_electricity_is_replaced_by_fuel():
    site = case(())[0].changed({"tariff": {"price_per_kwh": 0.6}})
    plc, planned = (
        simulate(site, who, Scenario(0.25)).recording.kpis() for who in ("standard", "distributed")
    )
    assert planned["total_cost"] == pytest.approx(planned["electricity_cost"] + 0.09 * planned["fuel_kwh"])
    assert planned["corrected_total_cost"] < 0.8 * plc["corrected_total_cost"]
    assert planned["tank_violation_kh"] < 0.05
