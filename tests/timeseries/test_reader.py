from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ehubd.config.series import SeriesOptions
from ehubd.errors import InputError
from ehubd.timeseries import AMBIENT, IRRADIANCE, PRICE, Column, parse_series, read_series

HEAT = Column("heat", "power")
NOON = datetime(2024, 1, 31, 12, tzinfo=UTC).timestamp()


def parse(text, columns=(HEAT,), strict=False, **options):
    return parse_series(text, "log.csv", columns, SeriesOptions(**options), strict=strict)


@pytest.mark.parametrize(
    "stamp",
    [
        "2024-01-31T12:00:00Z",
        "2024-01-31 13:00+01:00",
        "2024-01-31T17:30:00.000+0530",
        "2024-01-31 07:00:00 EST",
        "2024/1/31 12:00",
        "31.01.2024 12:00",
        "31.1.24 12:00:00",
        "31/01/2024 12:00",
        "1/31/2024 12:00:00 PM",
        "31-Jan-24 1:00:00 PM CET",
        "Wed, 31 Jan 2024 12:00:00 GMT",
        "Jan 31, 2024 12:00",
        "20240131120000",
        "202401311200",
        "2024013112",
        "20240131T120000Z",
        "31.01.2024 12:00 - 31.01.2024 12:15",
        "1706702400",
        "1706702400000",
        "45322.5",
    ],
)
def test_stamp_forms(stamp):
    assert parse(f"time;heat\n{stamp};1\n").times.tolist() == [NOON]


@pytest.mark.parametrize(
    "text",
    [
        "time,heat\n2024-01-31 12:00,1.5\n2024-01-31 13:00,1200\n",
        "time\tHeat \n2024-01-31 12:00\t1,5\n\n2024-01-31 13:00\t1200",
        "time;heat\n2024-01-31 12:00;1,5\n2024-01-31 13:00;1.200,0\n;;\nTotal;1201,5\n",
        "time;heat\n2024-01-31 12:00;1.5\n2024-01-31 13:00;1'200\n",
        'time,heat\n2024-01-31 12:00, "1,5"\n2024-01-31 13:00, "1 200"\n',
        "Log, hub\nOn;30.01.2024\n\nheat;time;\n1.5;2024-01-31 12:00;\n1200;2024-01-31 13:00;\n",
        "Point,heat\nExported,2024-02-01\ntime,heat\n2024-01-31 12:00,1.5\n2024-01-31 13:00,1200\n",
        "time,heat [W]\n2024-01-31 13:00,1.2e6\n2024-01-31 12:00,1500\n2024-01-31 12:00,1500\n",
        "time,heat_w\n2024-01-31 12:00,1500\ntime,heat_w\n2024-01-31 13:00,1200000\n",
        "time,heat\n,MW\n2024-01-31 12:00,0.0015\n2024-01-31 13:00,1.2\n",
        "time,heat\n2024-01-31 12:00,1500 W\n2024-01-31 13:00,1.2 MW\n",
        "Datum;Zeit;heat\n31.01.2024;12:00;1,5\n31.01.2024;13:00;1200\n",
        "Time (UTC+1),heat\n2024-01-31 13:00,1.5\n2024-01-31 14:00,1200\n",
        "period_end,heat\n2024-01-31 13:00,1.5\n2024-01-31 14:00,1200\n",
        "to,from,heat\n2024-01-31 13:00,2024-01-31 12:00,1.5\n2024-01-31 14:00,2024-01-31 13:00,1200\n",
        "time,heat\n2024-01-31 12:00,1.5\n2024-01-31 13:00,1200\n2024-01-31 1",
    ],
)
def test_exports_give_the_same_series(text):
    series = parse(text)
    assert series.times.tolist() == [NOON, NOON + 3600]
    assert series.values["heat"] == pytest.approx([1.5, 1200])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(tmp_path, encoding):
    path = tmp_path / "log.csv"
    path.write_bytes("Zeit;Büro [°F]\r\n31.01.2024 12:00;68\r\n".encode(encoding))
    assert read_series(path, [Column("Büro", "temperature")]).values["Büro"] == pytest.approx([20])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("time,heat\n", "no rows of data"),
        ('{"time": [1], "heat": [2]}', "holds JSON"),
        ("2024-01-31,1\n", "no header row"),
        ("time,power\n2024-01-31,1\n", "no column 'heat'; its columns are 'time', 'power'"),
        ("time,heat,heat\n2024-01-31,1,2\n", "more than one column"),
        ("time,heat\n01/02/2024,1\n", "log.csv:2: .*--date-order dmy or --date-order mdy"),
        ("time,heat\n13/02/2024,1\n02/14/2024,1\n", "log.csv:3: .*not valid with the day first"),
        ("time,heat\n02.14.2024,1\n", "--date-order mdy"),
        ("time,heat\n2024-02-28,1\n\n2024-02-30,1\n2024-03-01,1\n", "log.csv:4: '2024-02-30' is not a valid"),
        ("time,heat\nmonday,1\n", "log.csv:2: .*--time-column"),
        ("time;heat\n2024-01-31;1,234\n", "log.csv:2: .*--decimal comma or --decimal point"),
        ("time;heat\n2024-01-30;987\n2024-01-31;1.234\n", "log.csv:3: .*--decimal comma"),
        ("time;heat\n2024-01-30;1,5\n2024-01-31;1.5\n", "log.csv:3: .*another decimal mark"),
        ("time,heat\n2024-01-31,1,5\n", "log.csv:2: has 3 cells, but the header has 2"),
        ('time,heat\n2024-01-29,1\n2024-01-30,"1\n2024-01-31,1\n', "log.csv:3: has a quotation mark"),
        ("time,heat\n2024-01-31,high\n", "holds no numbers"),
        ("time,heat [°C]\n2024-01-31,1\n", "unit of temperature.*--unit"),
        ("time,heat\n2024-01-31 12:00Z,1\n2024-01-31 13:00,1\n", "log.csv:3: .*--timezone"),
        ("time,heat" + ",x" * 6000, "limit of 5000 columns"),
        ("time,heat\n" + "9" * 2**21, "log.csv:2: is longer than the limit"),
    ],
    ids=lambda value: value[:40],
)
def test_refusals_name_place_and_cause(text, message):
    with pytest.raises(InputError, match=message):
        parse(text)


def test_negative_numbers_as_spreadsheets_write_them():
    series = parse("time;heat\n2024-01-29;(1,5)\n2024-01-30;1,5-\n2024-01-31;−1,5\n")
    assert series.values["heat"].tolist() == [-1.5] * 3


@pytest.mark.parametrize("cell", ["€-20,5", "-€20,5", "-20,5 €", "CHF -20.5", "-20,5 €/MWh"])
def test_prices_in_a_currency_format(cell):
    assert parse(f"time;price [EUR/MWh]\n2024-01-31;{cell}\n", [PRICE]).values["price"] == pytest.approx(
        [-0.0205]
    )


def test_options_settle_what_the_file_leaves_open():
    options = {"date_order": "mdy", "timezone": "UTC-2", "decimal": "point", "units": {"heat": "W"}}
    text = "logged;at;heat\n2020-01-01;02/01/2024 11:00;1,500\n"
    series = parse(text, strict=True, stamps="end", time_column="at", **options)
    assert series.start == datetime(2024, 2, 1, 12, tzinfo=UTC)
    assert series.values["heat"].tolist() == [1.5]
    assert series.notes == ()


def test_assumptions_are_noted_or_refused_when_strict():
    series = parse("time,heat\n2024-01-31 12:00,1\n")
    assert ["--timezone" in series.notes[0], "--unit" in series.notes[1]] == [True, True]
    with pytest.raises(InputError, match="--timezone"):
        parse("time,heat_kw\n2024-01-31 12:00,1\n", strict=True)
    with pytest.raises(InputError, match="--unit 'heat=kW' or --unit 'heat=W'"):
        parse("time,heat\n2024-01-31 12:00Z,1\n", strict=True)


def test_temperatures_that_cannot_be_celsius_ask_for_the_unit():
    with pytest.raises(InputError, match="--unit"):
        parse("time,temp\n2024-01-31,71\n", [AMBIENT])


def test_a_unit_for_an_unknown_column_is_refused():
    with pytest.raises(InputError, match="no column 'haet'"):
        parse("time,heat\n2024-01-31,1\n", units={"haet": "W"})


def test_missing_values_become_reported_gaps():
    cells = ["1", "2", "", "n/a", "Comm fail", "-999", "inf", "3", "4", "5"]
    series = parse(
        "t,temp\n" + "".join(f"2024-01-31 {h:02}:00Z,{c}\n" for h, c in enumerate(cells)), [AMBIENT]
    )
    day = datetime(2024, 1, 31, tzinfo=UTC)
    assert series.gaps("ambient_c") == [(day + timedelta(hours=2), day + timedelta(hours=7))]
    notes = "\n".join(series.notes)
    assert all(part in notes for part in ("'Comm fail' on line 6", "first -999", "1 gap(s), 5 h"))


def test_differing_duplicates_are_averaged_and_noted():
    series = parse("time,heat_kw\n2024-01-31 12:00Z,1\n2024-01-31 12:00Z,3\n2024-01-31 12:00Z,\n")
    assert series.values["heat"].tolist() == [2]
    assert "differ" in series.notes[0]


def test_meteoswiss_forecast_is_filtered_and_stamped_at_the_end():
    text = (
        "point_id;point_type_id;Date;tre200h0\n1;1;202401311300;5\n1;2;202401311300;7\n2;2;202401311300;9\n"
    )
    series = parse(text, [AMBIENT, IRRADIANCE], strict=True, where={"point_id": "1", "point_type_id": "2"})
    assert series.times.tolist() == [NOON]
    assert {name: values.tolist() for name, values in series.values.items()} == {"ambient_c": [7]}


def local_log(day, minutes, zone):
    times = [day + timedelta(minutes=minutes * n) for n in range(2880 // minutes)]
    rows = [f"{time.astimezone(ZoneInfo(zone)):%Y-%m-%d %H:%M},{n}\n" for n, time in enumerate(times)]
    return [time.timestamp() for time in times], rows


CHANGES = [
    ("Europe/Zurich", datetime(2024, 3, 30, tzinfo=UTC)),
    ("Europe/Zurich", datetime(2024, 10, 26, tzinfo=UTC)),
    ("America/New_York", datetime(2024, 11, 2, 12, tzinfo=UTC)),
]


@pytest.mark.parametrize(("zone", "day"), CHANGES)
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("stamps", ["start", "end"])
@pytest.mark.parametrize("arrange", [list, reversed, lambda rows: sorted(rows * 2, key=rows.index)])
def test_local_time_across_clock_changes(zone, day, minutes, stamps, arrange):
    times, rows = local_log(day, minutes, zone)
    series = parse("time,heat\n" + "".join(arrange(rows)), timezone=zone, stamps=stamps)
    assert series.stamps.tolist() == times
    assert series.values["heat"].tolist() == list(range(len(times)))


@pytest.mark.parametrize(("zone", "day"), CHANGES)
def test_clock_changes_without_a_zone_ask_for_it(zone, day):
    with pytest.raises(InputError, match=f"local time.*--timezone {zone}"):
        parse("time,heat\n" + "".join(local_log(day, 60, zone)[1]))


def test_a_value_in_the_skipped_hour_shows_that_the_zone_is_wrong():
    with pytest.raises(InputError, match=r"log.csv:2: 2024-03-31 02:30 does not exist"):
        parse("time,heat\n2024-03-31 02:30,1\n", timezone="Europe/Zurich")


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.lists(st.sampled_from([*'\n\n,,;"\t.-: 19é', "2024-01-31", "12:00", "1/2/24", "heat", "kW", "e9"])))
def test_any_text_gives_a_series_or_an_input_error(pieces):
    try:
        series = parse("time,heat\n" + "".join(pieces))
    except InputError as error:
        assert str(error).startswith("log.csv")  # noqa: PT017
    else:
        assert (np.diff(series.times) > 0).all()
        assert not np.isinf(series.values["heat"]).any()


@pytest.mark.parametrize(
    ("name", "column", "start", "rows", "first", "gaps"),
    [
        ("weather-basel-2021-2022.csv", AMBIENT, "2020-12-31T23", 17497, 2.5, 0),
        ("heat-demand-2014-2015.csv", Column("load"), "2014-01-01T00", 17520, 167.59, 0),
        ("building-33-days.csv", Column("Ti"), "2019-12-23T00", 792, 18.1375, 0),
        ("prices-entsoe-2021.csv", PRICE, "2020-12-31T23", 35040, 0.07583, 1),
    ],
)
def test_real_exports_load_with_no_option(shared, name, column, start, rows, first, gaps):
    series = read_series(shared / "data" / name, [column])
    assert series.start == datetime.fromisoformat(f"{start}Z")
    assert set(np.diff(series.times)) == {series.step.total_seconds()}
    assert (len(series.times), len(series.gaps(column.name))) == (rows, gaps)
    assert series.values[column.name][0] == pytest.approx(first)
