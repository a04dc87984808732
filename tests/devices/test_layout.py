"""How a hub's devices are written, and which plants are refused."""

import pytest

from ehubd import InputError, load_site, plan

TANK = {"type": "tank", "capacity_kwh_per_k": 3, "min_c": 35, "max_c": 55}
PUMP = {"type": "heat_pump", "cop": 3, "max_electric_kw": 8}
GRID = {"type": "grid"}


@pytest.mark.parametrize(
    ("devices", "place", "cause"),
    [
        (
            {"a": TANK, "b": TANK, "pump": PUMP},
            "devices.b",
            "nothing heats it; name it in a machine's `serves`",
        ),
        ({"a": TANK}, "devices.a", "nothing heats it; add a heat pump"),
        (
            {"buffer": TANK, "pump": PUMP | {"serves": "bufer"}},
            "devices.pump.serves",
            "did you mean 'buffer'",
        ),
        ({"a": TANK, "pump": PUMP | {"serves": ["a", "a"]}}, "devices.pump.serves", "names 'a' twice"),
        ({"a": TANK, "pump": PUMP | {"serves": "pump"}}, "devices.pump.serves", "no heating tank 'pump'"),
        ({"a": TANK | {"supplies": "mian"}, "pump": PUMP}, "devices.a.supplies", "main"),
        (
            {"a": TANK, "pump": PUMP, "d": {"type": "demand", "draws_on": "b"}},
            "d.draws_on",
            "no heating tank",
        ),
        ({"a": TANK, "pump": PUMP, "g": GRID, "h": GRID}, "devices.h", "only one grid, and g is one"),
        ({"zones": TANK, "pump": PUMP}, "devices.zones", "choose another name"),
        ({"a": TANK, "pump": PUMP | {"type": "heatpump"}}, "devices.pump.type", "'heat_pump'"),
        ({"a": TANK, "pump": {"cop": 3}}, "devices.pump", "type"),
        ({"a": TANK, "pump": PUMP | {"cop": -1}}, "devices.pump.cop", "0"),
        ({"cellar": {"type": "battery", "capacity_kwh": 5, "max_kw": 2}}, "main.supplied_by", "heat"),
        ({}, "hubs.plant", "needs at least one device"),
        ({f"pump-{n}": PUMP for n in range(101)}, "hubs.plant.devices", "limit of 100"),
    ],
)
def test_a_plant_that_cannot_work_is_refused_with_its_place_and_cause(plant_room, devices, place, cause):
    with pytest.raises(InputError) as error:
        plant_room(devices)
    assert [part for part in ("site.yaml:", place, cause) if part not in str(error.value)] == [], error.value


def test_a_name_cannot_be_given_twice(plant_room):
    with pytest.raises(InputError, match=r"devices\.tank.*also the name of the hub's key `tank`"):
        plant_room({"tank": TANK, "pump": PUMP}, {"tank": TANK})


def test_names_change_no_plan(plant_room, snapshot_of):
    short = plant_room({}, {"tank": TANK, "heat_pump": PUMP}, control={"objective": "cost"})
    named = plant_room({"pümp 1/2": PUMP, "0371": TANK})
    price = [0.1] * 8 + [0.3] * 16
    one = plan(short, snapshot_of(short, {}, price=price, tank_c=40)).hubs["plant"]
    other = plan(named, snapshot_of(named, {"0371": {"tank_c": 40}}, price=price)).hubs["plant"]
    assert max(one.heat_pump_kw) > 7
    assert other.devices["pümp 1/2"].electric_kw == one.heat_pump_kw == one.devices["heat_pump"].electric_kw
    assert other.devices["0371"].tank_c == one.tank_c


@pytest.mark.parametrize(
    ("states", "message"),
    [({"a": {"tank_c": 40}}, r"devices\.b.*"), ({"a": {"tank_c": 40}, "b": {"tank_c": 40}, "c": {}}, "c")],
)
def test_a_snapshot_must_hold_each_tank_and_no_stranger(plant_room, snapshot_of, states, message):
    site = plant_room({"a": TANK, "b": TANK, "pump": PUMP | {"serves": ["a", "b"]}})
    with pytest.raises(InputError, match=rf"snapshot\.json.*hubs\.plant.*{message}"):
        snapshot_of(site, states)


def test_the_manuals_example_is_valid(root, tmp_path):
    example = (
        (root / "docs/site-file.md").read_text().split("## Hubs")[1].split("```")[1].removeprefix("yaml")
    )
    wing = "{supplied_by: plant, zones: {hall: {max_heat_kw: 9, min_c: 20, max_c: 24}}}"
    (file := tmp_path / "site.yaml").write_text(
        f"version: 1\nname: a{example}buildings: {{old-wing: {wing}}}"
    )
    hub = load_site(file).hubs["plant"]
    assert [machine.name for machine in hub.serving(hub.supply_of("old-wing"))] == ["gas"]
