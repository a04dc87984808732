from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_are

from ehubd.config.estimator import EstimatorSettings
from ehubd.devices.buildings.building import Building
from ehubd.errors import InputError
from ehubd.estimation.identification.assessment import identify, root_mean_square
from ehubd.estimation.identification.fit import most_telling
from ehubd.estimation.identification.prediction import steady_covariance
from ehubd.estimation.identification.rc_model import RcModel, ZoneShape
from ehubd.estimation.identification.records import from_observations, share_meter
from ehubd.estimation.observers import Extrapolation, Interval, Kalman
from ehubd.model.state import Observation
from ehubd.timeseries import Series

HOUR = timedelta(hours=1)
RC_MODEL = RcModel(
    (ZoneShape("a", ("emitter", "mass"), 0.05, True, 0.1), ZoneShape("b", (), 2.0, True, 0.2)), ((0, 1),)
)


@pytest.fixture(scope="module")
def fitted(rooms):
    return identify(rooms())


def steady_rise_k_per_kw(result):
    model = result.fit.rc_model.model(result.fit.parameters, 30)
    return np.linalg.solve(np.eye(len(model.A)) - model.A, model.B)[: model.zone_count]


def test_a_floor_is_found_and_the_physics_recovered(fitted):
    assert "emitter" in fitted.zones["room 0"].hidden
    assert steady_rise_k_per_kw(fitted)[0, 0] == pytest.approx(1 / 0.05, rel=0.1)
    assert fitted.rmse_k < 0.06 < 0.5 < fitted.persistence_rmse_k
    assert fitted.warnings == []


def test_a_long_record_is_fitted_on_its_heating_season(rooms):
    records = rooms(days=180)
    summer = slice(0, 570)
    records.heat_kw[summer], records.zones_c[summer] = 0, 26
    kept = most_telling(records.rows(0, records.split)).complete
    assert (kept[summer].any(), kept.sum()) == (False, 4 * 576)


def test_no_hidden_state_is_invented(rooms):
    assert identify(rooms(slab=False, minutes=30)).zones["room 0"].hidden == ()


def test_walls_between_zones_are_found(rooms):
    result = identify(rooms(zones=2, wall=0.05))
    assert_allclose(steady_rise_k_per_kw(result), np.linalg.inv([[0.1, -0.05], [-0.05, 0.1]]), rtol=0.15)


def test_the_last_third_reaches_neither_the_fit_nor_earlier_predictions(rooms, fitted):
    records = rooms()
    later = np.arange(len(records.times))[:, None] >= records.split + 1
    changed = identify(replace(records, zones_c=records.zones_c + later))
    assert changed.fit.parameters.tolist() == fitted.fit.parameters.tolist()
    assert changed.origins[0] == records.times[records.split]
    assert changed.predicted_c[..., 0].tolist() == fitted.predicted_c[..., 0].tolist()
    assert changed.rmse_k > fitted.rmse_k


def inner_room(rooms):
    """A room that loses its heat to neighbours at 22 °C, and none to the weather."""
    records = rooms(days=6, minutes=30)
    heat_kw, air_c, floor_c, zones_c = records.heat_kw / 8, 22.0, 22.0, []
    for kw in heat_kw[:, 0]:
        zones_c.append([round(air_c, 1)])
        flow_kw = 0.2 * (floor_c - air_c)
        air_c, floor_c = air_c + (flow_kw + 0.6 * (22 - air_c)) / 0.8, floor_c + (kw - flow_kw) / 0.4
    return replace(records, zones_c=np.array(zones_c), heat_kw=heat_kw)


@pytest.mark.parametrize(("method", "kind"), [("extrapolation", Extrapolation), ("kalman", Kalman)])
@pytest.mark.parametrize("inner", [False, True])
def test_the_reported_error_is_that_of_the_written_model_in_the_daemon(rooms, method, kind, inner):
    settings = EstimatorSettings(method=method)
    result = identify(inner_room(rooms) if inner else rooms(), settings=settings)
    records = result.records
    model = result.fit.rc_model.model(result.fit.parameters, 60 * records.hours)
    zones = {"room 0": {"max_heat_kw": 1.6, "min_c": 20, "max_c": 24}}
    observer = kind(Building(supplied_by=("hub",), zones=zones, model=model), settings)
    inputs = np.hstack([records.heat_kw, records.weather])
    rises_k = inputs @ np.hstack([model.B, model.E]).T + model.offset_k
    errors_k = []
    for row in range(1, records.split + len(result.origins)):
        state_c, disturbance_k = observer.update(Interval(records.zones_c[row], inputs[row - 1], 1, 1), 0)
        for ahead in range(row, row + len(result.errors_k)) if row >= records.split else ():
            state_c = model.A @ state_c + rises_k[ahead] + (disturbance_k if len(disturbance_k) else 0)
            errors_k.append(state_c[0] - records.zones_c[ahead + 1, 0])
    assert root_mean_square(np.array(errors_k)) == pytest.approx(result.rmse_k, rel=0.15)
    assert result.rmse_k == result.rmse_by_estimator_k[method] < (0.03 if inner else 0.1)


@pytest.mark.parametrize("seed", range(20))
def test_any_parameters_give_a_stable_model_in_which_heat_warms(seed):
    parameters = np.random.default_rng(seed).uniform(-3, 3, len(RC_MODEL.keys))
    half, whole = (RC_MODEL.model(parameters, minutes) for minutes in (30, 60))
    assert np.abs(np.linalg.eigvals(half.A)).max() < 1
    assert min(np.min(half.A), np.min(half.B), np.min(half.E)) >= 0
    assert np.diagonal(half.B).min() > 0
    assert_allclose(np.linalg.matrix_power(half.A, 2), whole.A, atol=1e-8)


def test_the_batched_riccati_solution_is_scipys():
    systems = RC_MODEL.systems(np.zeros((1, len(RC_MODEL.keys))), 0.5)
    a = np.block([[systems.a[0], np.eye(4, 2)], [np.zeros((2, 4)), np.eye(2)]])
    expected = solve_discrete_are(a.T, np.eye(6, 2), np.diag(systems.noise_k[0] ** 2), np.diag([0.01, 0.04]))
    assert_allclose(steady_covariance(systems)[0], expected, rtol=1e-5, atol=1e-10)


def test_gaps_spikes_and_dead_readings_do_not_spoil_the_fit(rooms):
    records = rooms()
    records.zones_c[[20, 170], 0], records.zones_c[40:46], records.zones_c[100:104] = 35, 0, np.nan
    records.heat_kw[60:75], records.weather[190:192] = np.nan, np.nan
    result = identify(records)
    assert result.rmse_k < 0.1
    assert result.warnings == ["8 room temperature(s) were spikes, 0.0 or above 60 °C, and were left out."]


@pytest.mark.parametrize(
    ("spoil", "warning"),
    [
        (lambda r: replace(r, zones_c=np.full_like(r.zones_c, 21)), "never changes"),
        (lambda r: replace(r, heat_kw=0 * r.heat_kw), "hardly varies"),
        (lambda r: replace(r, heat_kw=r.heat_kw.cumsum(axis=0)), "energy counter"),
        (
            lambda r: replace(r, heat_kw=r.heat_kw * np.where(r.times > r.times[r.split], 9, 1)[:, None]),
            "persistence",
        ),
        (lambda r: r.rows(0, 72), "Only 2.0 days"),
    ],
)
def test_poor_data_get_a_plain_warning(rooms, spoil, warning):
    assert warning in " ".join(identify(spoil(rooms(days=6))).warnings)


@pytest.mark.parametrize(
    ("blank", "message"), [(slice(0, 96), "too little data"), (slice(90, None), "last third")]
)
def test_data_that_cannot_be_fitted_or_tested_are_refused(rooms, blank, message):
    records = rooms(days=6)
    records.heat_kw[blank] = np.nan
    with pytest.raises(InputError, match=message):
        identify(records)


def test_a_meter_is_shared_by_valve_sizes_regressed_from_it():
    valves = np.random.default_rng(0).integers(0, 2, (2, 300)).astype(float)
    series = Series(3600.0 * np.arange(300), {"meter": [0.5, 2] @ valves, "a": valves[0], "b": valves[1]})
    shared, sizes_kw = share_meter(series, "meter", ["a", "b"], None, HOUR)
    assert_allclose(sizes_kw, [0.5, 2], atol=0.03)
    assert_allclose(shared.values["b"], 2 * valves[1], atol=0.03)


def test_an_observations_heat_belongs_to_the_step_before_its_temperature():
    start = datetime(2024, 1, 1, 0, 57, tzinfo=UTC)
    observations = [
        Observation(
            time=start + n * HOUR,
            minutes=60 * (n > 0),
            ambient_c=5,
            zones_c={"house": {"a": 20 + n}},
            heat_kw={"house": {"a": n}},
        )
        for n in range(4)
    ]
    records = from_observations(observations, "house", HOUR)
    assert_allclose(records.zones_c[:, 0], [np.nan, 20, 21, 22])
    assert_allclose(records.heat_kw[:, 0], [np.nan, 1, 2, 3])
