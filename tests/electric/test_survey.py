"""`check --connect` holds the meters of a balance against each other."""

from datetime import UTC, datetime

import pytest

from ehubd import load_site
from ehubd.clock import Clock
from ehubd.field.opcua import survey
from ehubd_hil.rig.rig import free_port
from ehubd_hil.server import Emulator

SUNNY = datetime(2021, 7, 8, 10, tzinfo=UTC)


@pytest.mark.parametrize(
    ("role", "scale", "problem"),
    [
        ("grid", 1, ""),
        ("battery", -1, "is reversed"),
        ("battery", 0.001, "reads 1000 times too little"),
        ("load", 0.001, "reads 1000 times too little"),
        ("load", 3, "other meters"),
    ],
)
async def test_a_wrong_meter_is_named(monkeypatch, role, scale, problem):
    monkeypatch.setattr(survey, "METER_PAUSE_SECONDS", 0.05)
    endpoint = {"endpoint": f"opc.tcp://127.0.0.1:{free_port()}", "timeout_seconds": 20}
    site = load_site("campus").changed({"opcua": endpoint, "emulator": {"meter_seconds": 0}})
    wrong = site.changed({"hubs": {"centre": {role: {"meter": {"scale": scale}}}}})
    async with Emulator(site, Clock(), start=SUNNY):
        found = [f"{one.key} {one.problem}" for one in (await survey.survey(wrong)).findings if one.problem]
    assert len(found) == bool(problem)
    assert all(problem in line and f"centre/{role}" in line for line in found)
