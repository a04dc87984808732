from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from playwright.sync_api import sync_playwright

from ehubd.devices.hub import HubPlan
from ehubd.model.plan import Plan
from ehubd.model.status import ActuatorStatus, CycleRecord, Status
from ehubd.telemetry.report import Chart, Note, Strips
from ehubd.telemetry.report.curves import arrange
from ehubd.telemetry.report.strips import COLUMNS, runs
from ehubd.telemetry.rooms import rooms_now
from ehubd.telemetry.status_page import status_page

NOW = datetime(2027, 1, 11, 21, 40, tzinfo=UTC)
ODD = "<i>Aula</i> {{ 1 }}"


def school(nest, count):
    """Return a site, its status and its last day. Room 5 is cold, the last colder, and room 2 is warm."""
    names = [*map(str, range(count - 1)), ODD]
    zones = {name: {"max_heat_kw": 2, "min_c": 20, "max_c": 24} for name in names}
    zones["7"]["schedule"] = [{"from": "22:00", "to": "06:00", "min_c": 16}]
    model = {"step_minutes": 30, "A": 0.9 * np.eye(count), "B": np.eye(count), "E": [[0.1, 0]] * count}
    building = {"supplied_by": "hub-1", "zones": zones, "model": model}
    site = nest.changed({"buildings": {"dfab": None, "school": building}})
    rooms_c = dict.fromkeys(names, 22.0) | {"5": 19.5, ODD: 17, "2": 26, "7": 17, "9": 20.5}
    readings = {key: rooms_c[name] for name, key in zip(names, keys(site), strict=True) if name != "3"}
    valves = {"school/zones/5": ActuatorStatus(controller="plc", reason="shadow mode", opening=0.35)}
    status = Status(
        time=NOW, healthy=True, connected=True, source="plan", readings=readings, actuators=valves
    ).model_copy(update={"cost_today": 12.345, "cost_this_month": 1234.5})
    times = [NOW.replace(minute=30) - step * site.control.step for step in range(48)]
    return site, status, [CycleRecord(time=time, source="plan", readings=readings) for time in times]


def keys(site):
    return [sensor.key for sensor in site.buildings["school"].sensors("school") if sensor.role == "zone"]


def test_rooms_are_listed_worst_first_against_the_band_of_the_moment(nest):
    site, status, _ = school(nest, 12)
    assert [(*row[:4], row[4].text) for row in rooms_now(site, status).rows[:6]] == [
        (ODD, "17.0", "20–24", "–", "3.0 K cold"),
        ("5", "19.5", "20–24", "35 %", "0.5 K cold"),
        ("3", "–", "20–24", "–", "no reading"),
        ("2", "26.0", "20–24", "–", "2.0 K warm"),
        ("9", "20.5", "20–24", "–", "in band"),
        ("7", "17.0", "16–24", "–", "in band"),
    ]


@pytest.mark.parametrize(("count", "drawn"), [(12, 12), (70, 28)])
def test_every_room_has_a_strip_and_the_worst_a_colour_of_their_own(nest, monkeypatch, count, drawn):
    monkeypatch.setattr("ehubd.telemetry.status_page.render", lambda report: report.blocks)
    blocks = status_page(*school(nest, count))
    [strips] = [block for block in blocks if isinstance(block, Strips)]
    assert (len(strips.rows), [label for label, _ in strips.rows[:4]]) == (count, [ODD, "7", "5", "2"])
    charts = [block for block in blocks if isinstance(block, Chart) and "ooms" in block.title]
    legends = [[key for key in arrange(chart)[1] if key.shape == "solid"] for chart in charts]
    assert all(len({key.color for key in legend}) == len(legend) for legend in legends)
    labels = {key.label for legend in legends for key in legend}
    assert (len(labels), ODD in labels) == (drawn, True)
    assert count == drawn or legends[0][0].label == ODD


def test_a_shadow_plan_is_not_shown_as_applied_nor_a_solvers_rounding_as_power(nest, monkeypatch):
    monkeypatch.setattr("ehubd.telemetry.status_page.render", lambda report: report.blocks)
    site, status, _ = school(nest, 12)
    hub = HubPlan(heat_pump_kw=(4e-14, 5e-14), boiler_kw=())
    plan = Plan.model_construct(time=NOW, hubs={"hub-1": hub}, buildings={})
    blocks = status_page(site, status.model_copy(update={"plan": plan}), [])
    [power] = [block for block in blocks if isinstance(block, Chart) and block.title == "Electric power"]
    assert [list(curve.y) for curve in arrange(power)[0] if curve.line.dashed] == [[0, 0, 0]]
    assert any("not applied" in block.text for block in blocks if isinstance(block, Note))


def test_a_phone_shows_seventy_rooms_the_costs_and_who_is_in_control(nest, tmp_path, program):
    (path := tmp_path / "status.html").write_text(status_page(*school(nest, 70)))
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium", "chromium-browser"))
        page = browser.new_page(viewport={"width": 360, "height": 800})
        page.goto(path.as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert "The PLC is in control" in page.inner_text(".note")
        assert {"12.35", "1,234.50"} <= set(page.locator("dd b").all_inner_texts())
        rooms = page.locator("section", has_text="Rooms now")
        assert rooms.locator(".scroll").first.evaluate("box => box.scrollWidth <= box.clientWidth")
        assert rooms.locator("td").first.inner_text() == page.inner_text(".strips span") == ODD
        assert rooms.locator("tbody tr:visible").count() == 15
        rooms.locator("summary").click()
        assert rooms.locator("tbody tr:visible").count() == 70
        strips = page.locator("figure", has_text="Comfort by room")
        assert strips.locator("svg:visible").count() == 15
        strips.locator("summary").click()
        assert strips.locator("svg:visible").count() == 70
        browser.close()


@given(st.integers(1, 3000), st.integers(0, 99))
def test_a_strip_never_hides_a_cold_spell_and_puts_it_in_its_place(count, seed):
    random = np.random.default_rng(seed)
    edges, outside_k = np.cumsum(random.uniform(1, 5, count + 1)), random.choice([0.0, 2.0], count)
    outside_k[cold := random.integers(count)] = -3
    found = runs(edges, outside_k)
    assert sum(run.count for run in found) == COLUMNS
    [run] = [run for run in found if run.level == "far-cold"]
    wanted = COLUMNS * (edges[cold : cold + 2] - edges[0]) / np.ptp(edges)
    assert [run.first, run.first + run.count] == pytest.approx(wanted, abs=1)


def test_a_strip_leaves_a_gap_where_nothing_is_known():
    found = runs(np.arange(4.0), np.array([-0.5, np.nan, 0.5]))
    assert [(run.level, run.first, run.count) for run in found] == [("cold", 0, 80), ("warm", 160, 80)]
