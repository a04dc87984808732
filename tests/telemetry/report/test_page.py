import re
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from ehubd.telemetry.report import (
    Band,
    Chart,
    Figure,
    Figures,
    Heading,
    Limit,
    Line,
    Marker,
    Note,
    Report,
    Span,
    Table,
    Verdict,
    render,
    save_chart,
    write_report,
)

ODD = '<script>alert("x")</script> $\\frac{a$ {{ 7*7 }} _部屋'
START = datetime(2021, 1, 4, tzinfo=UTC)
HOURS = [START + timedelta(hours=hour) for hour in range(13)]


def page_of(*blocks):
    return render(Report("title", "", blocks))


def ticks(chart):
    return re.findall(r">([^<>]+)</text>", page_of(chart))


def odd_chart(text=ODD):
    layers = [
        Line(text, HOURS, np.arange(12), steps=True, filled=True),
        Band(text, HOURS, 2, 4),
        Limit(text, 20),
        Marker(text, HOURS[3]),
        Span(text, HOURS[5], HOURS[6]),
    ]
    return Chart(text, text, layers, timezone=UTC, x_label=text, note=text, wide=True)


def test_a_browser_shows_users_text_as_text_loads_nothing_and_fits_a_phone(tmp_path, program):
    blocks = [
        Figures([Figure(ODD, ODD, ODD, detail=ODD, good=False)]),
        Heading(ODD),
        Note(ODD + "x" * 200, "warning"),
        odd_chart(),
        Table(ODD, [ODD] * 9, [[ODD] * 8 + [Verdict(False, ODD)]], note=ODD),
    ]
    write_report(path := tmp_path / "report.html", Report(ODD, ODD, blocks))
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium", "chromium-browser"))
        page, requests, complaints = browser.new_page(), [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.goto(path.as_uri())
        assert (requests, complaints) == ([path.as_uri()], [])
        assert page.title() == page.inner_text("h2") == page.inner_text(".fail") == ODD
        assert page.locator(".legend li").all_inner_texts() == [ODD] * 5
        assert page.locator("script").count() == 0
        ids = page.eval_on_selector_all("[id]", "found => found.map(element => element.id)")
        assert len(ids) == len(set(ids)) > 0
        for width in (1200, 360):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") == width
            assert page.locator("svg:visible").count() == 1
            assert page.locator("svg:visible text").first.bounding_box()["height"] >= 10
        browser.close()


def test_time_is_shown_in_the_given_zone():
    line = Line("a", HOURS, range(13))
    assert "4 Jan" in ticks(Chart("", "", [line], timezone=UTC))
    in_tokyo = ticks(Chart("", "", [line], timezone=ZoneInfo("Asia/Tokyo")))
    assert "18:00" in in_tokyo
    assert "06:00" not in in_tokyo


def test_the_axis_reaches_limits_and_zero():
    line = Line("a", [0.1, 0.2], [31, 32])
    assert "38" in ticks(Chart("", "", [line, Limit("max", 38)]))
    assert "0" in ticks(Chart("", "", [line], from_zero=True))
    assert "0" not in ticks(Chart("", "", [line]))


def test_log_axes_have_plain_ticks_and_survive_zeros():
    line = Line("a", [1, 10, 100, 1000], [0, 1e-3, 1, 10], points=True)
    assert {"0.001", "0.1", "100", "1,000"} <= set(ticks(Chart("", "", [line], log_x=True, log_y=True)))
    assert ticks(Chart("", "", [Line("a", [1, 2], [0, 0])], log_y=True))


@pytest.mark.parametrize("y", [[], [None, np.nan], [np.inf, -np.inf]])
def test_a_chart_without_values_says_so(y):
    assert "No data" in page_of(Chart("", "", [Line("a", HOURS[: len(y)], y)], timezone=UTC))


def test_a_lone_reading_gets_an_axis_of_minutes():
    assert "00:10" in ticks(Chart("", "", [Line("a", [START], [1])], timezone=UTC))


def test_a_year_of_minutes_makes_a_small_page_that_keeps_a_spike():
    y = np.random.default_rng(0).random(525_600)
    y[123_457] = 50
    page = page_of(Chart("", "", [Line("a", 60.0 * np.arange(len(y)), y)], timezone=UTC))
    assert len(page) < 50_000
    assert ">50</text>" in page


def test_only_columns_of_numbers_are_aligned_right():
    page = page_of(Table("", ["room", "heat", "why"], [["371", "1,200.5 kW", "cold"], ["472", "–", "3"]]))
    assert re.findall(r'<td class="number">([^<]*)', page) == ["1,200.5 kW", "–"]


def test_refresh_is_optional():
    assert '"refresh" content="30"' in render(Report("", "", [], refresh_seconds=30))
    assert "refresh" not in page_of()


@pytest.mark.parametrize(("name", "start"), [("chart.png", b"\x89PNG"), ("chart.svg", b"<?xml")])
def test_a_chart_is_saved_without_reading_its_text_as_mathematics(tmp_path, name, start):
    save_chart(tmp_path / name, odd_chart("$\\frac{a$"))
    assert (tmp_path / name).read_bytes().startswith(start)


def test_matplotlib_is_loaded_only_to_draw():
    code = "import sys, ehubd.telemetry.report; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
