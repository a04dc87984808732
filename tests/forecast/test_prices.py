from datetime import UTC, datetime, timedelta

import pytest
from pydantic import ValidationError

from ehubd.errors import InputError
from ehubd.forecast import Forecaster, prices_per_kwh

HOUR = timedelta(hours=1)
NIGHT, DAY = 0.1707, 0.2806


def table(start, prices, header="price [EUR/MWh]"):
    return f"time,{header}\n" + "".join(
        f"{(start + k * HOUR).isoformat()},{p}\n" for k, p in enumerate(prices)
    )


@pytest.fixture
def dynamic(nest):
    return lambda **keys: nest.changed({"tariff": {"currency": "EUR", "dynamic": keys}})


@pytest.fixture
def from_text(dynamic, tmp_path):
    def make(text, **keys):
        (tmp_path / "prices.csv").write_text(text)
        return dynamic(path=str(tmp_path / "prices.csv"), **keys)

    return make


def forecast_of(site, now, cache_dir=None):
    forecaster = Forecaster(site, cache_dir)
    forecaster.refresh(now)
    forecast = forecaster.forecast(now)
    return forecast.price_per_kwh, forecast.status["price"]


@pytest.mark.parametrize(
    ("ten_pm", "night_steps"),
    [("2026-01-13T21:00Z", 16), ("2026-03-28T21:00Z", 14), ("2026-10-24T20:00Z", 18)],
)
def test_the_night_rate_follows_the_wall_clock(nest, ten_pm, night_steps):
    prices, status = forecast_of(nest, datetime.fromisoformat(ten_pm) - HOUR)
    assert prices == (DAY,) * 2 + (NIGHT,) * night_steps + (DAY,) * (22 - night_steps)
    assert (status.source, status.stale) == ("tariff", False)


def test_an_edge_inside_a_step_is_averaged(nest, now):
    period = {"from": "13:20", "to": "14:00", "price_per_kwh": 4}
    site = nest.changed({"tariff": {"price_per_kwh": 1, "periods": [period]}})
    assert prices_per_kwh(site, now, 3) == pytest.approx([2, 4, 1])


@pytest.mark.parametrize(
    ("header", "keys", "cells"),
    [
        ("price [EUR/MWh]", {}, (80, -20)),
        ("price_per_kwh", {}, (0.08, -0.02)),
        ("spot", {"column": "spot", "units": {"spot": "ct/kWh"}}, (8, -2)),
    ],
)
def test_units_surcharge_and_negative_prices(from_text, now, header, keys, cells):
    site = from_text(table(now, cells, header), surcharge_per_kwh=0.01, **keys)
    assert prices_per_kwh(site, now, 4) == pytest.approx([0.09, 0.09, -0.01, -0.01])


def test_a_price_without_a_unit_is_refused_and_the_table_stands_in(from_text, now):
    site = from_text(table(now, [80] * 24, "price"))
    with pytest.raises(InputError, match="states no unit"):
        Forecaster(site).check()
    with pytest.raises(InputError, match="states no unit"):
        prices_per_kwh(site, now, 4)
    prices, status = forecast_of(site, now)
    assert (prices[0], status.source, status.stale) == (DAY, "tariff", True)


def test_beyond_the_known_prices_the_last_days_recur_and_later_the_table(from_text, now):
    site = from_text(table(now - 48 * HOUR, [k % 24 for k in range(52)]))
    by_hour = [k // 2 / 1000 for k in range(24)]
    for days, source, stale in ((0, "file", False), (1, "persistence", True)):
        prices, status = forecast_of(site, now + timedelta(days))
        assert (prices, status.source, status.stale) == (pytest.approx(by_hour), source, stale)
    assert forecast_of(site, now + timedelta(9))[1].source == "tariff"


def test_the_last_days_recur_by_the_wall_clock_across_a_clock_change(from_text):
    midnight = datetime(2026, 3, 28, 23, tzinfo=UTC)
    site = from_text(table(midnight - 48 * HOUR, [k % 24 for k in range(48)]))
    assert forecast_of(site, midnight)[0][:8:2] == pytest.approx([0, 0.001, 0.003, 0.004])


def test_a_years_entsoe_export(dynamic, shared):
    path = shared / "data/prices-entsoe-2021.csv"
    first_two = [float(line.split('"')[3]) for line in path.read_text().splitlines()[1:3]]
    prices = prices_per_kwh(dynamic(path=str(path)), datetime(2020, 12, 31, 23, tzinfo=UTC), 365 * 48)
    assert prices[0] == pytest.approx(sum(first_two) / 2000)
    assert -1 < prices.min() < 0 < prices.max() < 3


def market_document(start, *series):
    """Each series is its sequence, curve type, resolution and prices by position, for 12 hours."""
    interval = f"<start>{start:%Y-%m-%dT%H:%MZ}</start><end>{start + 12 * HOUR:%Y-%m-%dT%H:%MZ}</end>"
    tag, body = "classificationSequence_AttributeInstanceComponent.position", ""
    for sequence, curve, resolution, prices in series:
        points = "".join(
            f"<Point><position>{at}</position><price.amount>{price}</price.amount></Point>"
            for at, price in prices.items()
        )
        body += (
            f"<TimeSeries><{tag}>{sequence}</{tag}><curveType>{curve}</curveType><Period>"
            f"<timeInterval>{interval}</timeInterval><resolution>{resolution}</resolution>{points}"
            "</Period></TimeSeries>"
        )
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<Publication_MarketDocument xmlns="urn:iec62325.351:'
        f'tc57wg16:451-3:publicationdocument:7:3">{body}</Publication_MarketDocument>'
    )


def test_the_entsoe_api_repeats_left_out_points_and_has_a_second_auction(dynamic, web, now, tmp_path):
    (tmp_path / "token").write_text("0123-token\n")
    web.replies["/api"] = market_document(
        now, (1, "A03", "PT15M", {1: 100, 2: 200, 5: -50}), (2, "A03", "PT60M", {1: 999})
    )
    url = web.url + "/api?securityToken={api_key}&periodStart={start}&periodEnd={end}"
    prices, status = forecast_of(dynamic(url=url, api_key_file=str(tmp_path / "token")), now, tmp_path)
    assert prices == pytest.approx([0.15, 0.2] + [-0.05] * 22)
    assert (status.source, status.problem) == ("url", "")
    assert web.requests == ["/api?securityToken=0123-token&periodStart=202601060000&periodEnd=202601160000"]
    assert "0123-token" not in (tmp_path / "prices.json").read_text()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("PT60M", "P1D", "resolution"),
        (">100<", ">nan<", "out of range"),
        ("</Period>", "", "mismatched tag"),
        ("<end>2026", "<end>2126", "more than the limit"),
        ("\n", "<!DOCTYPE a>", "DOCTYPE"),
        ("TimeSeries", "Other", "holds no prices"),
    ],
)
def test_a_bad_market_document_is_refused(from_text, now, old, new, cause):
    text = market_document(now, (1, "A01", "PT60M", {1: 100})).replace(old, new)
    with pytest.raises(InputError, match=cause):
        Forecaster(from_text(text)).check()


def test_fetched_prices_add_up_and_outlast_an_outage_and_a_restart(dynamic, web, now, tmp_path):
    site = dynamic(url=f"{web.url}/prices.csv")
    for start, price in ((now, 50), (now + 6 * HOUR, 70)):
        web.replies["/prices.csv"] = table(start, [price] * 40)
        forecast_of(site, now if price == 50 else now + HOUR, tmp_path)
    web.replies["/prices.csv"] = (500, "")
    prices, status = forecast_of(site, now + 5 * HOUR, tmp_path)
    assert prices == pytest.approx([0.05] * 2 + [0.07] * 22)
    assert (status.stale, "HTTP status 500" in status.problem) == (False, True)
    assert not forecast_of(site, now + 30 * HOUR, tmp_path)[1].stale


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"surcharge_per_kwh": 1}, "either path or url"),
        ({"url": "prices.csv"}, "starts with https://"),
        ({"url": "https://me:word@prices.example/"}, "no password or key"),
        ({"url": "https://prices.example/?securityToken=abc"}, "no password or key"),
        ({"url": "https://prices.example/{day}"}, "is none of"),
        ({"url": "https://prices.example/?key={api_key}"}, "goes together"),
        ({"url": "http://prices.example/?key={api_key}", "api_key_file": "key"}, "unencrypted"),
    ],
)
def test_bad_settings_are_refused(dynamic, keys, cause):
    with pytest.raises(ValidationError, match=cause):
        dynamic(**keys)
