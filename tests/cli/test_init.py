import io
import json
from datetime import datetime

import openpyxl
import pytest
import yaml

from ehubd import load_site
from ehubd.cli.init.rooms import read_rooms

PLANT = ("--rooms", "rooms.csv", "--tank-litres", 1000, "--heat-pump-kw", 10)
ROOMS = "room,heat [kW],min\n007,1.5,\nSüd,2.25,16\n"


@pytest.fixture(autouse=True)
def rooms(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (path := tmp_path / "rooms.csv").write_text(ROOMS)
    return path


def zones():
    return load_site("site.yaml").buildings["main"].zones


def test_flags_give_a_site_with_setbacks(ehubd):
    hours = ("--occupied", "mon-fri 7:30-17", "--holidays", "12-24..01-02, easter+1")
    assert ehubd("init", *PLANT, *hours, "--night-price", 0.1, "--boiler-kw", 6)[0] == 0
    site = load_site("site.yaml")
    assert (site.mode, site.control.objective) == ("shadow", "cost")
    assert site.hubs["plant"].tank.capacity_kwh_per_k == 1.16
    assert site.tariff.price_at(datetime.fromisoformat("2027-01-04T23:00")) == 0.1
    times = ("01-04T07:30", "01-04T07:29", "01-04T17:00", "01-09T12:00", "01-01T12:00")
    lows_c = {
        name: [zone.band_c(datetime.fromisoformat(f"2027-{time}"))[0] for time in times]
        for name, zone in zones().items()
    }
    assert lows_c == {"007": [20, 17, 17, 17, 17], "Süd": [16] * 5}


def test_photovoltaics_and_a_peak_charge(ehubd):
    assert (
        ehubd("init", *PLANT, "--pv-kw", 30, "--feed-in-price", 0.08, "--peak-price", 9, "--load-kw", 4)[0]
        == 0
    )
    hub = load_site("site.yaml").hubs["plant"]
    assert (hub.pv.peak_kw, hub.load.typical_kw) == (30, 4)
    assert (hub.grid.feed_in_per_kwh, hub.grid.peak_price_per_kw) == (0.08, 9)


@pytest.mark.parametrize(
    ("machine", "valves"),
    [("power", "thermostat"), ("limit", "setpoint"), ("enable", "percent"), ("sg_ready", "percent")],
)
def test_every_type_of_actuator_gives_a_site_that_the_daemon_takes(ehubd, machine, valves):
    boilers = ("--boiler-kw", 6, "--fuel-boiler-kw", 20, "--fuel", "oil")
    assert ehubd("init", *PLANT, "--heat-pump", machine, "--valves", valves, *boilers)[0] == 0
    hub = load_site("site.yaml").hubs["plant"]
    assert (hub.heat_pump.actuator.type, hub.fuel_boiler.fuel, hub.fuel_boiler.max_heat_kw) == (
        machine,
        "oil",
        20,
    )
    assert zones()["007"].valve.type == valves


def test_questions_are_asked_again_after_a_bad_answer(ehubd, monkeypatch):
    typed = io.StringIO("rooms.csv\nHall\nMars\nEurope/Oslo\n\n\n\n\n\n500\n\n4\n" + "\n" * 12)
    typed.isatty = lambda: True
    monkeypatch.setattr("sys.stdin", typed)
    status, _, err = ehubd("init")
    site = load_site("site.yaml")
    assert (status, "'Mars' is no time zone" in err) == (0, True)
    assert (site.name, site.timezone, site.hubs["plant"].heat_pump.max_electric_kw) == (
        "Hall",
        "Europe/Oslo",
        4,
    )


def test_names_and_nodes_stay_text(ehubd, rooms):
    names = ["no", "{zone}", "a: b # c", "<<x", "*😀", "1e3", "null"]
    nodes = [f'ns=3;s="DB{{1}}".T{number * 7}' for number in range(len(names))]
    rows = (
        f"{name}\t1\t{node}\tns=3;i={index}\n"
        for index, (name, node) in enumerate(zip(names, nodes, strict=True))
    )
    rooms.write_text("room\tkW\tsensor\tvalve\n" + "".join(rows))
    assert ehubd("init", *PLANT, "--name", "x\u00a0#: [y")[0] == 0
    assert (load_site("site.yaml").name, list(zones())) == ("x\u00a0#: [y", names)
    assert [zone.sensor.node for zone in zones().values()] == nodes
    assert zones()["{zone}"].valve.setpoint.node == "ns=3;i=1"
    assert (
        list(yaml.safe_load(rooms.with_name("site.yaml").read_text())["buildings"]["main"]["zones"]) == names
    )


def test_nodes_that_follow_the_rooms_ids_become_one_pattern(ehubd, rooms):
    rooms.write_text('room,id,kW,sensor\nHall,R1,1,"ns=2;s=R1.R1x.T"\nGym,R12,1,"ns=2;s=R1.R12x.T"\n')
    ehubd("init", *PLANT)
    assert '"ns=2;s=R1.{zone}x.T"' in rooms.with_name("site.yaml").read_text()
    assert zones()["Gym"].valve.handshake.request == "ns=2;s=R12.Request"


@pytest.mark.parametrize(
    "content",
    [
        "sep=;\r\nRaum;Leistung (W);Notiz\r\n007;1.500,0;a\r\n;;\r\nSüd;2.250,0;\r\nSumme;3750;".encode(
            "cp1252"
        ),
        "Zone\tPower\n\tW\n007\t1500\nSüd\t2250\n".encode("utf-16"),
        "Room name, Area (m²)\nGround floor,\n007, 30\nSüd, 45 m²\n".encode("utf-8-sig"),
        "room,heat [kW],min\n,-,-\n007,1.5,\n---,---,---\nSüd,2.25,\n".encode(),
        "room|heat\n007|1500 W\nSüd|2,25 kW\n".encode(),
    ],
)
def test_spreadsheets_as_people_save_them(rooms, content):
    rooms.write_bytes(content)
    assert [(room.name, room.max_heat_kw) for room in read_rooms(rooms, [])] == [("007", 1.5), ("Süd", 2.25)]


def test_a_workbook_with_a_cover_sheet(rooms):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Rooms")
    for row in (["School"], [], [None, "Room", "Heat [kW]", "Min °F"], [None, 101, 1.125, 68]):
        sheet.append(row)
    book.save(rooms)
    (room,) = read_rooms(rooms, [])
    assert (room.name, room.max_heat_kw, room.min_c, room.line) == ("101", 1.125, 20, 4)


@pytest.mark.parametrize(
    ("content", "words", "message"),
    [
        ("a,b\n1,2\n", (), "rooms.csv: has no header"),
        ("room,kW\n", (), "rooms.csv: has 0 rooms"),
        ("room,kW\na,1\na,2\n", (), "rooms.csv:3: the room 'a' is on line 2 too"),
        ("room,kW\na,much\n", (), "rooms.csv:2: 'much' in column 'kW' is no number"),
        ("room,kW\na,1,5\n", (), "rooms.csv:2: has more cells than the header"),
        ("room,heat\na,1500\n", (), "rooms.csv:2: 1500 in column 'heat' may be W or kW"),
        ("room;heat [W]\na;1.500\n", (), "rooms.csv:2: '1.500' in column 'heat [W]' may have a decimal or"),
        ("room,heat [kWh]\na,15\n", (), "is not in a unit of power"),
        ("room,kW,min\na,1,25\n", (), "rooms.csv:2: the band of 'a' is 25 to 24 °C"),
        ("room,kW,sensor\na,1,T1\n", (), "rooms.csv:2: sensor: 'T1' is not a node id"),
        (
            "room,kW,valve\na,1,i=1\nb,1,i=1\n",
            (),
            "rooms.csv: gives no valid site with these options: i=1 is both",
        ),
        (ROOMS, ("--tank-c", "50-35"), "--tank-c: expected a lower and a higher"),
        (ROOMS, ("--holidays", "someday"), "--holidays: 'someday' is no date"),
        (ROOMS, ("--price", "0,3"), "--price: expected a number"),
        (ROOMS, ("rooms.csv",), "rooms.csv: exists already"),
        (ROOMS, ("rooms.csv", "--force"), "rooms.csv: is the spreadsheet"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(ehubd, rooms, content, words, message):
    rooms.write_text(content)
    status, _, err = ehubd("init", *PLANT, *words)
    assert (status, message in err) == (2, True), err
    assert ([*rooms.parent.iterdir()], rooms.read_text()) == ([rooms], content)


def test_the_schema_is_written_but_never_over_another_file(ehubd, rooms):
    schema = rooms.with_name("site.schema.json")
    ehubd("init", *PLANT)
    assert json.loads(schema.read_text()) == json.loads(ehubd("schema")[1])
    schema.write_text("mine")
    assert ehubd("init", *PLANT, "--force")[0] == 0
    assert schema.read_text() == "mine"
    assert "give --rooms, --tank-litres, --heat-pump-kw" in ehubd("init", "other.yaml")[2]
