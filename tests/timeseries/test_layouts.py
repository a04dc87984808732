import io
import zipfile
from datetime import UTC, date, datetime, time, timedelta
from itertools import pairwise

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ehubd.config.series import SeriesOptions
from ehubd.errors import InputError
from ehubd.timeseries import AMBIENT, IRRADIANCE, PRICE, Column, Export, parse_series, read_series

HEAT, ROOM = Column("heat", "power"), Column("room", "temperature")
NOON, HOUR = datetime(2024, 1, 31, 12, tzinfo=UTC), timedelta(hours=1)
A, B = "2024-01-31T12:00:00Z", "2024-01-31T13:00:00Z"

INFLUX = f"""#group,false,false,true,true,false,false,true,true,true
#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,string,string
#default,_result,,,,,,,,
,result,table,_start,_stop,_time,_value,_field,_measurement,entity_id
,,0,{A},{B},{A},68,value,°F,room
,,0,{A},{B},{B},69.8,value,°F,room

#group,false,false,true,true,false,true,false,true,true
#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,string,long,string,string
#default,_result,,,,,,,,
,result,table,_start,_stop,_time,_field,_value,_measurement,entity_id
,,1,{A},{B},{A},value,1000,W,heat
,,1,{A},{B},{B},value,2000,W,heat
"""


def parse(text, columns=(HEAT,), **options):
    return parse_series(text, "log.csv", columns, SeriesOptions(**options))


def hourly(series, name, start=NOON, count=2):
    return series.means(name, start, HOUR, count).tolist()


@pytest.mark.parametrize(
    "text",
    [
        INFLUX,
        f"entity_id,state,last_changed\nsensor.room,20,{A}\nsensor.room,21,{B}\n"
        f"switch.pump,on,{A}\nsensor.heat,1,{A}\nsensor.heat,2,{B}\n",
        "Datum;Zeit;Datenpunkt;Wert;Einheit\n31.01.2024;12:00;room;20,0;°C\n31.01.2024;12:00;heat;1000;W\n"
        "31.01.2024;13:00;room;21,0;°C\n31.01.2024;13:00;heat;2;kW\n",
        f"Time,room,Time,heat\n{A},20,2024-01-31T11:00Z,9\n{B},21,{A},1\n,,{B},2\n",
        f"room,room time,heat,heat time\n20,{A},9,2024-01-31T11:00Z\n21,{B},1,{A}\n,,2,{B}\n",
        f"room,,heat,\nTime,Value,Time,Value\n{A},20,{B},2\n{B},21,{A},1\n",
        "Date,Time,room,,Date,Time,heat\n2024-01-31,12:00,20,,2024-01-31,13:00,2\n"
        "2024-01-31,13:00,21,,2024-01-31,12:00,1\n",
        f"time,room,created,heat\n{A},20,2025-01-01,1\n{B},21,2025-01-01,2\n",
        f"time,room,heat\n{A},20,1\n\ntime,heat,room\n{B},2,21\n\ntime,rain,wind\n{B},7,7\n",
        "Year,Month,Day,Hour,Minute,room,heat\n2024,1,31,12,0,20,1\n2024,1,31,13,0,21,2\n",
        "Date,Hour ending,room,heat\n2024-01-31,13,20,1\n2024-01-31,14,21,2\n",
        "Date,Time,room,heat\n2024-01-31,11:00-12:00,0,0\n2024-01-31,12:00-13:00,20,1\n2024-01-31,13:00-14:00,21,2",
        "Date,Hour,room,heat\n45322,0,0,0\n45322,11,0,0\n45322,1.2E+01,20,1\n45322,H13,21,2\n",
        "Date,Time,room,heat\n45322,12:00,20,1\n45322,13:00,21,2\n",
        "Source,Time Zone\nNSRDB,-7\nYear,Month,Day,Hour,Minute,room,heat\n"
        "2024,1,31,5,0,20,1\n2024,1,31,6,0,21,2",
        "time,point,value\n1706702400,room,20\n1706702400,heat,1\n1706706000,room,21\n1706706000,heat,2\n",
        "Time zone: Europe/Zurich\ntime,room,heat\n2024-01-31 13:00,20,1\n2024-01-31 14:00,21,2\n",
        "time,tz,room,heat\n2024-01-31 13:00,CET,20,1\n2024-01-31 14:00,CET,21,2\n",
        "time,timezone,room,heat\n2024-01-31 13:00,Europe/Rome,20,1\n2024-01-31 14:00,Europe/Rome,21,2\n",
        "#,Date-Time (EST),room,heat\n1,01/31/2024 07:00:00,20,1\n2,01/31/2024 08:00:00,21,2\n",
        '"Plot Title: 1"\n"#","Date Time, GMT-05:00","room, °F (LGR S/N: 1)","heat, W (LGR S/N: 1)"\n'
        "1,01/31/24 07:00:00 AM,68,1000\n2,01/31/24 08:00:00 AM,69.8,2000\n",
        "Point;a room\n" * 900 + f"time;room;heat\n{A};20;1\n{B};21;2\n",
        f"time,room,heat\n0,5,5\n0000-00-00 00:00,5,5\n{A},20,1\n1899-12-30 00:00,5,5\n{B},21,2\n",
    ],
    ids=lambda text: text[:40],
)
def test_layouts_give_the_same_values(text):
    series = parse(text, [ROOM, HEAT])
    assert hourly(series, "room") == pytest.approx([20, 21])
    assert hourly(series, "heat") == pytest.approx([1, 2])


def test_a_state_holds_until_it_changes_or_becomes_unavailable():
    states = [(0, 1), (0.5, 2), (1, 0), (12, 3), (13, "unavailable"), (16, 4), (17, 4)]
    rows = "".join(f"sensor.heat,{state},{(NOON + hours * HOUR).isoformat()}\n" for hours, state in states)
    found = hourly(parse("entity_id,state,last_changed\n" + rows), "heat", count=17)
    np.testing.assert_allclose(found, [1.5, *[0] * 11, 3, *[np.nan] * 3, 4])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"time,point,value\n{A},a,1\n{A},b,1\n", "has no point 'heat'; its points are 'a', 'b'"),
        (f"time,flat,point,value\n{A},a,heat,1\n{A},b,heat,1\n", "more than one point for 'heat': 'a', 'b'"),
        (f"time,point,value\n{A},a,1\n2024-13-45,heat,1\n{A},heat,1\n", "log.csv:3: '2024-13-45' is not"),
        ("Start (CET),heat\n2024-07-15 00:00,1\n", "marked CET but lie in summer.*--timezone UTC\\+1"),
        ("Date,Slot,heat\n2024-01-31,1,1\n2024-01-31,2,2\n", "several different values; add the time of day"),
        ("Date,Hour,heat\n2024-01-31,1,1\n2024-01-31,2,2\n", "neither a 0 nor a 24.*--stamps"),
        ("Date,Hour,heat\n2024-10-27,24,1\n2024-10-27,25,2\n", "log.csv:3: 'Hour' is 25.*--timezone"),
    ],
    ids=lambda text: text[:40],
)
def test_doubtful_layouts_are_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse(text)


def test_where_chooses_among_stations():
    text = "time,station,heat\n" + "".join(
        f"2024-01-31 {h}:00Z,A,1\n2024-01-31 {h}:00Z,B,2\n" for h in range(20)
    )
    with pytest.raises(InputError, match="--where"):
        parse(text)
    assert hourly(parse(text, where={"station": "B"}), "heat") == [2, 2]


@pytest.mark.parametrize(
    ("name", "day", "numbers", "minutes"),
    [
        ("Hour", "2024-03-31", range(1, 24), 60),
        ("Hour", "2024-03-31", [1, 2, *range(4, 25)], 60),
        ("Hour", "2024-03-31", [0, 1, *range(3, 24)], 60),
        ("Hour", "2024-10-27", range(1, 26), 60),
        ("Hour", "2024-10-27", [1, 2, 3, *range(3, 25)], 60),
        ("Period", "2024-10-27", range(1, 101), 15),
    ],
)
def test_numbered_hours_across_clock_changes(name, day, numbers, minutes):
    eve, first = date.fromisoformat(day) - timedelta(1), numbers[0]
    rows = [*((eve, n) for n in range(first, first + 1440 // minutes)), *((day, n) for n in numbers)]
    text = f"Date,{name},heat\n" + "".join(f"{d},{n},1\n" for d, n in rows)
    series = parse(text, timezone="Europe/Rome")
    assert series.start == datetime.fromisoformat(f"{eve}T00:00{'+01' if '-03-' in day else '+02'}")
    assert np.diff(series.times).tolist() == [60 * minutes] * (len(rows) - 1)


def test_a_day_of_stamps_up_to_24_00_ends_its_intervals():
    series = parse("Date,Time,heat\n" + "".join(f"2024-01-31,{h:02}:00,{h}\n" for h in range(1, 25)))
    assert hourly(series, "heat") == [13, 14]


def test_entsoe_labels_the_doubled_hour():
    labels = ["01:00:00", "02:00:00 (CEST)", "02:00:00 (CET)", "03:00:00", "04:00:00"]
    rows = (f'"05/10/2025 {a} - 05/10/2025 {b}",1\n' for a, b in pairwise(labels))
    text = "MTU (CET/CEST),Day-ahead Price (EUR/MWh)\n" + "".join(rows)
    series = parse(text.replace("05/10", "26/10"), [PRICE])
    assert series.start == datetime(2025, 10, 25, 23, tzinfo=UTC)
    assert np.diff(series.times).tolist() == [3600] * 3
    assert parse(text.replace(" (CEST)", "").replace(" (CET)", ""), [PRICE]).start.month == 10


def test_entsoes_file_library_has_contract_types_and_a_column_of_currencies():
    series = parse(
        "DateTime(UTC)\tContractType\tSequence\tPrice[Currency/MWh]\tCurrency\tUpdateTime(UTC)\n"
        "2024-01-31 12:00:00\tDay-ahead\t\t400\tPLN\t2024-01-30 13:00:00\n"
        "2024-01-31 12:00:00\tIntraday\t1\t900\tPLN\t2024-01-30 15:00:00\n",
        [PRICE],
    )
    assert (series.start, series.values["price"].tolist(), series.units["price"].currency) == (
        NOON,
        [0.4],
        "PLN",
    )


def test_open_meteo_with_the_present_above_and_days_below():
    series = parse(
        "latitude,longitude,utc_offset_seconds,timezone\n40.7,-74,-18000,America/New_York\n\n"
        "time,temperature_2m (°F),shortwave_radiation (W/m²),is_day ()\n2024-01-31T09:15,0,0,1\n\n"
        "time,temperature_2m (°F),shortwave_radiation (W/m²)\n"
        "2024-01-31T07:00,32,5\n2024-01-31T08:00,41,100\n2024-01-31T09:00,50,200\n\n"
        "time,temperature_2m_max (°F)\n2024-01-31,99\n",
        [AMBIENT, IRRADIANCE],
    )
    assert (series.start, hourly(series, IRRADIANCE.name)) == (NOON, [100, 200])
    assert series.values[AMBIENT.name] == pytest.approx([0, 5, 10])


def epw(rows, per_hour=1):
    lines = (f"{stamp},0,?,{air},0,0,0,0,0,0,{sun}" for stamp, air, sun in rows)
    return "\n".join(["LOCATION,A,,,,,0,15,1,0", "COMMENTS 1,", f"DATA PERIODS,1,{per_hour},Data", *lines])


def test_a_typical_year_is_dated_in_one_and_missing_values_stay_missing():
    rows = [("1987,1,31,23", 1, "0,0,0"), ("1987,1,31,24", 99.9, "0,0,0"), ("2004,2,1,1", 3, "0,0,0")]
    series = parse(epw(rows), [AMBIENT])
    np.testing.assert_allclose(
        hourly(series, AMBIENT.name, datetime(1987, 1, 31, 21, tzinfo=UTC), 3), [1, np.nan, 3]
    )
    assert "dated 1987" in series.notes[0]
    with pytest.raises(InputError, match=r"log\.csv:5: is not a valid EPW file"):
        parse(epw([rows[0], ("1987,1,32,1", 1, "0,0,0")]), [AMBIENT])


def test_the_global_radiation_of_an_epw_file_follows_from_direct_and_diffuse():
    rows = [(f"2023,3,21,{hour}", 5, "9999,800,100") for hour in range(1, 25)]
    sun = parse(epw(rows), [AMBIENT, IRRADIANCE]).values[IRRADIANCE.name]
    # On the equator at the equinox, when the sun is 7 minutes late.
    height = np.cos(np.radians(15 * (np.arange(24) + 0.5 - 12.12))).clip(0)
    assert sun == pytest.approx(100 + 800 * height, abs=5)


def test_a_measured_year_in_epw_form(shared):
    series = read_series(shared / "data/nest-2020.epw", [AMBIENT, IRRADIANCE])
    assert series.start == datetime(2019, 12, 31, 23, tzinfo=UTC)
    assert 1000 < np.nansum(series.values[IRRADIANCE.name]) / 1000 < 1400


def workbook(**sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        sheet["D3"].number_format = sheet["D4"].number_format = "0%"
    book.save(data)
    return Export.of(data.getvalue(), "log.xlsx")


def test_a_workbook_gives_its_dates_clocks_and_percentages():
    rows = [["Export"], ["Date", "Time", "heat", "valve [%]"]]
    rows += [[NOON.date(), time(12), 1.234, 0.5], [NOON.date(), time(13), "2.5", 1]]
    columns = [HEAT, Column("valve", "fraction")]
    series = workbook(About=[["made by", "a logger"]], Data=rows).series(columns, SeriesOptions())
    assert (hourly(series, "heat"), hourly(series, "valve")) == ([1.234, 2.5], [0.5, 1])
    assert series.reading.startswith("log.xlsx[Data]: read")
    twice = workbook(January=rows, February=rows)
    with pytest.raises(InputError, match="on the sheets 'January', 'February'; give --sheet"):
        twice.series(columns, SeriesOptions())
    assert "[February]" in twice.series(columns, SeriesOptions(sheet="February")).reading


@pytest.mark.parametrize(("size", "cause"), [(10, "no .xlsx workbook"), (2000, "more than the limit")])
def test_an_archive_that_is_no_workbook_or_too_large_is_refused(monkeypatch, size, cause):
    monkeypatch.setattr("ehubd.timeseries.workbook.MAX_UNPACKED_BYTES", 1000)
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("log.csv", " " * size)
    with pytest.raises(InputError, match=cause):
        Export.of(data.getvalue(), "log.zip")


HEADERS = ["time", "Date", "Hour", "heat", "heat [kWh]", "value", "point", "unit", "last_changed", "tz", ""]
CELLS = [A, B, "2024-01-31", "12:00", "0", "1", "24", "-999", "heat", "kW", "CET", "time", "1e308", ""]


@settings(max_examples=400)
@given(
    st.lists(st.sampled_from(HEADERS), min_size=2, max_size=5),
    st.lists(st.lists(st.sampled_from(CELLS), max_size=5), max_size=6),
)
def test_any_layout_gives_a_series_or_an_input_error(headers, rows):
    try:
        series = parse("\n".join(",".join(row) for row in [headers, *rows]))
    except InputError as error:
        assert str(error).startswith("log.csv")  # noqa: PT017
    else:
        assert (np.diff(series.stamps) > 0).all()
