"""Commands that a person runs find the secrets that systemd gives the service."""

import json

import pytest

from ehubd import files
from ehubd.files import read_secret


@pytest.fixture
def system(tmp_path, monkeypatch):
    monkeypatch.delenv("CREDENTIALS_DIRECTORY", raising=False)
    monkeypatch.setattr(files, "SYSTEM_ROOT", tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    ("site_folder", "credentials"),
    [
        ("etc/ehubd", "etc/credstore"),
        ("etc/ehubd", "run/credentials/ehubd.service"),
        ("etc/ehubd/owners/school", "run/credentials/ehubd-agent@school.service"),
    ],
)
def test_check_and_renewal_need_no_secret_beside_the_site_file(ehubd, nest, system, site_folder, credentials):
    (folder := system / site_folder).mkdir(parents=True)
    (store := system / credentials).mkdir(parents=True)
    security = {
        "certificate": "client.der",
        "private_key": "client-key.pem",
        "server_certificate": "client.der",
    }
    document = nest.as_document()
    document["opcua"]["security"] = security | {"user": "ehubd", "password_file": "opcua-password"}
    (site := folder / "site.yaml").write_text(json.dumps(document))
    assert ehubd("certificate", site)[0] == 0
    (folder / "client-key.pem").rename(store / "client-key.pem")
    status, _, error = ehubd("check", site)
    assert (status, "opcua-password" in error) == (2, True)
    (store / "opcua-password").write_text("word\n")
    assert ehubd("check", site)[0] == ehubd("certificate", site, "--renew")[0] == ehubd("check", site)[0] == 0
    assert not (folder / "client-key.pem").exists()


def test_a_file_comes_before_the_store_and_a_service_sees_only_its_own_credentials(system, monkeypatch):
    (system / "etc/credstore").mkdir(parents=True)
    (system / "etc/credstore/key").write_text("stored")
    (file := system / "key").write_text("file")
    assert read_secret(file) == "file"
    file.unlink()
    assert read_secret(file) == "stored"
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(system / "run"))
    assert files.secret_path(file) == file
