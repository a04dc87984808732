"""Plant rooms of named devices, each heating one small building."""

import json
from datetime import UTC, datetime

import pytest

from ehubd import load_site, load_snapshot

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
