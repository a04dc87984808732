import json
import socket
import subprocess
import threading
import time
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from http.client import HTTPConnection
from types import SimpleNamespace

import pytest
from prometheus_client.parser import text_string_to_metric_families

from ehubd.devices.buildings.building import BuildingPlan
from ehubd.devices.channels import key_of
from ehubd.devices.hub import HubPlan
from ehubd.model.plan import Plan
from ehubd.model.state import Observation
from ehubd.model.status import ActuatorStatus, CycleRecord, Event, ForecastStatus, Status
from ehubd.telemetry import http, web
from ehubd.telemetry.logs import configure_logging
from ehubd.telemetry.metrics import METRICS, exposition
from ehubd.telemetry.status_page import status_page
from ehubd.wiring import sensors

NOW = datetime(2027, 1, 11, 21, 40, tzinfo=UTC)
ODD = '<b>"Süd"\\/$x$'


@pytest.fixture(scope="module")
def site(nest):
    building = nest.as_document()["buildings"]["dfab"]
    building["zones"]["371"]["schedule"] = [{"from": "22:00", "to": "06:00", "min_c": 19}]
    return nest.changed({"name": ODD, "monitoring": {"port": 0}, "buildings": {"dfab": None, ODD: building}})


@pytest.fixture(scope="module")
def status(site):
    plan = Plan(
        time=NOW - timedelta(minutes=40),
        hubs={"hub-1": HubPlan(heat_pump_kw=(0, 9, 10), boiler_kw=(0, 0, 0), tank_c=(30, 31, 32))},
        buildings={ODD: BuildingPlan(zones_kw={"371": (0.5,) * 3}, draws_kw={}, zones_c={"371": (22,) * 3})},
        residual_kw=0.002,
    )
    readings = {key: 21.5 for key in sensors(site) if key != "hub-1/tank"}
    return Status(
        time=NOW,
        healthy=True,
        connected=True,
        source="held",
        readings=readings,
        actuators={key_of(ODD, "zone", "371"): ActuatorStatus(controller="ehubd", reason="held", opening=1)},
        forecasts={"weather": ForecastStatus(source="persistence", stale=True, problem="HTTP 500")},
        faults=[Event(time=NOW, kind="sensor", subject="hub-1/tank", message=f"is stuck {ODD}")],
        last_cycle=CycleRecord(time=NOW - timedelta(minutes=10), source="held", readings=readings),
        plan=plan,
        cycle_counts={"plan": 3},
        prediction_errors={ODD: {"371": {"rms_k": 0.2, "bias_k_per_hour": -0.36}}},
        electricity_kwh=2,
        electricity_cost=-0.5,
    )


@pytest.fixture
def monitor(site):
    configure_logging()  # or its threads would print debug lines into a later test's output
    monitor = web.Monitor(site, list)
    monitor.start()
    yield monitor
    monitor.stop()


def get(monitor, path, method="GET"):
    connection = HTTPConnection("127.0.0.1", monitor.port, timeout=60)
    try:
        connection.request(method, path)
        reply = connection.getresponse()
        return reply.status, reply.read().decode()
    finally:
        connection.close()


def values(text, name, **labels):
    samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]
    return [s.value for s in samples if s.name == f"ehubd_{name}" and labels.items() <= s.labels.items()]


def test_metrics_follow_the_status(monitor, site, status):
    monitor.publish(site, status)
    _, text = get(monitor, "/metrics")
    assert values(text, "zone_temperature_celsius", site=ODD, building=ODD, zone="371") == [21.5]
    assert values(text, "zone_min_celsius")[:2] == [19, 22]  # 22:40 in Zurich
    assert values(text, "tank_temperature_celsius") == []
    assert values(text, "sensor_healthy", sensor="hub-1/tank") == [0]
    assert values(text, "control_source") == [0, 1, 0]
    assert values(text, "cycles_total") == [3, 0, 0]
    assert sum(values(text, "actuator_controlled")) == 1
    assert sum(values(text, "faults")) == values(text, "faults", kind="sensor")[0] == 1
    assert values(text, "forecast_stale", forecast="weather") == [1]
    assert values(text, "planned_electric_power_watts") == [9000]  # the held plan's second step
    assert values(text, "electric_power_watts") == [21500]
    assert values(text, "plan_residual_watts") == [2]
    assert values(text, "electricity_joules_total") == [7.2e6]
    assert values(text, "electricity_cost") == [-0.5]


def test_prediction_errors_are_metrics_in_base_units(site, status):
    lines = exposition(site, status, True).decode().splitlines()
    values = [float(line.split()[-1]) for line in lines if line.startswith("ehubd_zone_prediction")]
    assert values == pytest.approx([0.2, -1e-4])


def test_promtool_finds_no_fault_with_the_metrics(program, site, status):
    every_name = "".join(
        f"# HELP {name} x\n# TYPE {name} {'counter' if name.endswith('_total') else 'gauge'}\n{name} 1\n"
        for name in map("ehubd_{}".format, METRICS)
    )
    for text in (exposition(site, status, True), every_name.encode()):
        result = subprocess.run([program("promtool"), "check", "metrics"], input=text, capture_output=True)
        assert result.returncode == 0, result.stderr


def test_health_needs_a_healthy_status_that_is_recent(monitor, site, status, monkeypatch):
    assert get(monitor, "/healthz") == (503, "starting\n")
    assert values(get(monitor, "/metrics")[1], "healthy") == [0]
    monitor.publish(site, status.model_copy(update={"healthy": False}))
    assert get(monitor, "/healthz")[0] == 503
    monitor.publish(site, status)
    assert get(monitor, "/healthz") == (200, "ok\n")
    assert values(get(monitor, "/metrics")[1], "healthy") == [1]
    monkeypatch.setattr(web, "time", SimpleNamespace(monotonic=lambda: time.monotonic() + 26))
    assert get(monitor, "/healthz") == (503, "the fast loop has stopped\n")
    assert values(get(monitor, "/metrics")[1], "healthy") == [0]
    assert json.loads(get(monitor, "/status.json")[1])["healthy"] is False


def test_everything_is_read_only(monitor, site, status):
    monitor.publish(site, status)
    assert Status.model_validate_json(get(monitor, "/status.json?x=1")[1]) == status
    assert get(monitor, "/healthz", "HEAD") == (200, "")
    assert get(monitor, "/", "POST")[0] == 501
    assert get(monitor, "/site.yaml")[0] == 404


def test_the_page_is_drawn_again_only_after_a_change(monitor, site, status, monkeypatch):
    drawn = []
    monkeypatch.setattr(web, "status_page", lambda *args: drawn.append(args) or "page")
    for changes in ({}, {"time": NOW + timedelta(seconds=1), "readings": {}}, {"faults": ()}):
        monitor.publish(site, status.model_copy(update=changes))
        assert get(monitor, "/") == get(monitor, "/") == (200, "page")
    assert len(drawn) == 2


def test_a_page_that_fails_leaves_the_rest_working(monitor, site, status, monkeypatch):
    monkeypatch.setattr(web, "status_page", lambda *args: 1 / 0)
    monitor.publish(site, status)
    assert [get(monitor, path)[0] for path in ("/", "/healthz", "/metrics")] == [500, 200, 200]


def test_the_page_keeps_names_as_text_and_needs_no_history(site, status):
    page = status_page(site, status, [])
    assert "is stuck &lt;b&gt;" in page
    assert ODD not in page
    assert "HTTP 500" in page
    bare = Status(time=NOW, healthy=False, connected=False, source="released")
    assert "not running its cycles on time" in status_page(site, bare, [])


def test_the_page_puts_each_power_in_its_own_step_and_shows_gaps(site, status, monkeypatch):
    monkeypatch.setattr("ehubd.telemetry.status_page.render", lambda report: report.blocks)
    times = [datetime(2027, 1, 11, hour, tzinfo=UTC) for hour in (18, 19)]
    history = [
        CycleRecord(time=time, source="plan", observation=Observation(time=time, heat_pump_kw={"hub-1": 9}))
        for time in times
    ]
    blocks = status_page(site, status.model_copy(update={"last_cycle": None}), history)
    measured, planned, _ = next(b for b in blocks if getattr(b, "title", "") == "Electric power").layers
    assert ([f"{x:%H:%M}" for x in measured.x], measured.y) == (
        ["17:30", "18:00", "18:30", "19:00"],
        [9, None, 9],
    )
    assert (planned.x[0], planned.y) == (status.plan.time, (0, 9, 10))


def test_stuck_scrapers_neither_lock_others_out_nor_pile_up(monitor, site, status, monkeypatch):
    monitor.publish(site, status)
    before = threading.active_count()
    with ExitStack() as stack:
        for _ in range(3 * http.MAX_CONNECTIONS):
            stuck = stack.enter_context(socket.create_connection(("127.0.0.1", monitor.port), timeout=30))
            stuck.sendall(b"GET /metr")
        assert get(monitor, "/healthz")[0] == 200
        assert threading.active_count() <= before + http.MAX_CONNECTIONS + 4  # a few may just be ending
        monkeypatch.setattr(http, "CONNECTION_SECONDS", 0)
        assert stuck.recv(1) == b""


def test_a_port_in_use_is_an_error_and_a_stopped_one_is_free(monitor, site):
    second = web.Monitor(site.changed({"monitoring": {"port": monitor.port}}), list)
    with pytest.raises(OSError, match="in use"):
        second.start()
    second.stop()
    monitor.stop()
    second.start()
    assert get(second, "/healthz")[0] == 503
    second.stop()
