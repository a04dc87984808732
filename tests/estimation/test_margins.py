"""Under `cost`, the comfort margin follows the measured prediction error."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from ehubd.estimation import make_estimator
from ehubd.model.state import Observation

START = datetime(2021, 1, 25, tzinfo=UTC)
STEP = timedelta(minutes=30)


def margin_k(site, estimator, noise_k, steps, first=0, offset_c=0):
    """Show an estimator rooms that follow their model, through noisy sensors."""
    building, random = site.buildings["dfab"], np.random.default_rng(0)
    model, heat_kw = building.model, [zone.max_heat_kw / 2 for zone in building.zones.values()]
    drive_k = np.array(model.B) @ heat_kw + np.array(model.E) @ (5, 0)
    steady_c = np.linalg.solve(np.eye(len(drive_k)) - model.A, drive_k)
    for time in (START + index * STEP for index in range(first, first + steps)):
        read_c = steady_c + offset_c + noise_k * random.standard_normal(len(steady_c))
        observation = Observation(
            time=time,
            minutes=30,
            ambient_c=5,
            irradiance_w_m2=0,
            zones_c={"dfab": dict(zip(building.zones, read_c, strict=True))},
            heat_kw={"dfab": dict(zip(building.zones, heat_kw, strict=True))},
        )
        state = estimator.update(observation, time)
    return float(np.mean(list(state.buildings["dfab"].margin_k.values()) or [0]))


@pytest.mark.parametrize("method", ["extrapolation", "kalman"])
def test_the_margin_follows_the_error_and_outlasts_a_restart(nest, method):
    site = nest.changed({"control": {"objective": "cost"}, "estimator": {"method": method}})
    assert margin_k(site, make_estimator(site), 0, 1) == pytest.approx(0.4)
    assert margin_k(site, make_estimator(site), 0.01, 200) < 0.17
    rough_k = margin_k(site, rough := make_estimator(site), 0.3, 200)
    assert 0.55 < rough_k < 0.8
    (restarted := make_estimator(site)).restore(rough.dump())
    assert margin_k(site, restarted, 0.3, 1, first=200) == pytest.approx(rough_k, abs=0.03)


@pytest.mark.parametrize("method", ["extrapolation", "kalman"])
def test_a_drifting_model_shows_as_a_bias_under_either_estimator(nest, method):
    site = nest.changed({"estimator": {"method": method}})
    right, wrong = make_estimator(site), make_estimator(site)
    margin_k(site, right, 0.05, steps=1)
    assert right.prediction_errors == {"dfab": {}}
    margin_k(site, right, 0.05, steps=143, first=1)
    margin_k(site, wrong, 0.05, steps=144, offset_c=5)
    model = site.buildings["dfab"].model
    unexplained_k_per_hour = 2 * 5 * (1 - np.sum(model.A[0]))
    assert right.prediction_errors["dfab"]["371"].rms_k == pytest.approx(0.06, abs=0.02)
    assert abs(right.prediction_errors["dfab"]["371"].bias_k_per_hour) < 0.02
    assert wrong.prediction_errors["dfab"]["371"].bias_k_per_hour == pytest.approx(
        unexplained_k_per_hour, rel=0.25
    )
