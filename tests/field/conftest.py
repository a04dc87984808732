import pytest

from ehubd_hil.rig.rig import free_port


@pytest.fixture
def site(nest):
    return nest.changed(
        {"mode": "active", "opcua": {"endpoint": f"opc.tcp://127.0.0.1:{free_port()}", "timeout_seconds": 20}}
    )
