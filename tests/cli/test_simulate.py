import json

import pytest
import yaml

KPIS = {
    "total_cost",
    "corrected_total_cost",
    "fuel_kwh",
    "fuel_cost",
    "peak_cost",
    "billed_peak_kw",
    "feed_in_revenue",
    "export_kwh",
    "curtailed_kwh",
    "beyond_grid_limits_kwh",
    "room_cold_kwh",
    "too_warm_kh",
    "cold_tank_violation_kh",
    "chiller_starts",
    "changeovers",
    "condensation_hours",
    "room_heat_kwh",
    "comfort_violation_kh",
    "electricity_kwh",
    "electricity_cost",
    "tank_violation_kh",
    "heat_pump_starts",
    "peak_electric_kw",
    "corrected_electricity_cost",
    "too_cold_kh",
    "valve_openings",
}
BARE = """
version: 1
name: "<b>bare</b>"
hubs:
  h: {tank: {capacity_kwh_per_k: 1, min_c: 28, max_c: 38}, heat_pump: {cop: 3, max_electric_kw: 5}}
buildings:
  b:
    supplied_by: [h]
    zones: {r: {max_heat_kw: 1, min_c: 22, max_c: 24}}
    model: {step_minutes: 30, A: [[0.99]], B: [[0.4]], E: [[0.01, 0.0002]]}
"""


def test_compare_prints_json_and_writes_the_whole_report(ehubd, tmp_path):
    words = (
        "--days",
        0.05,
        "--strategies",
        "distributed, centralized,standard",
        "--plant",
        "model",
        "--json",
    )
    status, out, err = ehubd("compare", "nest", *words, "--report", report := tmp_path / "report.html")
    strategies = json.loads(out)["strategies"]
    assert (status, list(strategies)) == (0, ["distributed", "centralized", "standard"])
    assert all(set(run["kpis"]) == KPIS for run in strategies.values())
    assert strategies["distributed"]["planning"]["steps"] == 2
    assert strategies["standard"]["planning"] is None
    assert "6/6" in err
    for part in ("Key figures", "CHF, cumulative", "Electricity price", "Agreed heat prices", "stage 2"):
        assert part in report.read_text()


def test_a_site_with_no_points_demand_or_tariff_runs_and_says_so(ehubd, tmp_path):
    (site := tmp_path / "site.yaml").write_text(BARE)
    status, out, err = ehubd("simulate", site, "--days", 0.1, "--report", report := tmp_path / "report.html")
    assert status == 0
    assert "Electricity cost (CHF)" in out
    assert "no uncontrolled demand" in err
    assert "&lt;b&gt;bare&lt;/b&gt;: distributed" in report.read_text()


def test_dynamic_prices_are_billed(ehubd, tmp_path, nest):
    rows = "".join(f"2021-03-01T{hour:02}:00Z,-50\n" for hour in range(24))
    (tmp_path / "prices.csv").write_text("time,price [CHF/MWh]\n" + rows)
    document = nest.changed({"tariff": {"dynamic": {"path": str(tmp_path / "prices.csv")}}}).as_document()
    (site := tmp_path / "site.yaml").write_text(yaml.safe_dump(document, sort_keys=False))
    words = ("simulate", site, "--days", 0.1, "--objective", "cost", "--json")
    kpis = json.loads(ehubd(*words, "--start", "2021-03-01T06:00")[1])["kpis"]
    assert kpis["electricity_cost"] == pytest.approx(-0.05 * kpis["electricity_kwh"])
    assert kpis["electricity_cost"] < 0
    status, _, err = ehubd(*words)
    assert status == 2
    assert "tariff.dynamic" in err


def test_the_meteoswiss_file_needs_no_further_flag(ehubd, shared):
    words = ("--weather", shared / "data" / "weather-basel-2021-2022.csv", "--start", "2021-01-01", "--json")
    status, out, _ = ehubd("simulate", "district", "--strategy", "standard", "--days", 0.2, *words)
    assert (status, json.loads(out)["start"]) == (0, "2020-12-31T23:00:00+00:00")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--days", "nan"], "above 0"),
        (["--start", "01/02/2021"], "such as 2021-01-25"),
        (["--start", "9999-12-31"], "expected a year"),
        (["--seed", "-1"], "whole number"),
        (["--strategies", "distributed,centralised"], "did you mean 'centralized'"),
        (["--strategies", ","], "is no strategy"),
        (["--weather", "absent.csv"], "absent.csv: cannot be read"),
        (["--report", "absent/report.html"], "folder does not exist"),
    ],
)
def test_bad_arguments_are_refused(ehubd, words, cause):
    status, out, err = ehubd("compare", "nest", *words)
    assert (status, out) == (2, "")
    assert cause in err


def test_the_report_never_replaces_an_input(ehubd, tmp_path):
    (site := tmp_path / "site.yaml").write_text(BARE)
    assert ehubd("simulate", site, "--report", site)[0] == 2
    assert site.read_text() == BARE


def test_check_warns_of_the_papers_objective_on_a_wired_site(ehubd):
    assert "objective: quadratic" in ehubd("check", "district")[2]
    assert "objective" not in ehubd("check", "nest")[2]
