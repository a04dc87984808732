import json
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st
from playwright.sync_api import sync_playwright

from ehubd.telemetry.report import write_report
from ehubd_hil.simulation.run import simulate
from ehubd_hil.simulation.scenario import Scenario
from ehubd_hil.simulation.season import WEEK, Season, Week, choose_samples, describe_week, season_kpis
from ehubd_hil.simulation.season_report import season_report

START = datetime(2021, 1, 4, tzinfo=UTC)


@given(st.lists(st.floats(0, 30), min_size=1, max_size=52), st.integers(1, 52))
def test_samples_stand_for_the_whole_season_and_miss_by_no_more_than_a_groups_spread(needs_k, count):
    weeks = [Week(START + number * WEEK, 0, need_k) for number, need_k in enumerate(needs_k)]
    samples = choose_samples(weeks, count, 7 * len(weeks))
    assert len({sample.week.start for sample in samples}) == min(count, len(weeks))
    kpis = season_kpis(
        samples, [{"days": 7, "need": s.week.need_k, "peak_kw": s.week.need_k} for s in samples]
    )
    assert kpis["days"] == pytest.approx(7 * len(weeks))
    assert kpis["peak_kw"] == max(sample.week.need_k for sample in samples)
    bound = (max(needs_k) - min(needs_k)) * (-(-len(weeks) // count) - 1)
    assert kpis["need"] == pytest.approx(sum(needs_k), abs=bound + 1e-6)


def test_a_holiday_week_needs_less_heat(nest):
    holiday = {"schedule": [{"dates": "01-03..01-12", "min_c": 16}]}
    closed = nest.changed(
        {"buildings": {"dfab": {"zones": dict.fromkeys(nest.buildings["dfab"].zones, holiday)}}}
    )
    usual, empty = (describe_week(site, 0, None, START) for site in (nest, closed))
    assert (usual.ambient_c, usual.need_k - 6) == pytest.approx((empty.ambient_c, empty.need_k))


@pytest.fixture
def weather(tmp_path):
    """Five weeks at 0, 1, 2, 7 and 8 °C. The fourth lacks a day."""
    rows = [
        f"{(START + timedelta(hours=hour)).isoformat()},{(0, 1, 2, 7, 8)[hour // 168] + hour % 2 / 10}"
        for hour in range(5 * 168)
        if not 550 < hour < 574
    ]
    (path := tmp_path / "weather.csv").write_text("\n".join(["time,ambient_c", *rows]))
    return path


def test_a_season_is_its_sample_weeks_scaled_up(ehubd, weather, tmp_path):
    words = ("nest", "--weather", weather, "--plant", "model", "--json")
    season = ("--season", "--weeks", 1, "--strategies", "standard", "--report", tmp_path / "season.html")
    status, out, err = ehubd("compare", *words, *season)
    result = json.loads(out)
    assert (status, "week 1 of 1" in err, "336/336" in err) == (0, True, True)
    assert "1 of the season's weeks have no usable weather" in err
    [week] = result["weeks"]
    assert (week["start"][:10], week["days"]) == ("2021-01-18", 35)
    alone = ehubd("simulate", *words, "--strategy", "standard", "--days", 7, "--start", week["start"])
    cost = json.loads(alone[1])["kpis"]["electricity_cost"]
    assert result["strategies"]["standard"]["kpis"]["electricity_cost"] == pytest.approx(5 * cost)
    assert "4 Jan 2021 to 7 Feb 2021, estimated from 1 sample week<" in (tmp_path / "season.html").read_text()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--weeks", "3"], "--weeks goes with --season"),
        (["--season", "--weeks", "0"], "from 1 to 52"),
        (["--season", "--days", "5"], "at least 7 days"),
        (["--season", "--days", "100"], "weather.csv: has no ambient_c from"),
        (["--season", "--start", "2021-02-05"], "weather.csv: has less than a week"),
    ],
)
def test_bad_input_is_refused(ehubd, weather, words, cause):
    status, out, error = ehubd("compare", "nest", "--weather", weather, *words)
    assert (status, out, cause in error) == (2, "", True)


def test_a_peak_charge_adds_up_over_a_season_and_the_peak_itself_does_not(nest):
    week = describe_week(nest, 0, None, datetime(2021, 1, 4, tzinfo=UTC))
    kpis = season_kpis(choose_samples([week], 1, 70), [{"peak_cost": 3, "billed_peak_kw": 9}])
    assert kpis == pytest.approx({"peak_cost": 30, "billed_peak_kw": 9})


def test_the_page_says_what_is_saved_and_its_tables_fit_a_phone(nest, tmp_path, program):
    samples = choose_samples([describe_week(nest, 0, None, START)], 1, 70)
    kpis = simulate(nest, "standard", Scenario(0.02)).recording.kpis()
    costs = {"standard": 12000, "distributed": 10800}
    weekly = {name: [kpis | {"corrected_total_cost": cost}] for name, cost in costs.items()}
    write_report(path := tmp_path / "page.html", season_report(nest, Season(START, 70, samples, weekly), []))
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium", "chromium-browser"))
        page = browser.new_page(viewport={"width": 360, "height": 800})
        page.goto(path.as_uri())
        boxes = page.locator(".scroll").all()
        assert [box.evaluate("box => box.scrollWidth - box.clientWidth") for box in boxes] == [0, 0, 0]
        assert "distributed costs 12,000 CHF (10.0 %) less than standard" in page.inner_text(".note")
        browser.close()
