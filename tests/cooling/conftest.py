import pytest

from ehubd.model.snapshot import Snapshot
from ehubd.site import Site

STEPS = 16


@pytest.fixture(scope="session")
def office():
    """Make a site with no points whose hub can cool, with some keys of the hub and the building replaced."""

    def make(hub=None, building=None):
        zone = {"max_heat_kw": 6, "min_c": 21, "max_c": 25}
        document = {
            "version": 1,
            "name": "office",
            "control": {"objective": "cost", "horizon_steps": STEPS},
            "tariff": {"price_per_kwh": 0.2},
            "hubs": {
                "plant": {
                    "tank": {"capacity_kwh_per_k": 2, "min_c": 30, "max_c": 45},
                    "heat_pump": {"cop": 3.5, "max_electric_kw": 5},
                    "cold_tank": {"capacity_kwh_per_k": 2, "min_c": 10, "max_c": 17},
                    "chiller": {"eer": 4, "min_electric_kw": 1, "max_electric_kw": 4},
                }
            },
            "buildings": {
                "main": {
                    "supplied_by": ["plant"],
                    "dew_point": {"surface_k": 4},
                    "zones": {"south": zone | {"max_cold_kw": 4}, "store": zone},
                    "model": {
                        "step_minutes": 30,
                        "A": [[0.97, 0], [0, 0.97]],
                        "B": [[0.15, 0], [0, 0.15]],
                        "E": [[0.03, 0], [0.03, 0]],
                    },
                }
            },
        }
        changes = {"hubs": {"plant": hub or {}}, "buildings": {"main": building or {}}}
        return Site.model_validate(document).changed(changes)

    return make


@pytest.fixture(scope="session")
def hot_day():
    """Make a snapshot of that site while it cools."""

    def make(prices=(0.2,) * STEPS, hub=None, **building):
        rooms = {"zones_c": {"south": 24.8, "store": 26}, "cooling": True, "dew_point_c": 14}
        tanks = {"tank_c": 35, "demand_kw": [2] * STEPS, "cooling": True, "cold_tank_c": 16}
        return Snapshot(
            time="2021-07-15T10:00Z",
            ambient_c=[33] * STEPS,
            irradiance_w_m2=[0] * STEPS,
            price_per_kwh=prices,
            hubs={"plant": tanks | (hub or {})},
            buildings={"main": rooms | building},
        )

    return make


@pytest.fixture(scope="session")
def handshake():
    return {name: f"ns=2;s={name}" for name in ("request", "acknowledge", "watchdog")}
