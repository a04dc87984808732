"""The plant rooms in sites/, under the loop and under the real daemon."""

import asyncio
import csv
import io
import json
import shutil
from collections import Counter
from datetime import UTC, datetime, timedelta

import pytest
from prometheus_client.parser import text_string_to_metric_families

from ehubd import Loop
from ehubd.devices.sharing import HEAD_START_HOURS
from ehubd.telemetry.metrics import exposition
from ehubd.telemetry.status_page import status_page
from ehubd.wiring import outputs
from ehubd_hil.rig.rig import Rig
from ehubd_hil.scenarios.runner import run_scenario
from ehubd_hil.scenarios.script import load_scenarios, shipped_files
from ehubd_hil.simulation.run import simulate
from ehubd_hil.simulation.scenario import Scenario

SHAPES = ["cascade", "no-tank", "two-batteries", "two-tanks"]


def test_equal_pumps_run_one_at_a_time_and_share_their_hours(plant_room):
    pump = {"type": "heat_pump", "cop": 3, "min_electric_kw": 1, "max_electric_kw": 4}
    tank = {"type": "tank", "capacity_kwh_per_k": 1, "min_c": 35, "max_c": 45}
    devices = {"buffer": tank, "one": pump, "other": pump, "demand": {"type": "demand", "typical_kw": 6}}
    loop = Loop(plant_room(devices, buildings={}, tariff={"price_per_kwh": 0.2}))
    time, tank_c, hours, together = datetime(2021, 1, 11, tzinfo=UTC), 36.0, Counter(), 0
    for _ in range(4 * 24 * 12):
        readings = {"plant/buffer": tank_c, "plant/demand": 6 + time.minute / 1000}
        commands = loop.step(time, readings | {"weather/ambient": time.minute / 100})
        running = {key: kw for key, kw in commands.items() if kw}
        hours.update(dict.fromkeys(running, 1 / 12))
        together += len(running) > 1
        tank_c += (3 * sum(running.values()) - 6) / 12
        time += timedelta(minutes=5)
        assert 34 < tank_c < 45
    assert together == 0
    assert hours.total() > 90
    assert abs(hours["plant/one"] - hours["plant/other"]) <= HEAD_START_HOURS + 1


@pytest.mark.parametrize("shape", ["cascade", "no-tank", "two-batteries"])
def test_the_bill_is_lower_than_under_the_plc_and_no_room_is_cold(wired, shape):
    plc, ours = (
        simulate(wired(shape), who, Scenario(1)).recording.kpis() for who in ("standard", "distributed")
    )
    assert ours["corrected_total_cost"] < 0.97 * plc["corrected_total_cost"]
    assert ours["too_cold_kh"] + ours["tank_violation_kh"] < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_the_daemon_controls_records_and_shows_every_device(wired, shape, ehubd, tmp_path):
    async def run():
        async with Rig(wired(shape)) as rig:
            await rig.emulator.listen()
            daemon = rig.spawn()
            await rig.run_until(rig.start + timedelta(minutes=70))
            status = await rig.status()
            await daemon.stop()
            shutil.copytree(rig.journal_file.parent, state)
            return rig.site, status, rig.cycles()

    file, state = tmp_path / "site.json", tmp_path / "state"
    site, status, cycles = asyncio.run(run())
    file.write_text(json.dumps(site.as_document()))
    exported = ehubd("export", file, "--state-dir", state)[1]
    replayed = ehubd("replay", file, "--state-dir", state, "--json")[1]
    assert not status.faults
    assert {key: one.controller for key, one in status.actuators.items()} == dict.fromkeys(
        outputs(site), "ehubd"
    )
    assert json.loads(replayed)["cost"] == pytest.approx(cycles[-1].plan.cost, rel=1e-3)
    families = text_string_to_metric_families(exposition(site, status, True).decode())
    samples = [
        sample for family in families for sample in family.samples if sample.name != "ehubd_machine_info"
    ]
    assert len({(sample.name, *sample.labels.items()) for sample in samples}) == len(samples)
    labelled = {sample.labels.get(label) for sample in samples for label in ("device", "machine")}
    page, row = status_page(site, status, cycles), list(csv.DictReader(io.StringIO(exported)))[-1]
    for name, device in site.hubs["plant"].named.items():
        assert name in labelled
        assert (f"plant {name}" in page) == (
            device.type not in ("demand", "load")
        )  # it plots what is planned
        assert [value for column, value in row.items() if column.startswith(f"plant/{name}") and value]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "name"),
    [
        ("cascade", "heat-pump-tripped"),
        ("cascade", "power-limit-signalled"),
        ("cascade", "daemon-restart"),
        ("cascade", "demand-above-capacity"),
        ("two-tanks", "sensor-bad-status"),
        ("two-tanks", "sensor-stuck-tank"),
        ("no-tank", "cold-start"),
        ("no-tank", "daemon-sigkill"),
        ("two-batteries", "meters-late"),
        ("two-batteries", "battery-tripped"),
    ],
)
def test_scenario(wired, shape, name):
    site = wired(shape)
    result = run_scenario(site, name, load_scenarios(site, shipped_files())[name])
    assert not result.skipped
    assert not result.failures, "\n".join(map(str, [*result.failures, *result.events]))
