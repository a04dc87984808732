import json
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ehubd.forecast import Forecaster
from ehubd.forecast.backtest import replay
from ehubd.forecast.demand_model import DemandModel
from ehubd.forecast.features import Conditions
from ehubd.forecast.steps import Steps
from ehubd.model.snapshot import Snapshot
from ehubd.model.state import Observation
from ehubd.site import Site

MONDAY = datetime(2026, 3, 16, tzinfo=UTC)  # 13 days before Europe's clocks go forward
HOUR = timedelta(hours=1)
HUB = "Süd/../hub"


def hub_site(minutes=60, horizon=12, typical_kw=0, **keys):
    hub = {
        "tank": {"capacity_kwh_per_k": 2, "min_c": 30, "max_c": 40},
        "heat_pump": {"cop": 3, "max_electric_kw": 10},
        "demand": {"typical_kw": typical_kw},
    }
    control = {"step_minutes": minutes, "horizon_steps": horizon, "budget_seconds": 30}
    return Site.model_validate({"version": 1, "name": "x", "control": control, "hubs": {HUB: hub}, **keys})


def feed(forecaster, ambient_c, demand_kw, positions):
    """Observe hours as the daemon does, three minutes before each ends."""
    for k in positions:
        time = MONDAY + (k + 1) * HOUR - timedelta(minutes=3)
        forecaster.observe(Observation(time=time, ambient_c=ambient_c[k], demand_kw={HUB: demand_kw[k]}))


def ahead(forecaster, ambient_c, at):
    return forecaster.forecast(MONDAY + at * HOUR, (ambient_c[at : at + 12], [0] * 12)).series["demand_kw"][
        HUB
    ]


def rmse(predicted, actual):
    return np.sqrt(np.nanmean((np.array(predicted) - actual) ** 2))


def test_with_no_readings_typical_demand_follows_the_weather():
    forecaster = Forecaster(hub_site(typical_kw=30))
    assert forecaster.forecast(MONDAY).series["demand_kw"][HUB] == pytest.approx([30] * 12)
    assert forecaster.forecast(MONDAY).status["demand"].source == "typical"
    assert ahead(forecaster, [9] * 12, 0) == pytest.approx([18] * 12)


@pytest.mark.parametrize("typical_kw", [0, 3, 300])
@pytest.mark.parametrize("trained", [False, True])
def test_the_first_reading_overrules_a_wrong_typical_demand(typical_kw, trained):
    forecaster = Forecaster(hub_site(typical_kw=typical_kw))
    feed(forecaster, [2], [30], [0])
    if trained:
        forecaster.refresh(MONDAY + HOUR)
    assert ahead(forecaster, [2] * 13, 1) == pytest.approx([30] * 12, abs=0.5)


def test_training_learns_working_hours_and_the_weekend(consumers):
    ambient_c, demand_kw = consumers(35)
    forecaster, saturday = Forecaster(hub_site()), 33 * 24
    feed(forecaster, ambient_c, demand_kw, range(saturday))
    untrained = rmse(ahead(forecaster, ambient_c, saturday), demand_kw[saturday:][:12])
    assert forecaster.forecast(MONDAY + saturday * HOUR).status["demand"].source == "persistence"
    forecaster.refresh(MONDAY + saturday * HOUR)
    assert rmse(ahead(forecaster, ambient_c, saturday), demand_kw[saturday:][:12]) < min(2.5, 0.7 * untrained)
    assert forecaster.forecast(MONDAY + saturday * HOUR).status["demand"].source == "learned"


def test_the_daemon_and_the_backtest_make_the_same_forecasts(consumers):
    ambient_c, demand_kw = consumers(16)
    site, start = hub_site(timezone="Europe/Zurich"), 13 * 24
    steps, forecaster = Steps(3600, site.zone_info), Forecaster(site)
    batches = list(replay(Conditions(steps, steps.slot(MONDAY), ambient_c), demand_kw, start, 12))
    assert len(batches) == 3
    feed(forecaster, ambient_c, demand_kw, range(start))
    for at, expected in enumerate(np.vstack([rows for _, rows in batches]), start):
        forecaster.refresh(MONDAY + at * HOUR)
        assert ahead(forecaster, ambient_c, at) == pytest.approx(expected)
        feed(forecaster, ambient_c, demand_kw, [at])


@settings(max_examples=8)
@given(st.integers(0, 40), st.sampled_from([12, 24, 60]), st.booleans())
def test_no_later_demand_leaks_into_a_forecast(consumers, later, horizon, gaps):
    """Replace all demand from a step on: every forecast up to that step stays the same to the last bit."""
    ambient_c, demand_kw = consumers(18)
    if gaps:
        demand_kw[np.random.default_rng(later).random(len(demand_kw)) < 0.3] = np.nan
    steps, start = Steps(3600, hub_site(timezone="Europe/Zurich").zone_info), 13 * 24 - 10
    changed_kw = np.append(demand_kw[: start + later], np.full(len(demand_kw) - start - later, 777.0))
    conditions = Conditions(steps, steps.slot(MONDAY), ambient_c)
    true, changed = (
        np.vstack([rows for _, rows in replay(conditions, history, start, horizon)])
        for history in (demand_kw, changed_kw)
    )
    assert np.array_equal(true[: later + 1], changed[: later + 1])
    assert not np.array_equal(true[later + 1], changed[later + 1])


def test_the_daemon_ignores_readings_from_after_the_start(consumers):
    ambient_c, demand_kw = consumers(4)
    forecasts = []
    for observed in (48, 96):
        forecaster = Forecaster(hub_site())
        feed(forecaster, ambient_c, demand_kw, range(observed))
        forecaster.refresh(MONDAY + 48 * HOUR)
        forecasts.append(forecaster.forecast(MONDAY + 48 * HOUR))
    assert forecasts[0] == forecasts[1]


def test_online_learning_follows_a_change_of_habits(consumers):
    ambient_c, demand_kw = consumers(50)
    demand_kw[20 * 24 :] += 25 * (np.arange(30 * 24) % 24 >= 19)  # an evening shift
    conditions = Conditions(Steps(3600), Steps(3600).slot(MONDAY), ambient_c)
    origins, online = map(np.concatenate, zip(*replay(conditions, demand_kw, 480, 12), strict=True))
    frozen = DemandModel.untrained(0, conditions.steps, 12).trained(conditions.part(0, 480), demand_kw[:480])
    actual = demand_kw[origins[-168:, None] + np.arange(12)]
    assert rmse(online[-168:], actual) < 0.8 * rmse(
        frozen.predict(conditions, demand_kw, origins[-168:]), actual
    )


def test_spikes_and_a_dead_meter_do_little_harm(consumers):
    ambient_c, demand_kw = consumers(30)
    measured_kw, at = demand_kw.copy(), 29 * 24
    measured_kw[100] = 65535
    forecaster = Forecaster(hub_site())
    feed(forecaster, ambient_c, measured_kw, range(at - 30))
    forecaster.refresh(MONDAY + at * HOUR)
    assert rmse(ahead(forecaster, ambient_c, at), demand_kw[at:][:12]) < 2.5


def test_demand_that_starts_after_weeks_of_none_is_followed_at_once():
    forecaster, demand_kw = Forecaster(hub_site()), [0] * 500 + [20] * 3
    feed(forecaster, [5] * 503, demand_kw, range(500))
    forecaster.refresh(MONDAY + 500 * HOUR)
    assert ahead(forecaster, [5] * 520, 500) == (0,) * 12
    feed(forecaster, [5] * 503, demand_kw, range(500, 503))
    assert ahead(forecaster, [5] * 520, 503)[0] > 13


@pytest.fixture
def stored(consumers, tmp_path):
    ambient_c, demand_kw = consumers(4)
    forecaster = Forecaster(hub_site(), tmp_path)
    feed(forecaster, ambient_c, demand_kw, range(72))
    forecaster.refresh(MONDAY + 72 * HOUR)
    (path,) = tmp_path.iterdir()
    return path, forecaster.forecast(MONDAY + 72 * HOUR).series["demand_kw"][HUB]


def restarted(site, folder):
    forecaster = Forecaster(site, folder)
    forecaster.refresh(MONDAY + 72 * HOUR)
    return forecaster.forecast(MONDAY + 72 * HOUR)


def test_a_restart_takes_up_the_model_and_its_history_from_plain_data(stored):
    path, expected = stored
    text = path.read_text()
    assert (json.loads(text)["version"], json.loads(text)["hub"]) == (1, HUB)
    assert restarted(hub_site(), path.parent).series["demand_kw"][HUB] == pytest.approx(expected, abs=1e-3)
    assert path.read_text() == text


def test_the_history_outlasts_a_change_of_step(stored):
    path, expected = stored
    forecast = restarted(hub_site(minutes=30, horizon=24), path.parent)
    assert np.mean(forecast.series["demand_kw"][HUB]) == pytest.approx(np.mean(expected), rel=0.1)


@pytest.mark.parametrize(
    "changes",
    [
        {"version": 2},
        {"model": {}},
        {"step_seconds": 0},
        {"first_step": 10**30},
        {"ambient_c": [1]},
        {"demand_kw": []},
    ],
)
def test_a_newer_or_damaged_model_is_set_aside(stored, changes):
    path, _ = stored
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))
    status = restarted(hub_site(), path.parent).status["demand"]
    assert (status.source, "set aside" in status.problem) == ("typical", True)
    assert path.with_suffix(".unused").exists()


def test_a_file_gives_the_demand_until_it_runs_out(tmp_path):
    path = tmp_path / "demand.csv"
    path.write_text("time,Heat [W]\n" + "".join(f"{MONDAY + k * HOUR},{1000 * k}\n" for k in range(10)))
    forecaster = Forecaster(
        hub_site(typical_kw=30, forecast={"demand": {HUB: {"path": path, "column": "heat"}}})
    )
    forecaster.refresh(MONDAY)
    fresh, stale = forecaster.forecast(MONDAY), forecaster.forecast(MONDAY + 20 * HOUR)
    assert fresh.series["demand_kw"][HUB] == pytest.approx([*range(10), 30, 30])
    assert (fresh.status["demand"].source, fresh.status["demand"].stale) == ("file", False)
    assert (stale.status["demand"].source, stale.status["demand"].stale) == ("typical", True)
    assert stale.status["demand"].problem.startswith(f"{HUB}: no demand for 12")


def test_order_repeats_and_a_wrong_clock_change_nothing(consumers):
    ambient_c, demand_kw = consumers(3)
    plain, muddled = Forecaster(hub_site()), Forecaster(hub_site())
    feed(plain, ambient_c, demand_kw, range(60))
    feed(muddled, ambient_c, demand_kw, np.random.default_rng(0).permutation([*range(60)] * 2).tolist())
    for year in (1970, 2099):
        muddled.observe(Observation(time=MONDAY.replace(year=year), demand_kw={HUB: 999, "gone": 1}))
    assert ahead(muddled, ambient_c, 60) == ahead(plain, ambient_c, 60)


readings = st.none() | st.floats(-50, 100) | st.floats(allow_nan=False, allow_infinity=False)


@settings(max_examples=30)
@given(
    st.sampled_from([(5, 288), (30, 24), (45, 1), (240, 60)]),
    st.lists(st.tuples(st.integers(-3000, 100), readings, readings, readings), max_size=12),
    st.booleans(),
)
def test_any_readings_give_a_valid_snapshot(control, rows, trained):
    site = hub_site(*control, timezone="Australia/Lord_Howe")
    forecaster, start = Forecaster(site), datetime(2026, 4, 4, 12, tzinfo=UTC)
    for minutes, ambient_c, sun, demand_kw in rows:
        time, demands = start + timedelta(minutes=minutes), {} if demand_kw is None else {HUB: demand_kw}
        forecaster.observe(
            Observation(time=time, ambient_c=ambient_c, irradiance_w_m2=sun, demand_kw=demands)
        )
    if trained:
        forecaster.refresh(start)
    forecast = forecaster.forecast(start)
    series = {name: getattr(forecast, name) for name in ("ambient_c", "irradiance_w_m2", "price_per_kwh")}
    hubs = {HUB: {"tank_c": 35, "demand_kw": forecast.series["demand_kw"][HUB]}}
    Snapshot(time=start, hubs=hubs, **series).require_fit(site)
    assert len(forecast.ambient_c) == control[1]
    assert min(forecast.series["demand_kw"][HUB]) >= 0


def test_a_site_of_buildings_alone(nest, now):
    site = nest.model_copy(update={"hubs": {}})
    forecaster = Forecaster(site)
    forecaster.refresh(now)
    forecast = forecaster.forecast(now)
    assert (forecast.series, set(forecast.status)) == ({}, {"weather", "price", "demand"})


def test_a_measured_source_holds_its_recent_mean():
    sensor = {"node": "i=1", "unit": "degC", "min": -20, "max": 40}
    curve = {"reference_c": 7, "per_k": 0.1, "sensor": sensor}
    assert Forecaster(hub_site()).forecast(MONDAY).series.keys() == {"demand_kw"}
    forecaster = Forecaster(hub_site().changed({"hubs": {HUB: {"heat_pump": {"cop_curve": curve}}}}))
    assert forecaster.forecast(MONDAY).series["source_c"] == {HUB: (7,) * 12}
    for hours, source_c in ((9, 20), (1, 4), (0, 2)):
        forecaster.observe(Observation(time=MONDAY - hours * HOUR, source_c={HUB: source_c}))
    assert forecaster.forecast(MONDAY).series["source_c"] == {HUB: (3,) * 12}


def test_the_cycle_goes_on_while_a_fetch_hangs(web):
    web.replies["/"] = lambda handler: web.ended.wait()
    forecaster = Forecaster(hub_site(tariff={"dynamic": {"url": f"{web.url}/", "timeout_seconds": 300}}))
    with ThreadPoolExecutor(1) as pool:
        fetch = pool.submit(forecaster.refresh, MONDAY)
        while not web.requests and not fetch.done():
            web.ended.wait(0.01)
        forecaster.refresh(MONDAY)
        feed(forecaster, [2], [30], [0])
        demand_kw, pending = ahead(forecaster, [2] * 13, 1), not fetch.done()
        web.ended.set()
        fetch.result()
    assert (demand_kw, pending, len(web.requests)) == (pytest.approx([30] * 12), True, 1)


@pytest.mark.parametrize("fault_kw", [-999, 65535, 1234])
@pytest.mark.parametrize("hours", [8, 200])
def test_one_faulty_reading_spoils_no_forecast_and_is_named(consumers, fault_kw, hours):
    ambient_c, demand_kw = consumers(10)
    forecasts = []
    for last_kw in (None, fault_kw):
        forecaster = Forecaster(hub_site(typical_kw=30))
        feed(forecaster, ambient_c, demand_kw, range(hours - 1))
        forecaster.observe(Observation(time=MONDAY + hours * HOUR, ambient_c=ambient_c[hours - 1]))
        if last_kw:
            feed(forecaster, ambient_c, [last_kw] * hours, [hours - 1])
        forecaster.refresh(MONDAY + hours * HOUR)
        forecasts.append(ahead(forecaster, ambient_c, hours))
    assert forecasts[1] == pytest.approx(forecasts[0])
    assert (
        f"{fault_kw} kW is not believable"
        in forecaster.forecast(MONDAY + hours * HOUR).status["demand"].problem
    )
