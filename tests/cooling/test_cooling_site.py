"""Site files and snapshots that cool."""

import json

import pytest

from ehubd import InputError, load_site, load_snapshot
from ehubd_hil.scenarios.script import load_scenarios, shipped_files

POWER = {"setpoint": {"node": "i=1", "unit": "kW", "min": 0, "max": 4}}
PERCENT = {"type": "percent", "setpoint": {"node": "i=1", "unit": "percent", "min": 0, "max": 100}}
THERMOSTAT = {"type": "setpoint", "setpoint": {"node": "i=1", "unit": "degC", "min": 5, "max": 35}}


def merged(document, changes):
    for key, value in changes.items():
        if value is None:
            del document[key]
        elif isinstance(value, dict) and key in document:
            merged(document[key], value)
        else:
            document[key] = value
    return document


@pytest.mark.parametrize(
    ("hub", "zone", "cause"),
    [
        ({"cold_tank": None}, {}, "hubs.plant.cold_tank: is required for a hub that cools"),
        ({"chiller": None}, {}, "cold_tank: needs a chiller or free_cooling"),
        ({"chiller": None, "cold_tank": None}, {}, "south.max_cold_kw: needs a cold_tank in plant"),
        ({"left_to_plc": True}, {}, "left_to_plc: cannot be set on a hub that cools"),
        ({"chiller": {"actuator": POWER | {"safe_value": 0}}}, {}, "chiller.actuator.handshake: is required"),
        ({}, {"valve": PERCENT | {"safe_value": 50}}, "south.valve.handshake: is required"),
        ({}, {"valve": THERMOSTAT | {"safe_value": 22}}, "valve.type: must be percent"),
        ({"changeover": {"hysteresis_k": 0}}, {}, "changeover.hysteresis_k"),
        ({"changeover": {"min_hours": 0}}, {}, "changeover.min_hours"),
    ],
)
def test_what_cannot_cool_safely_is_refused(office, tmp_path, hub, zone, cause):
    changes = {"hubs": {"plant": hub}, "buildings": {"main": {"zones": {"south": zone}}}}
    (file := tmp_path / "site.yaml").write_text(json.dumps(merged(office().as_document(), changes)))
    with pytest.raises(InputError, match=cause):
        load_site(file)


def test_the_papers_objective_refuses_cooling_by_name(office, tmp_path):
    document = merged(office().as_document(), {"control": {"objective": "quadratic"}})
    (file := tmp_path / "site.yaml").write_text(json.dumps(document))
    with pytest.raises(InputError, match=r"hubs.plant.cold_tank: .* set `objective: cost`"):
        load_site(file)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"hub": {"cold_tank_c": None}}, "cold_tank_c: is required while the hub cools"),
        ({"cooling": False}, "buildings.main.cooling: must be the same as that of plant"),
    ],
)
def test_a_snapshot_cannot_cool_by_halves(office, hot_day, tmp_path, changes, cause):
    (file := tmp_path / "snapshot.json").write_text(hot_day(**changes).model_dump_json())
    with pytest.raises(InputError, match=cause):
        load_snapshot(file, office())


def test_the_daemon_needs_a_dew_point_for_radiant_zones(ehubd, tmp_path):
    document = merged(load_site("campus").as_document(), {"buildings": {"hall": {"dew_point": None}}})
    (file := tmp_path / "site.yaml").write_text(json.dumps(document))
    status, _, error = ehubd("run", file, "--state-dir", tmp_path)
    assert (status, "buildings.hall.dew_point.sensor or .humidity" in error) == (2, True)


@pytest.mark.parametrize("reversible", [False, True])
def test_all_shipped_scenarios_load_for_a_site_that_cools(reversible):
    site = load_site("campus").changed({"hubs": {"centre": {"chiller": {"reversible": reversible}}}})
    assert {"hub-left-to-plc", "humid-air"} <= load_scenarios(site, shipped_files()).keys()
