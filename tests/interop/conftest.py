"""A node-opcua server that insists on encryption and a login, its certificates, and a Prometheus."""

import ipaddress
import json
import os
import shutil
import subprocess
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from ehubd.config.opcua import OpcUa
from ehubd.devices.channels import WRITTEN
from ehubd.field.opcua.certificates import encoded, make_certificate, make_key
from ehubd.wiring import outputs, sensors
from ehubd_hil.rig.rig import free_port

HERE = Path(__file__).parent
READINGS = {"zone": 21.5, "tank": 29.0, "demand": 25.0, "heat": 3.0, "ambient": 2.0, "irradiance": 50.0}


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still not so after {seconds} s"
        time.sleep(0.1)
    return result


class Authority:
    """A certificate authority for tests."""

    def __init__(self, days=30):
        self.key = make_key()
        self.name = x509.Name.from_rfc4514_string("CN=Plant authority")
        constraints = x509.BasicConstraints(ca=True, path_length=None)
        self.certificate = self._sign(self.name, self.key, days, [constraints])

    def _sign(self, subject, key, days, extensions):
        now = datetime.now(UTC)
        builder = x509.CertificateBuilder(self.name, subject, key.public_key(), x509.random_serial_number())
        builder = builder.not_valid_before(now - timedelta(days=9)).not_valid_after(now + timedelta(days))
        for extension in extensions:
            builder = builder.add_extension(extension, critical=False)
        return builder.sign(self.key, hashes.SHA256())

    def issue(self, key, host="127.0.0.1", days=30, purpose=x509.ExtendedKeyUsageOID.SERVER_AUTH):
        names = [x509.UniformResourceIdentifier("urn:plc"), x509.IPAddress(ipaddress.ip_address(host))]
        extensions = [x509.SubjectAlternativeName(names), x509.ExtendedKeyUsage([purpose])]
        return self._sign(x509.Name.from_rfc4514_string("CN=PLC"), key, days, extensions)

    def revoke(self, certificate):
        now = datetime.now(UTC)
        entry = x509.RevokedCertificateBuilder(certificate.serial_number, now).build()
        builder = x509.CertificateRevocationListBuilder(self.name, now, now + timedelta(1), [], [entry])
        return builder.sign(self.key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)


@dataclass
class Plc:
    folder: Path
    port: int
    authority: Authority
    password: str = "Wärme-für-alle 7"

    def section(self, **changes):
        """Return a site's opcua section that this server accepts, with changes to `security`."""
        security = {
            "certificate": "client.der",
            "private_key": "client-key.pem",
            "server_certificate": "server.pem",
            "user": "heating",
            "password_file": "password",
        } | changes
        placed = {
            key: str(value if key in ("user", "policy") else self.folder / value)
            for key, value in security.items()
            if value is not None
        }
        return {"endpoint": f"opc.tcp://127.0.0.1:{self.port}", "timeout_seconds": 15, "security": placed}

    def link(self, **changes):
        return OpcUa.model_validate(self.section(**changes))

    def events(self):
        lines = (self.folder / "events").read_text().split("\n")[:-1]
        return [json.loads(line) for line in lines if line.startswith('{"')]

    def writes(self, node):
        return [event["value"] for event in self.events() if event.get("node") == node]


def _nodes(site):
    for sensor in sensors(site).values():
        yield {"id": sensor.point.node, "type": "Float", "value": READINGS.get(sensor.role, 0)}
    for output in outputs(site).values():
        nodes = output.nodes()
        for purpose, node in nodes.items():
            kind = (
                {"type": "Float", "value": 0}
                if purpose == "setpoint"
                else {"type": "Boolean", "value": False}
            )
            answer = nodes["acknowledge"] if purpose == "request" else None
            yield {"id": node, "writable": purpose in WRITTEN, "acknowledge": answer, **kind}


def _write_certificates(folder, authority):
    items = {"authority.pem": authority.certificate, "server-key.pem": make_key()}
    items["server.pem"] = authority.issue(items["server-key.pem"])
    for name in ("client", "user", "stranger"):
        key = items[f"{name}-key.pem"] = make_key()
        items[f"{name}.der"] = make_certificate(key, name, "controller", days=20)
    for name, item in items.items():
        (folder / name).write_bytes(encoded(item, folder / name))


@pytest.fixture(scope="session")
def eventually():
    return wait_until


@pytest.fixture(scope="session")
def authority_class():
    return Authority


@pytest.fixture(scope="session")
def plc(program, nest, tmp_path_factory):
    """node-opcua with the points of the NEST site."""
    node = program("node")
    program(str(HERE / "node_modules/.bin/pki"))  # there once `npm ci` has run in this folder
    plc = Plc(tmp_path_factory.mktemp("plc"), free_port(), Authority())
    _write_certificates(plc.folder, plc.authority)
    (plc.folder / "password").write_text(plc.password + "\n")
    settings = {"port": plc.port, "uri": "urn:plc", "user": "heating", "password": plc.password}
    (plc.folder / "settings.json").write_text(json.dumps(settings | {"nodes": list(_nodes(nest))}))
    with (
        (plc.folder / "events").open("w") as events,
        subprocess.Popen(
            [node, HERE / "server.js", "settings.json"],
            cwd=plc.folder,
            env=os.environ | {"XDG_CONFIG_HOME": str(plc.folder)},
            stdin=subprocess.PIPE,
            stdout=events,
        ) as server,
    ):
        try:
            wait_until(lambda: plc.events() or server.poll() is not None, 120)
            assert server.poll() is None
            yield plc
        finally:
            server.kill()


@pytest.fixture(scope="module")
def prometheus(program, root, tmp_path_factory):
    """Start Prometheus on the shipped configuration, scraping loopback ports. Return a caller of its API."""
    binary = program("prometheus")

    def start(*ports):
        folder = shutil.copytree(root / "monitoring", tmp_path_factory.mktemp("prometheus") / "etc")
        for targets in folder.glob("targets/*"):
            targets.unlink()
        (folder / "targets/test.yml").write_text(json.dumps([{"targets": [f"127.0.0.1:{p}" for p in ports]}]))
        config = folder / "prometheus.yml"
        config.write_text(config.read_text().replace("15s", "1s"))
        address = f"127.0.0.1:{free_port()}"
        server = subprocess.Popen(
            [
                binary,
                f"--web.listen-address={address}",
                f"--config.file={config}",
                f"--storage.tsdb.path={folder / 'data'}",
                "--log.level=warn",
            ]
        )
        undo.enter_context(server)
        undo.callback(server.kill)

        def ask(path, **parameters):
            url = f"http://{address}/api/v1/{path}?{urlencode(parameters)}"
            with build_opener(ProxyHandler({})).open(url, timeout=30) as reply:
                return json.load(reply)["data"]

        def ready():
            with suppress(OSError):
                return ask("rules")

        wait_until(ready)
        return ask

    with ExitStack() as undo:
        yield start
