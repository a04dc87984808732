import re

import pytest

from ehubd import InputError, load_site

SITE = """\
version: 1
name: tiny
hubs:
  hub:
    tank: {capacity_kwh_per_k: 2.5, min_c: 28, max_c: 38}
    heat_pump: {cop: 3.5, max_electric_kw: 12}
buildings:
  house:
    supplied_by: hub
    ids: {plc: "ns=2;s=House"}
    zone_defaults:
      max_heat_kw: 1
      min_c: 20
      max_c: 24
      sensor: {node: "{plc}.{zone}.{{T}}", unit: degC, min: 5, max: 40}
      valve:
        type: thermostat
        setpoint: {node: "{plc}.{zone}.Set", unit: degC, min: 10, max: 28}
        safe_value: 21
        feedback: "{plc}.{loops}.Open"
    zones:
      007: {ids: {loops: [a, b]}}
      "{hall}": {min_c: 18, sensor: {max: 50}, valve: {feedback: null}}
      cellar: {ids: {zone: C1}, valve: {type: percent, safe_value: 0, setpoint: {node: "s={x}", unit: "%", min: 0, max: 100}}}
    model: {step_minutes: 30, A: [[0.9,0,0],[0,0.9,0],[0,0,0.9]], B: [[1,0,0],[0,1,0],[0,0,1]], E: [[0,0],[0,0],[0,0]]}
"""  # noqa: E501


@pytest.fixture
def load(tmp_path):
    def write_and_load(text):
        (tmp_path / "site.yaml").write_text(text)
        return load_site(tmp_path / "site.yaml")

    return write_and_load


def test_zones_inherit_key_by_key_and_fill_the_patterns(load):
    site = load(SITE)
    first, hall, cellar = site.buildings["house"].zones.values()
    assert (first.min_c, first.sensor.node) == (20, "ns=2;s=House.007.{T}")
    assert first.valve.feedback == ("ns=2;s=House.a.Open", "ns=2;s=House.b.Open")
    assert (hall.min_c, hall.max_c, hall.sensor.min, hall.sensor.max) == (18, 24, 5, 50)
    assert (hall.valve.setpoint.node, hall.valve.feedback) == ("ns=2;s=House.{hall}.Set", ())
    assert (cellar.sensor.node, cellar.valve.setpoint.node) == ("ns=2;s=House.C1.{T}", "s={x}")
    assert site.changed({}) == site


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "unit: degC, min: 5",
            "unit: deg, min: 5",
            ":15: buildings.house.zone_defaults.sensor.unit: unknown unit",
        ),
        (
            "safe_value: 21",
            "safe_valve: 21",
            ":19: buildings.house.zone_defaults.valve.safe_valve: unknown key",
        ),
        ("{max: 50}", "{max: hot}", ":23: buildings.house.zones.{hall}.sensor.max: expected a number"),
        ("{loops: [a, b]}", "{loop: [a, b]}", ":22: buildings.house.zones.007: zone_defaults uses {loops}"),
        ("{loops: [a, b]}", "{loops: {a: b}}", ":22: buildings.house.zones.007.ids.loops: expected a text"),
        ("{loops: [a, b]}", "{loops: [a], plc: [b]}", "may use only one list"),
        ("zone_defaults:", "zone_default:", "did you mean 'zone_defaults'?"),
    ],
)
def test_a_mistake_is_reported_once_and_where_it_was_made(load, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)) as caught:
        load(SITE.replace(old, new))
    assert "\n" not in str(caught.value)
