"""Fit on the first two thirds, predict the last third, and say plainly what is wrong."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ehubd.config.estimator import EstimatorSettings
from ehubd.errors import InputError
from ehubd.estimation.identification.fit import MOST_COUPLED_ZONES, Fit, fit_building
from ehubd.estimation.identification.prediction import ESTIMATORS, HORIZON_HOURS, Predictor
from ehubd.estimation.identification.rc_model import Systems
from ehubd.estimation.identification.records import Records, without_faults
from ehubd.model.arrays import Array

RESPONSE_HOURS = 6
MOST_ORIGINS = 20_000
_FEW_DAYS = 3
_DOUBTFUL = 0.4
"""Relative standard deviation of a zone's response to heat, above which a plan cannot rely on it."""


@dataclass(frozen=True)
class ZoneResult:
    """How one zone fared. Errors are None if the last third holds nothing to compare with."""

    hidden: tuple[str, ...]
    rmse_k: float | None
    persistence_rmse_k: float | None
    response_k_per_kw: float
    """The rise after RESPONSE_HOURS of heating."""
    response_doubt: float


@dataclass(frozen=True, eq=False)
class Assessment:
    """A fitted model and its predictions on the data held back, by lead, zone and origin."""

    records: Records
    fit: Fit
    origins: Array
    predicted_c: Array
    errors_k: Array
    persistence_errors_k: Array
    faults: int
    estimator: str
    """The site's method, from whose states the predictions start."""
    rmse_by_estimator_k: dict[str, float]

    @property
    def rmse_k(self) -> float:
        return float(root_mean_square(self.errors_k))

    @property
    def persistence_rmse_k(self) -> float:
        return float(root_mean_square(self.persistence_errors_k))

    @property
    def zones(self) -> dict[str, ZoneResult]:
        rises, doubts = self.fit.heat_response_k_per_kw(RESPONSE_HOURS)
        model, persistence = (
            [value if np.isfinite(value) else None for value in root_mean_square(errors, (0, 2)).tolist()]
            for errors in (self.errors_k, self.persistence_errors_k)
        )
        return {
            zone.name: ZoneResult(zone.hidden, model[i], persistence[i], float(rises[i]), float(doubts[i]))
            for i, zone in enumerate(self.fit.rc_model.zones)
        }

    @property
    def warnings(self) -> list[str]:
        return [*self._overall_warnings(), *self._zone_warnings()]

    def _overall_warnings(self) -> Iterator[str]:
        records = self.records
        if self.rmse_k >= self.persistence_rmse_k:
            yield (
                f"The model does not beat persistence ({self.rmse_k:.2f} K against "
                f"{self.persistence_rmse_k:.2f} K). Do not control with it: check the columns, "
                "or record more data with more varied heating."
            )
        if self.rmse_k > max(0.1, 1.5 * (kalman_k := self.rmse_by_estimator_k["kalman"])):
            yield (
                f"With estimator.method: kalman the error would be {kalman_k:.2f} K rather than "
                f"{self.rmse_k:.2f} K, since that estimator follows gains that come and go."
            )
        whole = records.complete
        if (days := whole[: records.split].sum() * records.hours / 24) < _FEW_DAYS:
            yield f"Only {days:.1f} days of complete data were left for fitting. Record at least a week."
        if whole.mean() < 0.8:
            yield f"{1 - whole.mean():.0%} of the steps lack a temperature, a heat input or the weather."
        if self.faults:
            yield f"{self.faults} room temperature(s) were spikes, 0.0 or above 60 °C, and were left out."
        if len(records.zones) > MOST_COUPLED_ZONES:
            yield f"With more than {MOST_COUPLED_ZONES} zones, heat flow between zones is not modelled."

    def _zone_warnings(self) -> Iterator[str]:
        training = self.records.rows(0, self.records.split)
        for index, (name, zone) in enumerate(self.zones.items()):
            heat_kw = training.heat_kw[:, index]
            if np.nanstd(training.zones_c[:, index]) < 0.01:
                yield f"The temperature of {name!r} never changes. Is it a setpoint, or a stuck sensor?"
            elif np.nanstd(heat_kw) <= 0.05 * abs(np.nanmean(heat_kw)):
                yield f"The heat into {name!r} hardly varies, so its effect in the model is a guess."
            elif zone.response_doubt > _DOUBTFUL:
                yield (
                    f"The data hardly show how {name!r} responds to heat (±{zone.response_doubt:.0%}). "
                    "Record days with longer spells of heating and of rest."
                )
            if not training.may_cool and np.nanmin(heat_kw) < -0.05 * np.nanmax(np.abs(heat_kw)):
                yield f"The heat into {name!r} is negative at times, which was taken as cooling."
            elif np.nanstd(heat_kw) > 0 and not (np.diff(heat_kw) < 0).any():
                yield f"The heat into {name!r} never falls. Is it an energy counter rather than a power?"
            if zone.rmse_k is None or zone.persistence_rmse_k is None:
                yield f"{name!r} has no readings in the last third, so its model is untested."
            elif zone.rmse_k >= zone.persistence_rmse_k and self.rmse_k < self.persistence_rmse_k:
                yield f"For {name!r} the model does not beat persistence."


def identify(
    records: Records, progress: Callable[[], object] = lambda: None, settings: EstimatorSettings | None = None
) -> Assessment:
    """Fit a model that never sees the last third, and predict that third from each of its steps."""
    if len(records.times) * records.hours < 3 * HORIZON_HOURS + 3 * records.hours:
        raise InputError(f"covers only {len(records.times) * records.hours:.0f} hours; a week is advisable")
    fit = fit_building(without_faults(records.rows(0, records.split))[0], progress)
    records, faults = without_faults(records)
    predictor = Predictor(records, records.split, MOST_ORIGINS)
    if np.isnan(predictor.measured_c).all():
        raise InputError("has no stretch of complete data in its last third, on which to test the model")
    settings = settings or EstimatorSettings()
    systems = tuned(fit.rc_model.systems(fit.parameters[None], records.hours), settings, records.hours)
    predicted_c = dict(zip(ESTIMATORS, predictor.predict(systems)[0], strict=True))
    errors_k = {estimator: values - predictor.measured_c for estimator, values in predicted_c.items()}
    return Assessment(
        records,
        fit,
        records.times[predictor.origins],
        predicted_c[settings.method],
        errors_k[settings.method],
        predictor.latest_c - predictor.measured_c,
        faults,
        settings.method,
        {estimator: float(root_mean_square(errors)) for estimator, errors in errors_k.items()},
    )


def tuned(systems: Systems, settings: EstimatorSettings, hours: float) -> Systems:
    """Put the noises that a site sets in the place of the model's own, as its Kalman filter will."""
    sensor_k, noise_k = systems.sensor_k.copy(), systems.noise_k.copy()
    if settings.sensor_noise_k is not None:
        sensor_k[:] = settings.sensor_noise_k
    if settings.drift_k_per_hour is not None:
        noise_k[:, -len(sensor_k) :] = settings.drift_k_per_hour * hours**1.5
    return replace(systems, sensor_k=sensor_k, noise_k=noise_k)


def root_mean_square(errors: Array, axis: tuple[int, ...] | None = None) -> Array:
    """Return the RMS of the errors that are known, or NaN where none is."""
    counts = np.isfinite(errors).sum(axis=axis)
    return np.asarray(np.sqrt(np.nansum(errors**2, axis=axis) / np.where(counts, counts, np.nan)))
