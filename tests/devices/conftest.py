"""Plant rooms of named devices, written in a test or kept in sites/."""

import json
from datetime import UTC, datetime
from pathlib import Path

import pytest

from ehubd import load_site, load_snapshot

SITES = Path(__file__).with_name("sites")
START = datetime(2021, 1, 12, tzinfo=UTC)
STEPS = 24
BUILDING = {"supplied_by": "plant", "zones": {"hall": {"max_heat_kw": 8, "min_c": 20, "max_c": 24}}}
NIGHT_TARIFF = {"price_per_kwh": 0.3, "periods": [{"from": "22:00", "to": "06:00", "price_per_kwh": 0.18}]}


@pytest.fixture
def plant_room(tmp_path):
    """Write a site whose hub `plant` has these devices, and read it as a user would."""

    def make(devices, hub=None, **keys):
        document = {
            "version": 1,
            "name": "plant room",
            "tariff": NIGHT_TARIFF,
            "hubs": {"plant": {"devices": devices, **(hub or {})}},
            "buildings": {"main": BUILDING},
        }
        (file := tmp_path / "site.yaml").write_text(json.dumps(document | keys, indent=1))
        return load_site(file)

    return make


@pytest.fixture
def snapshot_of(tmp_path):
    """Write a snapshot of a cold night with these states of devices, and read it."""

    def make(site, devices, demand_kw=10, price=0.2, **hub):
        def series(value):
            return value if isinstance(value, list) else [value] * STEPS

        document = {
            "time": START.isoformat(),
            "ambient_c": series(0),
            "irradiance_w_m2": series(0),
            "price_per_kwh": series(price),
            "hubs": {"plant": {"devices": devices, "demand_kw": series(demand_kw), **hub}},
            "buildings": {name: {"zones_c": {"hall": 20.5}} for name in site.buildings},
        }
        (file := tmp_path / "snapshot.json").write_text(json.dumps(document))
        return load_snapshot(file, site)

    return make


def point(name, unit, low, high):
    return {"node": f"ns=2;s={name}", "unit": unit, "min": low, "max": high}


def actuator(name, unit, low, high):
    handshake = {part: f"ns=2;s={name}.{part}" for part in ("request", "acknowledge", "watchdog")}
    return {"setpoint": point(f"{name}.setpoint", unit, low, high), "handshake": handshake}


def points_of(name, device):
    if device.type == "tank":
        return {"sensor": point(name, "degC", 5, 90)}
    points = {"meter": point(name, "kW", -100, 100)}
    if device.type == "battery":
        points["sensor"] = point(f"{name}.charge", "percent", 0, 100)
        points["actuator"] = actuator(name, "kW", -device.max_kw, device.max_kw)
    elif device.type == "pv":
        points["actuator"] = actuator(name, "kW", 0, device.peak_kw)
    elif hasattr(device, "serves"):
        points["actuator"] = actuator(name, "kW", 0, device.most_kw)
    return points


def with_points(site):
    devices = {name: points_of(name, device) for name, device in site.hubs["plant"].named.items()}
    buildings = {name: {"zones": {}} for name in site.buildings}
    for name, building in site.buildings.items():
        for zone in building.zones:
            valve = {"type": "percent", **actuator(f"{name}.{zone}", "percent", 0, 100)}
            buildings[name]["zones"][zone] = {
                "sensor": point(f"{name}.{zone}", "degC", 0, 45),
                "valve": valve,
            }
    return site.changed(
        {
            "opcua": {"endpoint": "opc.tcp://127.0.0.1:4840"},
            "weather": {
                "ambient": point("air", "degC", -35, 45),
                "irradiance": point("sun", "W/m2", -20, 1500),
            },
            "hubs": {"plant": {"devices": devices}},
            "buildings": buildings,
        }
    )


@pytest.fixture(scope="session")
def wired():
    """Read a site in sites/, and give it a point for all that can be measured or commanded."""
    return lambda shape: with_points(load_site(SITES / f"{shape}.yaml"))
