import pytest


@pytest.fixture
def site(nest, free_port):
    return nest.changed(
        {"mode": "active", "opcua": {"endpoint": f"opc.tcp://127.0.0.1:{free_port()}", "timeout_seconds": 20}}
    )
