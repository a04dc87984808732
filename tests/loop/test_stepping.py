"""`ehubd.Loop`, as a caller with a plant of their own uses it."""

import re
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

import ehubd
from ehubd.planning import plan
from ehubd_hil.plant import Plant

START = datetime(2021, 1, 25, tzinfo=UTC)
ROOM, PUMP, TANK = "house/zones/room", "hub/heat_pump", "hub/tank"
SITE = """
version: 1
name: bare
control: {horizon_steps: 6}
hubs:
  hub:
    tank: {capacity_kwh_per_k: 1, min_c: 30, max_c: 40}
    heat_pump: {cop: 3, max_electric_kw: 3}
buildings:
  house:
    supplied_by: hub
    zones: {room: {max_heat_kw: 4, min_c: 21, max_c: 24}}
    model: {step_minutes: 30, A: [[0.98]], B: [[0.2]], E: [[0.02, 0.0002]]}
"""


@pytest.fixture
def site(tmp_path):
    (file := tmp_path / "site.yaml").write_text(SITE)
    return ehubd.load_site(file)


@pytest.fixture
def snapshots(monkeypatch):
    """Every snapshot that is planned."""
    seen = []

    def spy(site, snapshot, **options):
        seen.append(snapshot)
        return plan(site, snapshot, **options)

    monkeypatch.setattr("ehubd.loop.stepping.plan", spy)
    return seen


def at(minutes):
    return START + timedelta(minutes=minutes)


def readings(minutes):
    return {ROOM: 21.2 + minutes / 1e4, TANK: 31 + minutes / 1e3, "weather/ambient": 0}


@pytest.mark.parametrize("period", [0.5, 1, 4, 5])
def test_each_step_is_planned_once_and_from_its_own_forecast(site, snapshots, period):
    loop = ehubd.Loop(site)
    for minutes in (period * n for n in range(int(85 / period))):
        following = int(minutes // 30) + 1
        commands = loop.step(at(minutes), readings(minutes), {"ambient_c": range(following, following + 20)})
        assert commands.keys() == {ROOM, PUMP}
        assert 0 <= commands[ROOM] <= 1
    assert [snapshot.time for snapshot in snapshots] == [at(0), at(30), at(60)]
    assert [snapshot.ambient_c[:2] for snapshot in snapshots] == [(1, 1), (1, 2), (2, 3)]
    assert loop.faults == []


def test_a_short_forecast_is_continued_and_a_late_call_still_plans(site, snapshots):
    loop = ehubd.Loop(site)
    assert loop.step(at(20), readings(20)) == {}  # too late for this step, so the plant keeps control
    for minutes in (25, 26, 31):
        commands = loop.step(at(minutes), readings(minutes), {"ambient_c": [-9, -8], "price_per_kwh": [0.3]})
    [snapshot] = snapshots
    assert (snapshot.ambient_c, snapshot.price_per_kwh[:2]) == ((-9, -8, 0, 0, 0, 0), (0.3, 1))
    assert commands.keys() == {ROOM, PUMP}


def test_a_sensor_that_stops_appearing_has_failed_and_one_that_never_did_has_not(site):
    loop, held = ehubd.Loop(site), []
    for minutes in range(0, 125, 5):
        values = readings(minutes)
        if 30 <= minutes < 60:
            del values[ROOM]
        held.append(ROOM in loop.step(at(minutes), values))
        if minutes == 55:
            assert loop.faults == [f"sensor {ROOM}: no reading"]
    assert "".join("#" if one else "." for one in held) == "########..........#######"


def test_a_planner_that_fails_leads_to_the_held_plan_and_then_to_the_plant(site, monkeypatch):
    loop = ehubd.Loop(site.changed({"safety": {"max_held_steps": 1}}))
    loop.step(at(0), readings(0))
    monkeypatch.setattr("ehubd.loop.stepping.plan", lambda *_, **__: 1 / 0)
    held = {minutes: bool(loop.step(at(minutes), readings(minutes))) for minutes in range(5, 70, 5)}
    assert [minutes for minutes, holding in held.items() if not holding] == [60, 65]
    assert loop.faults == ["planner: ZeroDivisionError: division by zero"]


def test_local_times_may_pass_through_the_doubled_hour(site, snapshots):
    loop, night = ehubd.Loop(site), datetime(2021, 10, 31, 0, 30, tzinfo=UTC)
    for minutes in range(0, 85, 5):
        loop.step(
            (night + timedelta(minutes=minutes)).astimezone(ZoneInfo("Europe/Zurich")), readings(minutes)
        )
    assert [snapshot.time - night for snapshot in snapshots] == [timedelta(minutes=m) for m in (0, 30, 60)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((datetime(2021, 1, 26), {}), "with a time zone"),  # noqa: DTZ001
        ((at(0), {}), "is not after the last call's"),
        ((at(1), {"house/zone/room": 21}), "no channel 'house/zone/room'; did you mean 'house/zones/room'"),
        ((at(1), {TANK: "31,5"}), r"readings\['hub/tank'\]: expected a number"),
        ((at(1), {}, {"ambient": [1]}), "did you mean 'ambient_c'"),
        ((at(1), {}, {"ambient_c": 4}), "one value a step"),
        ((at(1), {}, {"ambient_c": [4, 275.2]}), r"\[1\]: 275.2 is outside"),
        ((at(1), {}, {"irradiance_w_m2": [float("nan")]}), "nan is outside"),
    ],
)
def test_bad_arguments_are_refused_and_change_nothing(site, arguments, message):
    loop = ehubd.Loop(site)
    before = loop.step(at(0), readings(0))
    with pytest.raises(ehubd.InputError, match=message):
        loop.step(*arguments)
    assert loop.step(at(1), readings(1)) == before


def test_a_building_on_two_hubs_gets_its_split_although_the_site_names_no_valves(root):
    site = ehubd.load_site(root / "tests/cases/district-cold/site.yaml")
    commands = ehubd.Loop(site).step(START, {k: v for k, v in Plant(site).measure().items() if "zones" in k})
    name, building = next(item for item in site.buildings.items() if len(item[1].supplied_by) > 1)
    assert sum(commands[f"{name}/supply/{hub}"] for hub in building.supplied_by) == pytest.approx(
        1, abs=0.011
    )


def test_the_manuals_plant_runs_and_stays_warm(root, tmp_path):
    page = (root / "docs/own-plant.md").read_text()
    (tmp_path / "house.yaml").write_text(re.search(r"```yaml\n(.*?)```", page, re.S)[1])
    script = re.search(r"```python\n(.*?)```", page, re.S)[1]
    printed = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    rooms_c = [float(value) for value in re.findall(r"room ([\d.]+)", printed.stdout)]
    assert len(rooms_c) == 12
    assert all(20.8 < room_c < 24 for room_c in rooms_c)
