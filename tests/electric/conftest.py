import pytest

from ehubd.site import Site


@pytest.fixture(scope="session")
def home():
    """Make a site of one electric hub, with some of its devices' keys replaced."""

    def make(**changes):
        hub = {
            "pv": {"peak_kw": 4},
            "battery": {"capacity_kwh": 8, "max_kw": 4, "round_trip_efficiency": 0.81},
            "load": {"typical_kw": 1},
            "grid": {"max_import_kw": 3},
        }
        night = {"from": "00:00", "to": "06:00", "price_per_kwh": 0.1}
        document = {
            "version": 1,
            "name": "home",
            "control": {"objective": "cost"},
            "tariff": {"price_per_kwh": 0.2, "periods": [night]},
            "hubs": {"home": hub},
        }
        return Site.model_validate(document).changed({"hubs": {"home": changes}})

    return make


@pytest.fixture(scope="session")
def curtailable():
    return {"actuator": {"setpoint": {"node": "ns=2;s=Limit", "unit": "kW", "min": 0, "max": 4}}}
