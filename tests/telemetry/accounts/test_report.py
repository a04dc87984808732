import json
import shutil
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import sync_playwright

from ehubd.model.state import Observation
from ehubd.model.status import CycleRecord
from ehubd.model.usage import Usage
from ehubd.telemetry.accounts.account import account_of
from ehubd.telemetry.accounts.page import owner_report
from ehubd.telemetry.accounts.records import Records
from ehubd.telemetry.recorder import Recorder
from ehubd.telemetry.report import Chart, Figures, Table

ODD = "<b>Süd</b>"
START = datetime(2021, 3, 9, 23, tzinfo=UTC)  # a local midnight; the clocks go forward on the 28th
PLC_DAYS = 14


@pytest.fixture(scope="module")
def folder(nest, tmp_path_factory):
    """Three weeks in steps of 3 hours. The PLC takes 1 kW a kelvin; ehubd 0.8, and leaves room 472 cold."""
    folder = tmp_path_factory.mktemp("report")
    site = nest.changed({"name": ODD, "state_dir": str(folder), "tariff": {"currency": ODD}})
    (folder / "site.yaml").write_text(json.dumps(site.as_document()))
    recorder = Recorder(folder, 400, pytest.fail)
    recorder.start()
    start = START
    while (day := (start.astimezone(site.zone_info).date() - START.date()).days - 1) < 21:
        end = (start.astimezone(site.zone_info) + timedelta(hours=3)).astimezone(UTC)
        minutes, ours, ambient_c = (end - start) / timedelta(minutes=1), day >= PLC_DAYS, day % 5
        kwh = (18 - ambient_c) * (0.8 if ours else 1) * minutes / 60
        rooms_c = {"dfab": {"371": 22.5, "472": 21 if ours else 23}}
        seen = Observation(
            time=end - timedelta(minutes=3), minutes=minutes, ambient_c=ambient_c, zones_c=rooms_c
        )
        recorder.add(CycleRecord(time=end, source="plan", observation=seen))
        times = {"minutes": minutes, "metered_minutes": minutes, "controlled_minutes": ours * minutes}
        used = {"electric_kwh": {"hub-1/heat_pump": kwh}, "cost": kwh / 4, "price_per_kwh": 0.25, "starts": 1}
        recorder.add(Usage(time=end, **times, **used))
        start = end
    recorder.close()
    return folder


def test_a_periods_bill_comfort_and_saving(ehubd, folder):
    def report(*words):
        return json.loads(ehubd("report", folder / "site.yaml", "--json", *words)[1])

    three = report("--from", "2021-03-24", "--to", "2021-03-27")  # at 4, 0 and 1 °C
    plc_cost = (14 + 18 + 17) * 24 / 4
    assert [three[key] for key in ("total_cost", "saving_low", "saving", "saving_high")] == pytest.approx(
        [0.8 * plc_cost, *[0.2 * plc_cost] * 3]
    )
    assert [three[key] for key in ("heat_pump_starts", "controlled_hours", "plc_days")] == [24, 72, PLC_DAYS]
    cold = {"in_band_percent": 0, "too_cold_kh": 72, "too_warm_kh": 0, "lowest_c": 21}
    assert three["rooms"][0] == {"building": "dfab", "zone": "472", **cold}
    assert three["rooms"][-1]["in_band_percent"] is None

    whole = report()
    assert (whole["recorded_hours"], len(whole["compared_days"])) == (21 * 24 - 1, 7)
    assert ["A part of any saving comes from that" in warning for warning in whole["warnings"]] == [True]
    assert report("--from", "2021-03-24T12:00", "--to", "2021-03-27")["saving"] is None
    shadow = report("--to", "2021-03-24")
    assert [shadow[key] for key in ("saving", "saving_low", "saving_high")] == [None] * 3


def test_the_page_keeps_names_as_text_and_fits_a_phone(ehubd, folder, tmp_path, monkeypatch, program):
    monkeypatch.chdir(tmp_path)
    out = ehubd("report", folder / "site.yaml", "--to", "2021-03-20")[1]
    assert "Every figure here is the PLC's" in out
    assert ehubd("report", folder / "site.yaml")[0] == 0  # its own page may be replaced
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium", "chromium-browser"))
        page = browser.new_page(viewport={"width": 360, "height": 800})
        page.goto((tmp_path / "report.html").as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert page.inner_text("h1") == f"{ODD}: heating report"
        assert "ehubd was in control for 33 % of the time" in page.inner_text("main")
        assert f"{ODD} (20." in page.inner_text("main")
        browser.close()


def blocks_of(site, kind, days, **more):
    """Return some blocks of the page for a few minutes and then whole days, each at a cost of 50."""
    usage = [
        Usage(
            time=START + timedelta(days=day),
            minutes=minutes,
            metered_minutes=minutes,
            controlled_minutes=0,
            cost=50 * minutes / 1440,
            price_per_kwh=0.25,
            **more,
        )
        for day, minutes in enumerate([4, *[1440] * days])
    ]
    report = owner_report(site, account_of(site, Records(usage, []), None, None))
    return [block for block in report.blocks if isinstance(block, kind)]


def test_a_few_minutes_are_neither_counted_nor_drawn_as_a_day(nest):
    assert blocks_of(nest, Table, 3)[0].rows[0] == ("Days", "0", "3")
    assert blocks_of(nest, Chart, 3)[0].layers[0].y == [50, 50, 50]
    assert blocks_of(nest, Chart, 1) == []


def test_a_days_bill_says_that_it_holds_a_months_peak_charge_and_other_load(nest):
    more = {"peak_cost": 120, "imported_kwh": {"hub-1": 99}, "exported_kwh": {"hub-1": 0.01}}
    [figures] = blocks_of(nest, Figures, 1, **more)
    details = {figure.label: figure.detail for figure in figures.items}
    assert (details["Bill"], "Fed in" in details) == ("for 1 day, with the peak charge", False)
    assert ("whole month" in details["Peak charge"], "all uses" in details["Electricity"]) == (True, True)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--from", "2022-01-01"], "journal.sqlite: holds nothing in that period; it covers 2021-03-10 to"),
        (["--from", "2021-03-12", "--to", "2021-03-12"], "name the next day in --to"),
        (["--from", "March"], "--from: expected a date"),
        (["--report", "site.yaml"], "site.yaml: exists and is no report of ehubd"),
        (["--report", "journal.sqlite"], "exists and is no report of ehubd"),
        (["--state-dir", "absent"], "there is no journal"),
    ],
)
def test_bad_input_is_refused_and_no_file_is_lost(ehubd, folder, monkeypatch, words, cause):
    monkeypatch.chdir(folder)
    status, out, error = ehubd("report", "site.yaml", *words)
    assert (status, out, cause in error) == (2, "", True)


def test_a_journal_from_before_usage_was_kept_gives_a_bill(ehubd, root, tmp_path):
    v1 = shutil.copytree(root / "tests/formats/v1", tmp_path / "v1")
    words = (v1 / "site.yaml", "--state-dir", v1)
    result = json.loads(ehubd("report", *words, "--json", "--report", tmp_path / "page.html")[1])
    header, *_, last = (line.split(",") for line in ehubd("export", *words)[1].splitlines())
    last_kw = float(last[header.index("hub-1/heat_pump/electric_kw")])
    assert result["electricity_kwh"] == pytest.approx(last_kw / 2, abs=0.25)
    assert result["total_cost"] == pytest.approx(0.1707 * result["electricity_kwh"])
    assert (result["total_cost"] > 0, result["heat_pump_starts"], result["saving"]) == (True, None, None)
