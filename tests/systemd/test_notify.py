import socket
import uuid

import pytest

from ehubd.daemon.notify import notify


@pytest.fixture(params=["path", "abstract"])
def manager(request, tmp_path_factory, monkeypatch):
    name = str(tmp_path_factory.mktemp("n") / "s") if request.param == "path" else f"@{uuid.uuid4()}"
    monkeypatch.setenv("NOTIFY_SOCKET", name)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(name.replace("@", "\0"))
        listener.settimeout(10)
        yield listener


def test_a_message_arrives_as_one_datagram(manager):
    notify("READY=1\nSTATUS=Zürich")
    assert manager.recv(9999).decode() == "READY=1\nSTATUS=Zürich"


def test_a_long_status_is_cut_to_what_systemd_accepts(manager):
    notify("STATUS=" + "ü" * 9000)
    assert 3000 < len(manager.recv(99999).decode().encode()) < 4096


def test_a_manager_that_does_not_read_holds_nothing_up(manager):
    for _ in range(2000):
        notify("WATCHDOG=1")
    assert manager.recv(99) == b"WATCHDOG=1"


def test_no_manager_is_no_error(monkeypatch, tmp_path):
    for address in ("", str(tmp_path / "gone"), str(tmp_path / ("long" * 50))):
        monkeypatch.setenv("NOTIFY_SOCKET", address)
        assert notify("READY=1") is None
