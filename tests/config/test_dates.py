import json
from datetime import datetime

import pytest
import yaml
from pydantic import ValidationError

from ehubd.config.windows import Window


def holds(keys, *moments):
    window = Window.model_validate(keys)
    assert Window.model_validate(window.model_dump(mode="json", by_alias=True)) == window
    return [window.contains(datetime.fromisoformat(moment)) for moment in moments]


@pytest.mark.parametrize(
    ("dates", "before", "first", "last", "after"),
    [
        ("12-25", "2026-12-24", "2026-12-25", "2031-12-25", "2026-12-26"),
        (["25.12.", "Dec 26"], "2026-12-24", "2026-12-25", "2026-12-26", "2026-12-27"),
        ("12-24..01-02", "2026-12-23", "2026-12-24", "2027-01-02", "2027-01-03"),
        ("24 dec to 2 jan", "2026-12-23", "2026-12-24", "2027-01-02", "2027-01-03"),
        ("oct-feb", "2027-09-30", "2027-10-01", "2028-02-29", "2028-03-01"),
        ("2026-12-24..2027-01-02", "2025-12-30", "2026-12-24", "2027-01-02", "2027-12-30"),
        ("1.7.2027 - 15.8.2027", "2027-06-30", "2027-07-01", "2027-08-15", "2028-07-10"),
        ("easter-2..easter+1", "2027-03-25", "2027-03-26", "2028-04-17", "2028-04-18"),
    ],
)
def test_dates_include_both_ends(dates, before, first, last, after):
    moments = (f"{before}T23:59", first, f"{last}T23:59", after)
    assert holds({"dates": dates}, *moments) == [False, True, True, False]
    assert holds({"except_dates": dates}, *moments) == [True, False, False, True]


def test_a_night_belongs_to_the_date_and_the_weekday_on_which_it_starts():
    keys = {"dates": "12-31", "days": "mon-fri", "from": "22:00", "to": "06:00"}
    moments = ("2026-12-31T05:00", "2026-12-31T22:00", "2027-01-01T05:00", "2028-12-31T22:00")
    assert holds(keys, *moments) == [False, True, True, False]


@pytest.mark.parametrize(
    ("dates", "cause"),
    [
        ("02-30", "is no date"),
        ("24-12", "is no date"),
        ("1/2/2027", "is no date"),
        ("2027-01-02..2026-12-24", "ends before it starts"),
        ("2026-12-24..01-02", "a year at both ends"),
        (["12-25"] * 401, "limit of 400"),
    ],
)
def test_bad_dates_are_refused(dates, cause):
    with pytest.raises(ValidationError, match=cause):
        Window(dates=dates)


def test_check_prints_each_distinct_week(ehubd, nest, tmp_path):
    schedule = [
        {"dates": "08-01", "min_c": 16},
        {"days": "mon-fri", "from": "22:00", "to": "06:00", "min_c": 19},
    ]
    document = nest.as_document()
    next(iter(document["buildings"].values()))["zones"]["371"]["schedule"] = schedule
    (tmp_path / "site.yaml").write_text(yaml.safe_dump(document, sort_keys=False))
    out = ehubd("check", tmp_path / "site.yaml")[1]
    assert "Mon–Sun  00:00–06:00 0.1707 | 06:00–22:00 0.2806 | 22:00–24:00 0.1707" in out
    assert "Mon      00:00–22:00 22 to 24 °C | 22:00–24:00 19 to 24 °C" in out
    assert "00:00–24:00 16 to 24 °C" in out
    assert "574: always 22 to 24 °C" in out
    _, band, _ = json.loads(ehubd("check", tmp_path / "site.yaml", "--json")[1])["timetables"]
    assert max(len(week["mondays"]) for week in band["weeks"]) >= 51
