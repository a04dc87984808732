"""The site file, the daemon and its report, on sites with an electricity balance."""

import json
from datetime import UTC, datetime

import pytest

from ehubd import InputError, load_site
from ehubd.model.status import Status
from ehubd.telemetry.status_page import status_page


def loaded(tmp_path, **keys):
    document = {"version": 1, "name": "x", "hubs": {"home": {"pv": {"peak_kw": 4}}}} | keys
    (file := tmp_path / "site.yaml").write_text(json.dumps(document))
    return load_site(file)


def test_these_devices_make_cost_the_default(tmp_path):
    site = loaded(tmp_path)
    assert (site.control.objective, site.control.horizon_steps) == ("cost", 48)
    assert site.as_document()["control"] == {"objective": "cost"}  # as every owner of a split gets it


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (
            {"control": {"objective": "quadratic"}},
            "control.objective: hubs.home.pv: .* set `objective: cost`",
        ),
        ({"control": {"strategy": "paper"}}, "control.strategy: hubs.home.pv: .* use distributed"),
        (
            {
                "buildings": {
                    "b": {
                        "supplied_by": ["home"],
                        "zones": {"z": {"max_heat_kw": 1, "min_c": 20, "max_c": 24}},
                    }
                }
            },
            "supplied_by.* home is electric only",
        ),
    ],
)
def test_what_cannot_go_with_them_is_refused(tmp_path, keys, cause):
    with pytest.raises(InputError, match=cause):
        loaded(tmp_path, **keys)


def test_the_status_page_of_an_electric_hub_shows_its_battery(home):
    status = Status(time=datetime(2021, 1, 11, tzinfo=UTC), healthy=True, connected=True, source="plan")
    page = status_page(home(), status, [])
    assert ("Battery charge" in page, "Tanks" in page) == (True, False)


@pytest.mark.slow
def test_the_report_of_a_demo_agrees_with_the_plant(ehubd, tmp_path):
    status, out, _ = ehubd("demo", "campus", "--hours", 1, "--state-dir", tmp_path, "--json")
    demo = json.loads(out)
    assert (status, {cycle["source"] for cycle in demo["cycles"]}) == (0, {"plan"})
    report, kpis = json.loads(ehubd("report", "campus", "--state-dir", tmp_path, "--json")[1]), demo["kpis"]
    assert report["total_cost"] - report["peak_cost"] == pytest.approx(
        kpis["total_cost"] - kpis["peak_cost"], rel=0.1
    )
    assert report["peak_cost"] == pytest.approx(10 * kpis["billed_peak_kw"], rel=0.1)
