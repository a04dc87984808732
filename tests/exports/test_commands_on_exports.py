"""Exports of the kinds that users of similar programs reported as misread, through the commands."""

import json
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import yaml

from ehubd.config.dynamics import load_model
from ehubd.forecast import prices_per_kwh
from ehubd.timeseries import AMBIENT, IRRADIANCE, read_series

HERE = Path(__file__).parent
ROOM = ("--zone", "room:heat", "--ambient", "out")
CLEAN_LOG = "unknown-unit/right-kw.csv"
MIDNIGHT = datetime(2024, 1, 14, 23, tzinfo=UTC)


@pytest.fixture
def run(ehubd):
    """Return a command's JSON and its notes."""

    def succeed(*words):
        status, out, err = ehubd(*words, "--json")
        assert status == 0, err
        return json.loads(out), err

    return succeed


@pytest.fixture
def simulate(run):
    words = ("simulate", "nest", "--days", 1, "--strategy", "standard", "--weather")
    return lambda name, *more: run(*words, HERE / name, *more)


@pytest.fixture
def identify(run):
    return lambda name, *words: run("identify", HERE / name, *(words or ROOM))


@pytest.fixture
def backtest(run):
    words = ("--ambient", "temp", "--test-from", "2024-02-01")
    return lambda name, demand="load": run("backtest", HERE / name, "--demand", demand, *words)


def response(result):
    (zone,) = result["zones"].values()
    return zone["response_k_per_kw"]


@pytest.mark.parametrize(
    ("name", "right", "said"),
    [
        ("fahrenheit/ambient_f.csv", "fahrenheit/right.csv", "'ambient_f' as ambient_c in °F;"),
        ("fahrenheit/hobo.csv", "fahrenheit/right.csv", "as ambient_c in °F;"),
        ("wrong-column/indoor.csv", "fahrenheit/right.csv", "'Outside' as ambient_c in °C (assumed)"),
        ("wrong-column/outlet.csv", "fahrenheit/right.csv", "'Air temperature' as ambient_c"),
        ("unknown-unit/mj.csv", "unknown-unit/right.csv", "in MJ/m² for each interval"),
    ],
)
def test_weather_gives_the_bill_of_the_clean_file(simulate, name, right, said):
    result, notes = simulate(name)
    assert result["kpis"] == pytest.approx(simulate(right)[0]["kpis"], rel=0.01)
    assert said in notes
    assert "stamps from 'time', with their own offsets, at the start of their interval" in notes


def test_a_flag_chooses_the_ambient(simulate):
    assert "'Temperature' as ambient_c" in simulate("wrong-column/indoor.csv", "--ambient", "Temperature")[1]


def test_open_meteo_states_its_offset_and_gives_the_radiation_of_the_hour_before(simulate):
    path = HERE / "open-meteo-zone/openmeteo.csv"
    assert simulate(path)[0]["start"] == MIDNIGHT.isoformat()
    written = [float(line.split(",")[2]) for line in path.read_text().splitlines()[4:]]
    means = read_series(path, [AMBIENT, IRRADIANCE]).means(IRRADIANCE.name, MIDNIGHT, timedelta(hours=1), 24)
    assert means.tolist() == written[1:25]


@pytest.mark.parametrize("name", ["small.epw", "tower.csv"])
def test_epw_and_tower_files_end_their_first_hour_at_midnight_utc(simulate, name):
    assert simulate(f"weather-refused/{name}")[0]["start"] == MIDNIGHT.isoformat()
    series = read_series(HERE / "weather-refused" / name, [AMBIENT, IRRADIANCE])
    assert series.values[AMBIENT.name][:2].tolist() == [-4.1, -4.6]
    assert series.values[IRRADIANCE.name].max() > 100


@pytest.mark.parametrize(
    ("name", "right", "tolerance"),
    [
        ("unknown-unit/kbtu.csv", CLEAN_LOG, 0.01),
        ("time-per-point/pairs.csv", "time-per-point/right.csv", 0.02),
        ("date-hour/influx.csv", CLEAN_LOG, 1e-6),
        ("power-codes/milliwatt.csv", CLEAN_LOG, 0.02),
    ],
)
def test_logs_give_the_model_of_the_clean_file(identify, name, right, tolerance):
    assert response(identify(name)[0]) == pytest.approx(response(identify(right)[0]), rel=tolerance)


def test_a_valve_position_is_scaled_by_the_zones_size(identify, ehubd, tmp_path):
    name, words = "valve-percent/trend.csv", ("--zone", "T1:Y1", "--ambient", "Tout")
    per_opening, notes = identify(name, *words)
    assert "'Y1' is a valve position" in notes
    sized = identify(name, *words, "--valve-kw", 4, "--output", tmp_path / "model.yaml")[0]
    assert response(sized) == pytest.approx(response(per_opening) / 4, rel=1e-3)
    status, _, err = ehubd("identify", HERE / name, *words, "--output", tmp_path / "unsized.yaml")
    assert (status, "give --valve-kw, --site or --meter" in err) == (2, True)

    site = yaml.safe_load((HERE / "two-currencies/site.yaml").read_text())
    site["buildings"]["house"]["zones"]["room"]["max_heat_kw"] = 4
    (tmp_path / "site.yaml").write_text(yaml.safe_dump(site))
    identify(name, *words, "--site", tmp_path / "site.yaml", "--output", tmp_path / "from-site.yaml")
    assert load_model(tmp_path / "from-site.yaml").B == load_model(tmp_path / "model.yaml").B


@pytest.mark.parametrize(
    ("name", "demand", "said"),
    [
        ("counter-backtest/counter.csv", "kWh.first", "in kWh as a counter"),
        ("power-codes/code.csv", "load", "4 value(s) of 'load_kw', first -999"),
        ("power-codes/code65535.csv", "load", "first 65535"),
    ],
)
def test_counters_and_codes_score_as_the_clean_demand(backtest, name, demand, said):
    result, notes = backtest(name, demand)
    right = backtest("counter-backtest/right.csv")[0]
    assert result["cv_rmse_percent"] == pytest.approx(right["cv_rmse_percent"], abs=0.5)
    assert said in notes


def test_a_row_from_1970_is_named_and_the_week_is_fitted(identify):
    result, notes = identify("stray-1970-row/trend.csv", "--zone", "T0:Q0", "--ambient", "To")
    assert result["rmse_k"] == pytest.approx(identify(CLEAN_LOG)[0]["rmse_k"])
    assert "such as 1970-01-01 00:00, first on line 2" in notes


@pytest.mark.parametrize("form", ["workbook", "history", "nanoseconds"])
def test_a_week_in_another_form_gives_the_same_model(identify, tmp_path, form):
    lines = (HERE / CLEAN_LOG).read_text().splitlines()[1:]
    rows = [(datetime.fromisoformat(line[:20]), *map(float, line.split(",")[1:4])) for line in lines]
    path, names = tmp_path / "export", ("room", "heat", "out")
    if form == "workbook":
        book = openpyxl.Workbook()
        for row in [("time", *names), *((time.replace(tzinfo=None), *values) for time, *values in rows)]:
            book.active.append(row)
        book.save(path)
    elif form == "history":
        changes = (
            f"sensor.{name},{row[at]},{row[0]:%FT%T}.000Z\n"
            for at, name in enumerate(names, 1)
            for row, before in zip(rows, [[None] * 4, *rows], strict=False)
            if row[at] != before[at]
        )
        path.write_text("entity_id,state,last_changed\n" + "".join(changes))
    else:
        counted = (f"x,{time.timestamp():.0f}000000000,{a},{b},{c}\n" for time, a, b, c in rows)
        path.write_text("name,time,room,heat,out\n" + "".join(counted))
    assert response(identify(path)[0]) == pytest.approx(response(identify(CLEAN_LOG)[0]))


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("book.xlsx", "book.xlsx[a]: has no header row"),
        ("history.csv", "covers only 5 hours"),
        ("nanoseconds.csv", "covers only 4 hours"),
        ("elapsed.csv", "elapsed.csv:2: column 'Time' holds '0.0', '1800.0', '3600.0': elapsed time"),
        ("210-title-lines.csv", "'time', 'load', 'temp' (the header stands below 210 title lines)"),
    ],
)
def test_a_refusal_names_its_cause(ehubd, name, cause):
    status, _, err = ehubd("identify", HERE / "messages" / name, *ROOM)
    assert status == 2
    assert cause in err


def with_prices(nest, name, **keys):
    return nest.changed({"tariff": {"currency": "EUR", "dynamic": {"path": str(HERE / name), **keys}}})


def test_a_column_of_hours_gives_hourly_prices(nest):
    found, right = (
        prices_per_kwh(with_prices(nest, f"date-hour/{name}", timezone="Europe/Zurich"), MIDNIGHT, 96)
        for name in ("prices.csv", "right.csv")
    )
    assert found.tolist() == right.tolist()
    assert np.ptp(found[:48]) > 0


@pytest.mark.parametrize(("name", "keys"), [("one", {}), ("two", {}), ("two", {"column": "Day-ahead Price"})])
def test_entsoe_exports_give_day_ahead_prices_of_sequence_1(nest, ehubd, tmp_path, name, keys):
    site = with_prices(nest, f"entsoe/{name}.csv", **keys)
    assert prices_per_kwh(site, MIDNIGHT, 4) == pytest.approx([0.0501] * 4)
    (tmp_path / "site.yaml").write_text(yaml.safe_dump(site.as_document(), sort_keys=False))
    status, _, err = ehubd("check", tmp_path / "site.yaml")
    assert (status, "read 'Day-ahead Price (EUR/MWh)' as price in EUR/MWh" in err) == (0, True)


def test_intraday_series_do_not_replace_day_ahead_prices(run):
    words = ("--start", "2025-11-03", "--days", 0.25, "--strategy", "standard")
    result, notes = run("simulate", HERE / "entsoe-intraday/site.yaml", *words)
    assert result["kpis"]["electricity_cost"] / result["kpis"]["electricity_kwh"] == pytest.approx(0.06)
    assert "read the day-ahead prices of sequence 1 in EUR/MWh" in notes


def test_two_currencies_are_refused_by_name(ehubd):
    status, _, err = ehubd(
        "simulate", HERE / "two-currencies/site.yaml", "--start", "2025-11-03", "--days", 0.25
    )
    assert status == 2
    assert "has prices in EUR, but tariff.currency is NOK; give tariff.dynamic.exchange_rate" in err
