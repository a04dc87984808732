from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ehubd.site import load_site
from ehubd.wiring import sensors
from ehubd_hil.plant import Plant, Weather, World, default_start

HOUR, DAY = 3600, 86400
PINNED = {"full_heat_rise_k": 34, "time_constant_hours": 55, "sun_rise_k": 22}
UNPINNED = {"emulator": dict.fromkeys(PINNED)}


def steady(ambient_c, irradiance_w_m2=0):
    return Weather(np.array([0.0]), np.array([float(ambient_c)]), np.array([float(irradiance_w_m2)]))


def all_rooms(site, share):
    return {
        n: {z: share * zone.max_heat_kw for z, zone in b.zones.items()} for n, b in site.buildings.items()
    }


def apply(plant, zones_kw, heat_pump_kw, boiler_kw, draws_kw):
    """Command what is given, by building or hub. Draws only set the split."""
    for name, heats_kw in zones_kw.items():
        for zone, kw in heats_kw.items():
            plant.command(f"{name}/zones/{zone}", kw / plant.site.buildings[name].zones[zone].max_heat_kw)
    for role, by_hub in (("heat_pump", heat_pump_kw), ("boiler", boiler_kw)):
        for hub, kw in by_hub.items():
            plant.command(f"{hub}/{role}", kw)
    for name, draws in draws_kw.items():
        for hub, kw in draws.items():
            plant.command(f"{name}/supply/{hub}", kw / sum(draws.values()))


def with_slab(site, loss):
    """Give DFAB a model with a hidden state a room."""
    one = np.eye(7)
    model = {
        "hidden": [f"slab {n}" for n in range(7)],
        "A": np.block([[(0.8 - loss) * one, 0.2 * one], [0.05 * one, 0.95 * one]]).tolist(),
        "B": np.vstack([0 * one, 0.4 * one]).tolist(),
        "E": [[loss, 0.0005]] * 7 + [[0, 0]] * 7,
    }
    return site.changed({"buildings": {"dfab": {"model": model}}})


def test_the_world_is_a_function_of_seed_and_time(nest):
    seconds = default_start(nest).timestamp() + HOUR * np.arange(48.0)
    world = World(nest, 1)
    assert np.allclose(world.demand_kw(seconds)[30:], World(nest, 1).demand_kw(seconds[30:]))
    assert np.abs(world.ambient_c(seconds) - World(nest, 2).ambient_c(seconds)).max() > 1
    assert default_start(nest) == datetime(2020, 12, 14, 23, tzinfo=UTC)


def test_the_season_follows_the_date(nest):
    world = World(nest)
    january, july = (datetime(2031, m, 1, tzinfo=UTC).timestamp() + HOUR * np.arange(720.0) for m in (1, 7))
    assert world.ambient_c(january).mean() == pytest.approx(1, abs=3)
    assert world.ambient_c(july).mean() == pytest.approx(19, abs=3)
    assert world.irradiance_w_m2(july).mean() > 4 * world.irradiance_w_m2(january).mean() > 0
    assert not world.irradiance_w_m2(july[::24]).any()
    assert world.demand_kw(january).mean() > 4 * world.demand_kw(july).mean() > 0


def test_demand_is_typical_at_freezing_with_correlated_noise(nest):
    demand_kw = World(nest, weather=steady(0)).demand_kw(1.6e9 + 1800 * np.arange(48.0 * 28))[:, 0]
    assert demand_kw.mean() == pytest.approx(nest.hubs["hub-1"].demand.typical_kw, rel=0.02)
    noise = (demand_kw.reshape(4, -1) - demand_kw.reshape(4, -1).mean(axis=0)).ravel()
    assert np.corrcoef(noise[1:], noise[:-1])[0, 1] > 0.7


def test_the_standard_controller_keeps_the_bands_and_run_times_without_waste(district):
    plant = Plant(district)
    plant.advance(2 * DAY)
    recording = plant.recording()
    assert recording.comfort_violation_k.max() < 0.1
    assert (recording.room_c - recording.room_min_c).mean() < 0.6
    assert recording.kpis()["tank_violation_kh"] == 0
    assert min(switch.after_seconds for switch in recording.switches) >= 600
    assert not recording.external.any()


def test_thermostats_follow_a_schedule_and_preheat(nest):
    night = {"schedule": [{"from": "22:00", "to": "06:00", "min_c": 20}]}
    plant = Plant(nest.changed({"buildings": {"dfab": {"zones": {"371": night}}}}), weather=steady(0))
    plant.advance(2 * DAY)
    recording = plant.recording()
    assert set(recording.room_min_c[:, 0]) == {20, 22}
    assert recording.room_c[1440:, 0].min() < 22
    assert recording.comfort_violation_k[1440:, 0].max() < 0.1


def test_an_empty_tank_cannot_heat_a_room(nest):
    plant = Plant(nest, weather=steady(0))
    apply(plant, all_rooms(nest, 1), {"hub-1": 0}, {}, {})
    plant.advance(8 * HOUR)
    recording = plant.recording()
    assert recording.room_heat_kw[5].sum() > 7
    assert not recording.room_heat_kw[-1].any()
    assert 19.5 < recording.tank_c.min() < 21
    assert recording.kpis()["tank_violation_kh"] > 30


def test_heat_reaches_the_air_through_the_floor(nest):
    def air_c(share):
        plant = Plant(nest, weather=steady(0))
        apply(plant, all_rooms(nest, share), {}, {}, {})
        plant.advance(3 * HOUR)
        return plant.recording().room_c.mean(axis=1)

    gain_k = air_c(1) - air_c(0)
    assert 0 < gain_k[30] < 0.4 * (gain_k[-1] - gain_k[-31])
    assert gain_k[-1] - gain_k[-61] == pytest.approx(34 / 55, rel=0.25)


def test_sun_warms_and_an_open_window_cools(nest):
    def air_c(irradiance_w_m2, window):
        plant = Plant(nest, weather=steady(0, irradiance_w_m2))
        apply(plant, all_rooms(nest, 0.5), {}, {}, {})
        plant.rooms.window_open[0] = window
        plant.advance(2 * HOUR)
        return plant.rooms.air_c[0]

    assert air_c(400, 0) - 0.2 > air_c(0, 0) > air_c(0, 1) + 2


def test_the_heat_pump_has_a_least_power_and_a_cop_that_falls_as_the_tank_warms(nest):
    plant = Plant(nest.changed({"hubs": {"hub-1": {"demand": {"typical_kw": 0}}}}))
    apply(plant, all_rooms(nest, 0), {"hub-1": 2}, {}, {})
    plant.advance(HOUR)
    recording = plant.recording()
    rise_k = np.diff(recording.tank_c[:, 0])
    assert recording.machine_kw("heat_pump") == pytest.approx(8.2)
    assert rise_k[5] * 60 * 2.56 / 8.2 == pytest.approx(3.53, rel=0.15)
    assert rise_k[-1] < 0.87 * rise_k[5]


def test_supply_valves_split_a_buildings_draw(district):
    plant = Plant(district)
    apply(plant, all_rooms(district, 1), {}, {}, {"umar-2": {"hub-1": 3, "hub-2": 1}})
    plant.advance(300)
    recording = plant.recording()
    draws_kw = dict(zip(recording.links, recording.draws_kw[-1], strict=True))
    assert draws_kw["umar-2", "hub-1"] == pytest.approx(3 * draws_kw["umar-2", "hub-2"])
    assert sum(draws_kw.values()) == pytest.approx(recording.room_heat_kw[-1].sum())


def test_room_sensors_step_by_half_a_kelvin_and_tank_sensors_are_finer(district):
    plant = Plant(district)
    plant.rooms.air_c[0], plant.hubs.tanks.water_c[0] = 23.25, 31.27
    readings = [plant.measure() for _ in range(50)]
    assert set(sensors(district)) <= set(readings[0])
    assert {reading["umar-1/zones/272"] for reading in readings} == {23, 23.5}
    assert all(abs(reading["hub-1/tank"] - 31.27) < 0.2 for reading in readings)


def test_the_key_figures_add_up(district):
    plant = Plant(district, price=lambda local: 0.5 if local.minute < 10 else -0.1, record_seconds=1800)
    plant.hubs.tanks.water_c[:] = 29
    apply(plant, {}, {"hub-1": 10, "hub-2": 0, "hub-3": 0}, {"hub-1": 2, "hub-2": 0, "hub-3": 0}, {})
    plant.advance(HOUR)
    kpis = plant.recording().kpis()
    assert kpis["electricity_kwh"] == pytest.approx(12)
    assert kpis["electricity_cost"] == pytest.approx(2 * 0.5 - 10 * 0.1)
    assert (kpis["heat_pump_starts"], kpis["peak_electric_kw"]) == (1, 12)
    assert (len(kpis), kpis["total_cost"]) == (26, kpis["electricity_cost"])


def test_a_pinned_plant_ignores_the_model_and_an_unpinned_one_follows_it(nest):
    def air_c(site):
        plant = Plant(site, weather=steady(0))
        apply(plant, all_rooms(site, 0), {}, {}, {})
        plant.advance(4 * HOUR)
        return plant.rooms.air_c

    pinned, unpinned = (
        nest.changed({"emulator": PINNED}),
        nest.changed({"emulator": PINNED}).changed(UNPINNED),
    )
    assert np.array_equal(air_c(pinned), air_c(with_slab(pinned, 0.1)))
    assert (air_c(with_slab(unpinned, 0.1)) < air_c(with_slab(unpinned, 0.03)) - 1).all()
    assert np.isfinite(air_c(with_slab(unpinned, 0))).all()


@pytest.mark.parametrize("part", ["hubs", "buildings"])
def test_one_owners_part_of_a_site_runs_alone(nest, part):
    changes = {"network": {"remote_hubs": ["hub-1"]}} if part == "hubs" else {}
    plant = Plant(nest.changed({part: None, **changes}))
    plant.advance(3 * HOUR)
    kpis = plant.recording().kpis()
    assert (kpis["room_heat_kwh"] > 0, kpis["electricity_kwh"] > 0) == (part == "hubs", part != "hubs")


def test_a_site_with_no_points_runs(shared):
    plant = Plant(load_site(shared / "cases" / "town-22" / "site.yaml"))
    plant.advance(2 * HOUR)
    assert plant.recording().kpis()["room_heat_kwh"] > 0


@settings(max_examples=10)
@given(seed=st.integers(0, 2**32), pieces=st.lists(st.floats(0.01, 400), min_size=1, max_size=20))
def test_the_result_hardly_depends_on_how_time_is_cut(nest, seed, pieces):
    whole, cut = Plant(nest, seed=seed), Plant(nest, seed=seed)
    for plant in (whole, cut):
        apply(plant, all_rooms(nest, 0.7), {"hub-1": 9}, {}, {})
    whole.advance(sum(pieces))
    for seconds in pieces:
        cut.advance(seconds)
    assert cut.rooms.air_c == pytest.approx(whole.rooms.air_c, abs=0.01)
    assert cut.hubs.tanks.water_c == pytest.approx(whole.hubs.tanks.water_c, abs=0.05)


def test_a_defrost_takes_no_power_and_is_no_start(nest):
    plant = Plant(nest.changed({"emulator": {"defrost_minutes": 6}}))
    plant.command("hub-1/heat_pump", 9)
    plant.advance(2 * HOUR)
    recording = plant.recording()
    assert (recording.machine_kw("heat_pump") == 0).sum() == 12
    assert recording.kpis()["heat_pump_starts"] == 1


def test_the_plcs_own_controller_keeps_a_hubs_power_limit(district):
    limit = {"power_limit": {"schedule": [{"from": "01:00", "to": "03:00", "max_kw": 5}]}}
    plant = Plant(district.changed({"hubs": {"hub-1": limit}}))
    plant.advance(4 * HOUR)
    pump_kw, boiler_kw = (plant.recording().machine_kw(role)[:, 0] for role in ("heat_pump", "boiler"))
    assert (pump_kw[60:180].max(), boiler_kw[60:180].max(), boiler_kw[180:].max()) == (0, 5, 20)
