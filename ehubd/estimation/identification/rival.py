"""Test a model that is already in use on the data that a new fit was tested on."""

import numpy as np
from scipy.linalg import fractional_matrix_power

from ehubd.config.dynamics import BuildingModel
from ehubd.config.estimator import EstimatorSettings
from ehubd.estimation.identification.assessment import MOST_ORIGINS, Assessment, root_mean_square, tuned
from ehubd.estimation.identification.prediction import Predictor
from ehubd.estimation.identification.rc_model import Systems
from ehubd.estimation.observers import noises_k


def rival_rmse_k(model: BuildingModel, result: Assessment, settings: EstimatorSettings) -> float | None:
    """Return the error that is comparable with `result.rmse_k`, or None if the model never settles."""
    records = result.records
    predictor = Predictor(records, records.split, MOST_ORIGINS)
    try:
        systems = tuned(_systems(model, records.hours), settings, records.hours)
        predicted_c = predictor.predict(systems, [settings.method])[0, 0]
    except np.linalg.LinAlgError:
        return None
    rmse_k = float(root_mean_square(predicted_c - predictor.measured_c))
    return rmse_k if np.isfinite(rmse_k) else None


def _systems(model: BuildingModel, hours: float) -> Systems:
    """Return the model over a step of the data, which may be longer than its own."""
    states, steps = len(model.A), hours * 60 / model.step_minutes
    rows = np.column_stack([model.A, model.B, model.E, model.offset_k or np.zeros(states)])
    whole = np.eye(rows.shape[1])
    whole[:states] = rows
    rows = np.real(fractional_matrix_power(whole, steps))[None, :states]
    sensor_k, state_k, drift_k = noises_k(model)
    noise_k = np.append(state_k * steps**0.5, drift_k * steps**1.5)
    return Systems(rows[..., :states], rows[..., states:], noise_k[None], sensor_k)
