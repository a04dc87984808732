"""The newcomer's two pages, run as they are written."""

import json
import re
import shlex

import pytest


def blocks(root, page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", (root / "docs" / page).read_text())


def test_the_minimal_site_file_can_be_simulated(ehubd, root, tmp_path):
    (site := tmp_path / "site.yaml").write_text(blocks(root, "first-site.md", "yaml")[0])
    result = json.loads(ehubd("simulate", site, "--days", 0.1, "--json")[1])
    assert (result["planning"]["refused_steps"], result["kpis"]["room_heat_kwh"] > 0) == (0, True)


@pytest.mark.slow
def test_the_school_from_an_empty_folder_to_a_report(ehubd, root, tmp_path, monkeypatch):
    """Each emulated day is cut to one step."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rooms.csv").write_text(blocks(root, "commissioning.md", "csv")[0])
    script = "".join(blocks(root, "commissioning.md", "sh")).replace("\\\n", "")
    printed = ""
    for line in script.replace("--hours 24", "--hours 0.5").splitlines():
        program, *words = shlex.split(line)
        status, out, err = ehubd(*words)
        assert (program, status) == ("ehubd", 0), err
        printed += out
    assert len((tmp_path / "site.yaml").read_text().splitlines()) < 80
    assert "in shadow mode: 1 hub, 1 building, 12 zones" in printed
    assert printed.count("1 on fresh plans, 0 held, 0 released") == 2
    assert "Gym" in (tmp_path / "report.html").read_text()
    report = json.loads(ehubd("report", "site.yaml", "--state-dir", "day", "--json")[1])
    assert (report["controlled_hours"], report["saving"], len(report["rooms"])) == (0, None, 12)
