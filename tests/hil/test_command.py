import asyncio
import json
import subprocess
import sys
from contextlib import contextmanager

import pytest
from asyncua import Client

from ehubd.wiring import sensors


@pytest.fixture
def site_file(nest, tmp_path, on_free_port):
    def write(**opcua):
        site = on_free_port(nest, **opcua)
        (path := tmp_path / "site.yaml").write_text(json.dumps(site.as_document()))
        return site, path

    return write


@contextmanager
def serving(*words):
    command = [sys.executable, "-m", "ehubd", "hil", "serve", *map(str, words)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            assert any(line.startswith("Serving nest") for line in server.stderr)
            yield
        finally:
            server.terminate()
    assert server.returncode == 0


def test_serve_runs_on_the_real_clock_in_the_season_asked_for(site_file):
    site, path = site_file()

    async def read(key):
        async with Client(site.opcua.endpoint, timeout=30) as client:
            return await client.get_node(sensors(site)[key].point.node).read_value()

    with serving(path, "--start", "2021-07-15T13:00"):
        assert asyncio.run(read("weather/irradiance")) > 100


def test_serve_admits_the_client_and_login_of_a_secured_site(site_file, ehubd, tmp_path):
    (tmp_path / "password").write_text("secret\n")
    files = {"certificate": "own.pem", "private_key": "own.key", "server_certificate": "own.pem"}
    _, path = site_file(security={**files, "user": "ehubd", "password_file": "password"})
    assert ehubd("certificate", path)[0] == 0
    with serving(path, "--certificate", tmp_path / "own.pem", tmp_path / "own.key"):
        assert ehubd("check", path, "--connect")[0] == 0
        (tmp_path / "password").write_text("wrong\n")
        assert ehubd("check", path, "--connect")[0] == 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["test", "nest", "--scenario", "sensor-nun"], "did you mean 'sensor-nan'"),
        (["test", "nest", "--file", "absent.yaml"], "absent.yaml: cannot be read"),
        (["test", "nest", "--report", "absent/report.html"], "its folder does not exist"),
        (["test", "nest", "--report", "same.xml"], "must name two files"),
        (["test", "nest", "--jobs", "0"], "from 1 to 256"),
        (["serve", "nest", "--seed", "-1"], "from 0 up"),
        (["serve", "nest", "--start", "yesterday"], "expected a date"),
        (["serve", "nest", "--endpoint", "4840"], "expected an address"),
        (["serve", "nest", "--certificate", "a", "b"], "needs a site with opcua.security"),
    ],
)
def test_bad_input(ehubd, monkeypatch, tmp_path, words, message):
    monkeypatch.chdir(tmp_path)
    status, out, err = ehubd("hil", *words)
    assert (status, out) == (2, "")
    assert message in err
    assert not list(tmp_path.iterdir())


def test_list_takes_patterns(ehubd):
    status, out, _ = ehubd("hil", "test", "district", "--list", "--json", "--scenario", "solver-*")
    assert status == 0
    assert [s["name"] for s in json.loads(out)["scenarios"]] == ["solver-crash", "solver-hang", "solver-nan"]
