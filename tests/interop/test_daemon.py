"""The real daemon, as systemd would run it, between node-opcua, Prometheus and Chromium.

All tests but the first share one run and follow its life: control, reload, kill.
"""

import itertools
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from http.client import HTTPConnection
from pathlib import Path

import pytest
import yaml
from playwright.sync_api import sync_playwright

from ehubd.daemon.coordinator_service import METRICS as COORDINATOR_METRICS
from ehubd.field.opcua.certificates import encoded, read_certificates
from ehubd.telemetry.metrics import METRICS
from ehubd.wiring import outputs
from ehubd_hil.rig.rig import free_port

pytestmark = pytest.mark.xdist_group("one daemon")

# `ehubd`, with the time of day set to 12 s before a full minute so that the first step comes soon.
LAUNCH = """
import functools, sys
from datetime import timedelta
from ehubd.cli.main import main
from ehubd.clock import Clock
real = Clock().now
shift = functools.cache(lambda: timedelta(seconds=48 - real().second))
Clock.now = lambda self: real() + shift()
sys.exit(main())
"""


class Service:
    """One run of the daemon, with a notify socket of its own."""

    def __init__(self, site, folder):
        self.site, self.folder, self.file = site, folder, folder / "site.yaml"
        self.messages = []
        self.save(site)

    def save(self, site):
        self.file.write_text(yaml.safe_dump(site.as_document(), sort_keys=False))

    @contextmanager
    def running(self):
        address = f"ehubd-test-{os.urandom(8).hex()}"
        environment = os.environ | {
            "NOTIFY_SOCKET": f"@{address}",
            "STATE_DIRECTORY": str(self.folder / "state"),
        }
        command = [sys.executable, "-c", LAUNCH, "run", self.file, "--log-level", "debug"]
        with (
            socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager,
            (self.folder / "log").open("w") as log,
        ):
            manager.bind(f"\0{address}")
            threading.Thread(target=self._listen, args=(manager,), daemon=True).start()
            with subprocess.Popen(command, env=environment, stderr=log) as self.process:
                try:
                    yield self
                finally:
                    self.process.kill()
                    manager.shutdown(socket.SHUT_RDWR)

    def _listen(self, manager):
        with suppress(OSError):
            while message := manager.recv(4096):
                self.messages += message.decode().split("\n")

    def get(self, path):
        assert self.process.poll() is None, self.log()
        connection = HTTPConnection("127.0.0.1", self.site.monitoring.port, timeout=60)
        try:
            connection.request("GET", path)
            reply = connection.getresponse()
            return reply.read().decode() if reply.status == 200 else None
        except ConnectionError:
            return None
        finally:
            connection.close()

    def status(self):
        return json.loads(self.get("/status.json") or "{}")

    def fault(self, kind):
        return "".join(fault["message"] for fault in self.status().get("faults", ()) if fault["kind"] == kind)

    def in_control(self):
        return {actuator["controller"] for actuator in self.status().get("actuators", {}).values()} == {
            "ehubd"
        }

    def log(self):
        return (self.folder / "log").read_text()

    def assert_no_secret(self, *secrets):
        files = [self.folder / "log", *filter(Path.is_file, (self.folder / "state").rglob("*"))]
        assert len(files) > 1
        kept = b"".join(map(Path.read_bytes, files)) + "".join(self.messages).encode()
        kept += "".join(self.get(path) for path in ("/metrics", "/status.json")).encode()
        for secret in secrets:
            assert secret.encode() not in kept
            assert json.dumps(secret)[1:-1].encode() not in kept


@pytest.fixture(scope="module")
def service_for(nest, plc, tmp_path_factory):
    def make(changes, **security):
        zones = {zone: {"valve": {"min_pulse_seconds": 10}} for zone in nest.buildings["dfab"].zones}
        site = nest.changed(
            {
                "name": f"nest {os.urandom(4).hex()}",
                "opcua": plc.section(**security),
                "monitoring": {"port": free_port()},
                "control": {"step_minutes": 1, "budget_seconds": 50},
                "hubs": {"hub-1": {"heat_pump": {"min_off_minutes": 0}}},
                "buildings": {"dfab": {"model": {"step_minutes": 1}, "zones": zones}},
                **changes,
            }
        )
        return Service(site, tmp_path_factory.mktemp("service"))

    return make


@pytest.fixture(scope="module")
def started(service_for, tmp_path_factory):
    weather, now = tmp_path_factory.mktemp("weather") / "weather.csv", datetime.now(UTC)
    rows = (f"{now + timedelta(hours=hour):%Y-%m-%dT%H:00Z},2,0\n" for hour in range(-2, 24))
    weather.write_text("time,ambient_c,irradiance_w_m2\n" + "".join(rows))
    forecast = {"weather": {"type": "file", "path": str(weather)}}
    with service_for({"mode": "active", "forecast": forecast}).running() as service:
        yield service


@pytest.fixture(scope="module")
def scraper(started, prometheus):
    return prometheus(started.site.monitoring.port)


@pytest.fixture(scope="module")
def service(started, eventually):
    eventually(started.in_control, 200)
    return started


def test_a_wrong_pin_and_a_wrong_password_are_faults_that_mend_without_a_restart(
    service_for, plc, eventually, tmp_path
):
    pin, password, written = tmp_path / "pin.pem", tmp_path / "password", len(plc.events())
    pin.write_bytes(encoded(read_certificates(plc.folder / "stranger.der")[0], pin))
    password.write_text("an old password")
    with service_for({}, server_certificate=pin, password_file=password).running() as service:
        eventually(lambda: "is not the one pinned" in service.fault("link"))
        shutil.copy(plc.folder / "server.pem", pin)
        eventually(lambda: "BadUserAccessDenied" in service.fault("link"))
        password.write_text(plc.password)
        eventually(lambda: service.status()["connected"])
        service.assert_no_secret("an old password", plc.password)

        service.save(service.site.changed({"hubs": {"hub-1": {"tank": {"max_c": 37}}}}))
        service.process.send_signal(signal.SIGHUP)
        eventually(lambda: re.search(r"ehubd_tank_max_celsius\{.*\} 37", service.get("/metrics")), 120)
        service.process.terminate()
        assert service.process.wait(45) == 0
        eventually(lambda: "STOPPING=1" in service.messages)
    assert len(plc.events()) == written  # shadow mode


def test_every_dashboard_query_returns_data(scraper, service, eventually, root):
    board = json.loads((root / "monitoring/grafana/dashboards/ehubd.json").read_text())
    queries = [target["expr"] for panel in board["panels"] for target in panel.get("targets", ())]
    queries += [
        re.findall(r"\((.*),", v["query"])[0] for v in board["templating"]["list"] if v["type"] == "query"
    ]
    eventually(lambda: scraper("query", query="count_over_time(ehubd_plan_iterations[1m]) > 1")["result"])
    assert len(queries) > 30
    queries.append("ehubd_forecast_age_seconds")  # its panel stands in a zero for none
    for query in queries:
        filled = (
            query.replace("$site", service.site.name).replace("$building", ".*").replace("$__range", "1h")
        )
        assert scraper("query", query=filled)["result"], query


def test_every_alert_rests_on_series_that_exist(scraper, service, eventually, root):
    [group] = yaml.safe_load((root / "monitoring/alerts/ehubd.yml").read_text())["groups"]
    for rule in group["rules"]:
        selectors = re.findall(r"\b(?:ehubd_\w+|process_\w+|up)\b(?:\{.*?\})?", rule["expr"])
        assert selectors
        for selector in selectors:
            eventually(lambda selector=selector: scraper("query", query=selector)["result"], 150)
    assert {rule["health"] for group in scraper("rules")["groups"] for rule in group["rules"]} == {"ok"}
    raised = eventually(lambda: {alert["labels"]["alertname"] for alert in scraper("alerts")["alerts"]})
    assert "EhubdCertificateExpiring" in raised  # it has 20 days left


def test_every_query_names_only_real_metrics(root):
    files = [*root.glob("monitoring/alerts/*.yml"), *root.glob("monitoring/grafana/dashboards/*.json")]
    real = {*METRICS, *(f"coordinator_{name}" for name in COORDINATOR_METRICS)}
    assert {name for file in files for name in re.findall(r"\behubd_(\w+)", file.read_text())} <= real


def test_a_whole_cycle_ends_in_encrypted_writes(service, plc):
    status = service.status()
    assert status["last_cycle"]["source"] == "plan"
    assert status["last_cycle"]["readings"]["hub-1/tank"] == 29
    writes = [(e["status"], e["mode"], e["user"]) for e in plc.events() if "node" in e]
    assert set(writes) == {("Good", "SignAndEncrypt", "heating")}
    pump = outputs(service.site)["hub-1/heat_pump"].nodes()
    assert 8.2 <= plc.writes(pump["setpoint"])[0] <= 12.81  # the tank is below its margin
    assert plc.writes(pump["enable"])[0] is True


def test_the_page_works_in_chromium_with_nothing_from_outside(service, program):
    url, requests, errors = f"http://127.0.0.1:{service.site.monitoring.port}/", [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium", "chromium-browser"))
        page = browser.new_page(viewport={"width": 390, "height": 800})
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: errors.append(message.text))
        page.goto(url, timeout=120_000)
        for title in ("Rooms", "Room heat", "Tanks", "Electric power", "Electricity price"):
            assert page.get_by_role("img", name=title).first.locator("svg").is_visible()
        assert page.get_by_text("Fresh", exact=True).is_visible()
        assert "certificate" in page.locator("section", has_text="Current faults").inner_text()
        assert page.locator("form, input, button, script").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        browser.close()
    assert (requests, errors) == ([url], [])


def test_the_heartbeat_runs_but_setpoints_are_written_only_on_change(service, plc, eventually):
    for nodes in (output.nodes() for output in outputs(service.site).values()):
        eventually(lambda nodes=nodes: len(plc.writes(nodes["watchdog"])) > 2)
        for values in (plc.writes(nodes["setpoint"]), plc.writes(nodes["watchdog"])):
            assert values
            assert all(before != after for before, after in itertools.pairwise(values))


def test_systemd_hears_ready_and_then_the_watchdog(service, eventually):
    heard = len(service.messages)
    eventually(lambda: "WATCHDOG=1" in service.messages[heard:])
    assert service.messages.index("READY=1") < service.messages.index("WATCHDOG=1")
    assert any(message.startswith("STATUS=active") for message in service.messages)
    assert service.get("/healthz") == "ok\n"


def test_sighup_keeps_the_old_site_if_the_new_one_is_bad(service, eventually):
    heard = len(service.messages)
    service.file.write_text(service.file.read_text().replace("mode:", "mdoe:"))
    service.process.send_signal(signal.SIGHUP)
    assert "mdoe" in eventually(lambda: service.fault("site"))
    eventually(
        lambda: [m for m in service.messages[heard:] if m.startswith("RE")] == ["RELOADING=1", "READY=1"]
    )
    assert service.in_control()
    service.save(service.site)


def test_logs_are_json_and_no_secret_is_kept_or_shown(service, plc):
    assert "cycle" in {json.loads(line)["event"] for line in service.log().splitlines()}
    service.assert_no_secret(plc.password, (plc.folder / "client-key.pem").read_text().split()[15])


def test_after_a_kill_the_units_stop_command_releases_the_plant(service, plc, ehubd, eventually):
    service.process.kill()
    service.process.wait()
    assert ehubd("release", service.file)[0] == 0
    for output in outputs(service.site).values():
        assert plc.writes(output.nodes()["request"])[-1] is False
        assert plc.writes(output.nodes()["setpoint"])[-1] == output.actuator.released_value
