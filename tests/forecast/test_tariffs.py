import json
from datetime import UTC, datetime, timedelta

import pytest
from pydantic import ValidationError

from ehubd.errors import InputError
from ehubd.forecast import Forecaster, prices_per_kwh
from ehubd.forecast.prices import Prices

HOUR = timedelta(hours=1)
TIMES = [datetime(2026, 1, 13, 12, tzinfo=UTC) + n * HOUR for n in range(2)]

ENERGY_CHARTS = {"unix_seconds": [t.timestamp() for t in TIMES], "price": [100, -20], "unit": "EUR / MWh"}
AWATTAR = {
    "object": "list",
    "data": [
        {"start_timestamp": 1000 * int(time.timestamp()), "marketprice": price, "unit": "Eur/MWh"}
        for time, price in zip(TIMES, (100, -20), strict=True)
    ],
}
SWISS = {
    "publication_timestamp": "2026-01-12T18:00:00+01:00",
    "prices": [
        {
            "start_timestamp": time.isoformat(),
            "electricity": [{"unit": "CHF_kWh", "value": price - 0.03}],
            "grid": [{"unit": "CHF_m", "value": 5}, {"unit": "CHF_kWh", "value": 0.03}],
            "integrated": [{"unit": "CHF_m", "value": 5}, {"unit": "CHF_kWh", "value": price}],
        }
        for time, price in zip(TIMES, (0.1, -0.02), strict=True)
    ],
}


@pytest.fixture
def priced(nest, tmp_path):
    def make(content, currency="EUR", **keys):
        (tmp_path / "prices").write_text(content if isinstance(content, str) else json.dumps(content))
        dynamic = {"path": str(tmp_path / "prices"), **keys}
        return nest.changed({"tariff": {"currency": currency, "dynamic": dynamic}})

    return make


@pytest.mark.parametrize(
    ("document", "currency", "paths"),
    [
        (ENERGY_CHARTS, "EUR", None),
        (AWATTAR, "€", None),
        (SWISS, "CHF", None),
        (
            SWISS,
            "Fr.",
            {
                "rows": "prices",
                "time": "start_timestamp",
                "price": "[electricity, grid][] | [?unit=='CHF_kWh'].value",
                "unit": "CHF/kWh",
            },
        ),
        (
            [{"at": TIMES[1].isoformat(), "ore": "-2"}, {"at": TIMES[0].isoformat(), "ore": 10}],
            "NOK",
            {"rows": "@", "time": "at", "price": "ore", "unit": "øre/kWh"},
        ),
    ],
)
def test_prices_from_json(priced, now, document, currency, paths):
    found = prices_per_kwh(priced(document, currency, json=paths), now, 4)
    assert found == pytest.approx([0.1, 0.1, -0.02, -0.02])


@pytest.mark.parametrize(
    ("content", "paths", "cause"),
    [
        ('{"price": [1,', None, "prices:1: is not valid JSON"),
        ({"today": []}, None, "give their paths in json; its keys are 'today'"),
        ({"error": "No such tariff"}, None, "holds no prices: No such tariff"),
        (ENERGY_CHARTS | {"price": [1]}, None, "2 times, but 1 prices"),
        (ENERGY_CHARTS | {"unit": "EUR/MW"}, None, "no unit"),
        (ENERGY_CHARTS, {"time": "unix_seconds", "price": "cost"}, "no prices at the paths"),
        (ENERGY_CHARTS, {"time": "unix_seconds", "price": "abs(price)"}, "does not fit the paths"),
        ('{"a":' * 100_000, None, "nested too deeply"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_json_is_refused(priced, content, paths, cause):
    with pytest.raises(InputError, match=cause):
        Forecaster(priced(content, json=paths)).check()


def test_a_path_is_checked_with_the_site_file(priced):
    with pytest.raises(ValidationError, match="no JMESPath expression"):
        priced(AWATTAR, json={"time": "a[", "price": "b"})


def test_the_bill_is_the_converted_price_with_all_fees_and_vat(priced, now):
    fees = [
        {"days": "mon-fri", "from": "07:00", "to": "13:45", "dates": "oct-mar", "per_kwh": 0.4},
        {"per_kwh": 0.1, "except_dates": "12-25"},
        {"dates": "apr-sep", "per_kwh": 9},
    ]
    keys = {"exchange_rate": 11, "factor": 1.1, "surcharge_per_kwh": 0.05, "vat_percent": 25}
    found = prices_per_kwh(priced(AWATTAR, "NOK", fees=fees, **keys), now, 3)
    assert found == pytest.approx([1.25 * (1.21 + 0.55), 1.25 * (1.21 + 0.35), 1.25 * (-0.242 + 0.15)])


@pytest.mark.parametrize(
    ("unit", "currency", "keys", "cause"),
    [
        ("EUR/MWh", "CHF", {"factor": 1.081}, "prices in EUR, but tariff.currency is CHF"),
        ("Rp./kWh", "EUR", {}, "prices in CHF, but tariff.currency is EUR"),
        ("ct/kWh", "SEK", {}, "prices in cents, but tariff.currency is SEK"),
        ("EUR/MWh", "ct", {}, "in ct for 1 EUR"),
        ("EUR/MWh", "EUR", {"exchange_rate": 0.9}, "remove exchange_rate"),
    ],
)
def test_mixed_currencies_are_refused(priced, unit, currency, keys, cause):
    with pytest.raises(InputError, match=cause):
        Forecaster(priced(ENERGY_CHARTS | {"unit": unit}, currency, **keys)).check()


def test_a_tariff_that_names_no_currency_takes_any_with_a_note(priced):
    assert "are in EUR, but the bill is labelled CHF" in Forecaster(priced(AWATTAR, None)).check()[1]


def test_an_address_takes_its_times_in_the_providers_form(nest, web, now):
    web.replies["/"] = SWISS
    url = web.url + "/?a={start:iso}&b={end:date}&c={start:unix}&d={end:unix_ms}"
    prices_per_kwh(nest.changed({"tariff": {"dynamic": {"url": url}}}), now, 1)
    assert web.requests == ["/?a=2026-01-06T00:00:00Z&b=2026-01-16&c=1767657600&d=1768521600000"]


def test_a_cache_from_the_first_release_is_taken_up_whatever_the_fees(nest, now, tmp_path):
    stored = {"identity": "9aa3947d92237c9d/1800", "issued": now.timestamp(), "fetched": now.timestamp()}
    stored |= {"version": 1, "first_step": int(now.timestamp() // 1800), "values": {"price": [0.1]}}
    (tmp_path / "prices.json").write_text(json.dumps(stored))
    dynamic = {"url": "https://prices.example/", "vat_percent": 10}
    prices = Prices(nest.changed({"tariff": {"dynamic": dynamic}}), tmp_path)
    prices.feed.restore()
    assert prices.forecast(now, 1)[0] == pytest.approx([0.11])


REASON = "<Acknowledgement_MarketDocument><Reason><code>999</code><text>Bad &amp; wrong</text></Reason></A>"


@pytest.mark.parametrize(
    ("reply", "tries", "said"),
    [
        ((400, REASON), 6, "HTTP status 400: Bad & wrong (next try after 6 h)"),
        ((401, {"error": {"message": "Token expired"}}), 6, "401: Token expired"),
        ((404, "no such\nzone"), 6, "404: no such zone"),
        ((200, "<html></html>"), 6, "holds JSON, XML or HTML"),
        ((429, "", {"Retry-After": 86400}), 2, "HTTP status 429"),
        ((503, "<html><title>Back soon</title>"), 30, "503: Back soon"),
    ],
)
def test_a_days_tries_are_few_if_they_cannot_help(nest, web, now, reply, tries, said):
    web.replies["/"] = reply
    forecaster = Forecaster(nest.changed({"tariff": {"dynamic": {"url": web.url + "/"}}}))
    for step in range(48):
        forecaster.refresh(now - 24 * HOUR + step * HOUR / 2)
    assert len(web.requests) == tries
    assert said in forecaster.forecast(now).status["price"].problem
    web.replies["/"] = SWISS
    forecaster.refresh(now + 24 * HOUR)
    assert forecaster.forecast(now).price_per_kwh[0] == 0.1


def test_how_a_source_was_read_is_told_once(priced, now):
    forecaster = Forecaster(priced(AWATTAR))
    forecaster.refresh(now)
    assert "by aWATTar: read 'price' in Eur/MWh" in forecaster.new_notes()[0]
    priced(AWATTAR)
    forecaster.refresh(now + HOUR)
    assert forecaster.new_notes() == []
