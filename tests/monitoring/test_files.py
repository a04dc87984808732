import itertools
import json
import re
import subprocess

import pytest
import yaml

from ehubd.telemetry.metrics import METRICS


@pytest.fixture(scope="module")
def folder(root):
    return root / "monitoring"


@pytest.fixture(scope="module")
def rules(folder):
    files = [yaml.safe_load(path.read_text()) for path in folder.glob("alerts/*.yml")]
    return [rule for file in files for group in file["groups"] for rule in group["rules"]]


def test_promtool_accepts_the_configuration_and_passes_the_alerts_tests(program, folder):
    for words in (
        ["check", "config", folder / "prometheus.yml"],
        ["test", "rules", *folder.glob("tests/*.yml")],
    ):
        result = subprocess.run([program("promtool"), *words], capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr


def test_every_alert_is_tested_both_firing_and_quiet(folder, rules):
    groups = [
        group for path in folder.glob("tests/*.yml") for group in yaml.safe_load(path.read_text())["tests"]
    ]
    tested = {
        (c["alertname"], bool(c.get("exp_alerts"))) for group in groups for c in group["alert_rule_test"]
    }
    assert tested == set(itertools.product((rule["alert"] for rule in rules), (True, False)))


def test_every_alert_links_to_its_runbook_entry(root, rules):
    for rule in rules:
        page, anchor = rule["annotations"]["runbook"].split("#")
        assert f"### {anchor}\n" in (root / page).read_text().lower()
        assert rule["labels"]["severity"] in ("warning", "critical")


def test_every_metric_is_documented(root):
    text = "".join(path.read_text() for path in root.glob("docs/*.md"))
    assert set(METRICS) <= set(re.findall(r"`ehubd_(\w+)`", text))


def test_dashboards_can_be_provisioned_together(folder):
    boards = [json.loads(path.read_text()) for path in folder.glob("grafana/dashboards/*.json")]
    assert len({board["uid"] for board in boards}) == len(boards) > 0
    for board in boards:
        assert "__inputs" not in board  # only the import dialogue fills those in
        assert len({panel["id"] for panel in board["panels"]}) == len(board["panels"])
        cells = [
            (box["x"] + x, box["y"] + y)
            for box in (panel["gridPos"] for panel in board["panels"])
            for x, y in itertools.product(range(box["w"]), range(box["h"]))
        ]
        assert len(set(cells)) == len(cells)
        assert max(cells)[0] < 24
        defined = {variable["name"] for variable in board["templating"]["list"]}
        assert set(re.findall(r"\$\{?([a-z]\w*)", json.dumps(board))) <= defined


def test_state_timelines_take_their_colours_from_their_states(folder):
    """With the colour mode `thresholds`, Grafana merges all states between two thresholds into one band."""
    boards = [json.loads(path.read_text()) for path in folder.glob("grafana/dashboards/*.json")]
    timelines = [panel for board in boards for panel in board["panels"] if panel["type"] == "state-timeline"]
    assert {panel["fieldConfig"]["defaults"]["color"]["mode"] for panel in timelines} == {"fixed"}
