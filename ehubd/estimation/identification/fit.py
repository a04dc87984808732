"""Choose each zone's hidden states and fit the RC model by its multi-step prediction error."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from ehubd.errors import InputError
from ehubd.estimation.identification.prediction import ESTIMATORS, Predictor, steady_covariance
from ehubd.estimation.identification.rc_model import Key, RcModel, ZoneShape
from ehubd.estimation.identification.records import Records
from ehubd.model.arrays import Array

MOST_COUPLED_ZONES = 12
SHAPES = ((), ("emitter",), ("mass",), ("emitter", "mass"))
_STRETCH_ROWS, _MOST_STRETCHES = 672, 4
"""Two weeks of half hours, four times: more data add to the wait but little to the model."""
_LEAST_HOURS = 12
_INDEPENDENT_HOURS = 2.0
"""Overlapping predictions share their errors; this much data counts as one independent sample."""
_MOST_EXCESS = 1.5
"""Extrapolation's error over the Kalman filter's."""
_UNCORRECTED_SETTLE_HOURS = 24
"""Hidden states that no filter corrects take this long to forget a wrong start."""
_DELTA = 1e-5
_DAMPINGS = np.array([0.0, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 1e3, 1e4])


@dataclass(frozen=True)
class Fit:
    """An RC model with its parameters."""

    rc_model: RcModel
    parameters: Array
    score: float
    """Minus twice the log of the evidence, up to a constant: lower is better, and complexity costs."""
    covariance: Array

    def heat_response_k_per_kw(self, hours: float) -> tuple[Array, Array]:
        """Return each zone's rise after heating it for some hours, and the relative doubt about that."""
        zones = len(self.rc_model.zones)
        b = self.rc_model.systems(_nudged(self.parameters), hours).b
        rises = np.diagonal(b[:, :zones, :zones], axis1=1, axis2=2)
        slopes = np.log(rises[1:] / rises[0]) / _DELTA
        return rises[0], np.sqrt(np.einsum("iz,ij,jz->z", slopes, self.covariance, slopes))


def fit_building(records: Records, progress: Callable[[], object] = lambda: None) -> Fit:
    """Fit each zone alone in every shape, then the best shapes together, with walls if they help.

    `progress` is called once for each zone and once at the end.
    """
    records = most_telling(records)
    alone = []
    for zone in range(len(records.zones)):
        alone.append(_fit_zone(records.of_zones([zone])))
        progress()
    rc_model = RcModel(tuple(fit.rc_model.zones[0] for fit in alone))
    parameters = np.concatenate([fit.parameters for fit in alone])
    covariance = block_diag(*(fit.covariance for fit in alone))
    best = Fit(rc_model, parameters, sum(fit.score for fit in alone), covariance)
    if 1 < len(alone) <= MOST_COUPLED_ZONES:
        best = _with_walls(best, records)
    progress()
    return best


def most_telling(records: Records) -> Records:
    """Of a long record, keep the stretches in which the heat varies most. That also drops the summers."""
    if len(records.times) <= _STRETCH_ROWS * _MOST_STRETCHES:
        return records
    stretches = np.array_split(np.arange(len(records.times)), -(-len(records.times) // _STRETCH_ROWS))
    whole = records.complete

    def variation(rows: NDArray[np.int64]) -> float:
        known = rows[whole[rows]]
        return float(np.sqrt(records.heat_kw[known].var(axis=0) * len(known)).sum()) if len(known) else 0.0

    kept = np.full((len(records.times), 1), np.nan)
    for rows in sorted(stretches, key=variation)[-_MOST_STRETCHES:]:
        kept[rows] = 1.0
    return replace(
        records,
        zones_c=kept * records.zones_c,
        heat_kw=kept * records.heat_kw,
        weather=kept * records.weather,
    )


def _fit_zone(records: Records) -> Fit:
    predictor = Predictor(records, most_origins=1500)
    if predictor.usable_rows * records.hours < _LEAST_HOURS or np.isnan(predictor.measured_c[0]).all():
        raise InputError(
            f"has too little data for {records.zones[0]!r}: the first two thirds must hold at least 30 hours "
            "with its temperature, its heat and the weather all known; a week is better"
        )
    sunny = bool(np.nanmax(records.weather[:, 1]) > 0)
    fits: list[Fit] = []
    for hidden in SHAPES:
        rc_model = RcModel((ZoneShape(records.zones[0], hidden, _nominal_loss_kw_per_k(records), sunny),))
        objective = _Objective(rc_model, predictor, records.hours)
        starts = [np.zeros(len(rc_model.keys)), *(_carried(fit, rc_model) for fit in fits[1:])]
        fits.append(min((objective.minimise(start) for start in starts), key=lambda fit: fit.score))
    best = _unbiased(min(fits, key=lambda fit: fit.score), records, most_origins=1500, passes=40)
    return _with_true_noise(best, predictor, records.hours)


def _with_walls(apart: Fit, records: Records) -> Fit:
    predictor = Predictor(records, most_origins=300)
    if np.isnan(predictor.measured_c[0]).all(axis=-1).any():
        return apart
    rc_model = replace(apart.rc_model, walls=tuple(combinations(range(len(records.zones)), 2)))
    start = _carried(apart, rc_model)
    start[-len(rc_model.walls) :] = -1.0
    joined = _Objective(rc_model, predictor, records.hours).minimise(start, passes=12)
    alone = _Objective(apart.rc_model, predictor, records.hours).minimise(apart.parameters, passes=0)
    return _unbiased(joined, records, most_origins=300, passes=12) if joined.score < alone.score else apart


def _unbiased(fit: Fit, records: Records, most_origins: int, passes: int) -> Fit:
    """Mend a model that leans on the Kalman filter, under which it was fitted.

    The filter's disturbance keeps people and open doors out of the physics. But it also makes up for any
    constant error of the model, which extrapolation would leave in every prediction. So the steady gains
    are fitted again under extrapolation and, if that is not enough, everything under both estimators.
    """
    predictor = Predictor(records, most_origins=most_origins, settle_hours=_UNCORRECTED_SETTLE_HOURS)
    if predictor.usable_rows * records.hours < 24 or np.isnan(predictor.measured_c[0]).all(axis=-1).any():
        predictor = Predictor(records, most_origins=most_origins)
    gains = np.array([key[1] == "gains" for key in fit.rc_model.keys])
    plain = _Objective(fit.rc_model, predictor, records.hours, ["extrapolation"])
    fit = replace(fit, parameters=plain.minimise(fit.parameters, passes, free=gains).parameters)
    systems = fit.rc_model.systems(fit.parameters[None], records.hours)
    errors_k = predictor.predict(systems, ["extrapolation", "kalman"])[0] - predictor.measured_c
    plain_k, filtered_k = np.sqrt(np.nanmean(errors_k**2, axis=(1, 3)))
    if (plain_k <= _MOST_EXCESS * filtered_k).all():
        return fit
    both = _Objective(fit.rc_model, predictor, records.hours, ESTIMATORS)
    return both.minimise(fit.parameters, passes)


def _nominal_loss_kw_per_k(records: Records) -> float:
    """Estimate the heat loss from the energy balance. It only scales the parameters."""
    lift_k = max(float(np.nanmean(records.zones_c) - np.nanmean(records.weather[:, 0])), 3.0)
    heat_kw = np.abs(records.heat_kw)
    # A zone that the sun or its neighbours keep warm still has a heater sized for its loss.
    return max(float(np.nanmean(heat_kw)), 0.1 * float(np.nanquantile(heat_kw, 0.99))) / lift_k or 0.05


def _with_true_noise(fit: Fit, predictor: Predictor, hours: float) -> Fit:
    """Only ratios of noises shape predictions. Scale them to the errors one step ahead."""
    systems = fit.rc_model.systems(fit.parameters[None], hours)
    errors_k = predictor.predict(systems, ["kalman"])[0, 0, 0] - predictor.measured_c[0]
    sensor_k = float(np.sqrt(np.nanmean(errors_k**2) / (steady_covariance(systems)[0, 0, 0] + 1)))
    return replace(fit, rc_model=RcModel((replace(fit.rc_model.zones[0], sensor_k=max(sensor_k, 0.002)),)))


def _carried(fit: Fit, rc_model: RcModel) -> Array:
    known: dict[Key, float] = dict(zip(fit.rc_model.keys, fit.parameters.tolist(), strict=True))
    return np.array([known.get(key, 0.0) for key in rc_model.keys])


def _nudged(parameters: Array) -> Array:
    """Return the parameters, then one copy for each with that one raised a little."""
    return np.vstack([parameters, parameters + _DELTA * np.eye(len(parameters))])


class _Objective:
    """Σ over zones of samples × log(mean squared error), plus the priors' Σ parameter².

    The logarithm is averaged over the estimators.

    Levenberg-Marquardt is written out here because whole batches of models are predicted at once,
    for the Jacobian and for the choice of damping, and because the weights follow the errors.
    """

    def __init__(
        self, rc_model: RcModel, predictor: Predictor, hours: float, estimators: Sequence[str] = ("kalman",)
    ) -> None:
        self._estimators = estimators
        self._rc_model, self._predictor, self._hours = rc_model, predictor, hours
        self._known = np.isfinite(predictor.measured_c)
        self._counts = self._known.sum(axis=(0, 2))
        share = self._known.mean(axis=(0, 2))
        self._samples = share * predictor.usable_rows * min(1.0, hours / _INDEPENDENT_HOURS)

    def minimise(self, parameters: Array, passes: int = 40, free: NDArray[np.bool_] | None = None) -> Fit:
        """Descend from a start until a pass gains next to nothing. Only `free` parameters move, if given."""
        moving = np.arange(len(parameters)) if free is None else np.flatnonzero(free)
        cost, slope, curvature = self._linearised(parameters)
        for _ in range(passes):
            damped = curvature[np.ix_(moving, moving)] + _DAMPINGS[:, None, None] * np.eye(len(moving))
            steps = np.zeros((len(_DAMPINGS), len(parameters)))
            steps[:, moving] = np.linalg.solve(damped, -slope[moving, None])[..., 0]
            trials = np.clip(parameters + np.clip(steps, -1.0, 1.0), -5.0, 5.0)
            costs = self._costs(self._errors_k(trials), trials)
            if not (gain := cost - np.nanmin(costs)) > 0:
                break
            parameters = trials[np.nanargmin(costs)]
            cost, slope, curvature = self._linearised(parameters)
            if gain < 0.02 * len(self._samples):
                break
        score = cost + np.linalg.slogdet(curvature)[1]
        return Fit(self._rc_model, parameters, float(score), np.linalg.inv(curvature).astype(float))

    def _errors_k(self, batch: Array) -> Array:
        predicted_c = self._predictor.predict(self._rc_model.systems(batch, self._hours), self._estimators)
        predicted_c -= np.nan_to_num(self._predictor.measured_c)
        predicted_c *= self._known
        return predicted_c

    def _variances(self, errors_k: Array) -> Array:
        """Return each estimator's mean squared error in each zone. No sensor resolves a millikelvin."""
        return np.asarray((errors_k**2).sum(axis=(-3, -1)) / self._counts + 1e-6)

    def _costs(self, errors_k: Array, batch: Array) -> Array:
        return np.asarray(
            np.log(self._variances(errors_k)).mean(axis=-2) @ self._samples + (batch**2).sum(axis=-1)
        )

    def _linearised(self, parameters: Array) -> tuple[float, Array, Array]:
        """Return the cost, half its gradient and half its Gauss-Newton Hessian."""
        errors_k = self._errors_k(_nudged(parameters))
        cost = float(self._costs(errors_k[0], parameters))
        weights = self._samples / self._counts / self._variances(errors_k[0]) / len(self._estimators)
        errors_k *= np.sqrt(weights)[:, None, :, None]
        residuals = errors_k.reshape(len(errors_k), -1)
        jacobian = (residuals[1:] - residuals[0]) / _DELTA
        return cost, jacobian @ residuals[0] + parameters, jacobian @ jacobian.T + np.eye(len(parameters))
