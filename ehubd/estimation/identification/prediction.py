"""Predict as the daemon does: filter the readings up to a moment, then run the model open loop."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ehubd.estimation.identification.rc_model import Systems
from ehubd.estimation.identification.records import Records
from ehubd.model.arrays import Array
from ehubd.timeseries import bridge

HORIZON_HOURS = 12
ESTIMATORS = ("extrapolation", "kalman")
_SETTLE_HOURS = 6
"""After a start or a long gap, the filter runs for this long before its predictions count."""
_BRIDGE_HEAT_HOURS, _BRIDGE_WEATHER_HOURS = 1, 3


class Predictor:
    """Predictions from each usable row from `first` on, at every lead up to the horizon."""

    def __init__(
        self,
        records: Records,
        first: int = 0,
        most_origins: int | None = None,
        settle_hours: float = _SETTLE_HOURS,
    ) -> None:
        hours, count = records.hours, len(records.times)
        self.leads = int(HORIZON_HOURS / hours + 1e-9)
        self._zones_c, self._settle = records.zones_c, max(1, round(settle_hours / hours))
        inputs = np.column_stack(
            [
                *(bridge(column, int(_BRIDGE_HEAT_HOURS / hours)) for column in records.heat_kw.T),
                *(bridge(column, int(_BRIDGE_WEATHER_HOURS / hours)) for column in records.weather.T),
                np.ones(count),
            ]
        )
        self._runs = _runs(
            np.isfinite(inputs.sum(axis=1)), np.isfinite(np.fmax.reduce(records.zones_c, axis=1))
        )
        self._inputs = np.nan_to_num(inputs)
        # From the first two thirds alone, so that the rest reaches no earlier prediction.
        self._most_heat_kw = self._inputs[: first or count, : len(records.zones)].max(axis=0)[:, None]
        # Only rows with a full horizon ahead start a prediction, but a gap may cut one short.
        spans = [
            (max(begin + self._settle, first), min(end, count - self.leads), end) for begin, end in self._runs
        ]
        pairs = np.array(
            [(row, end) for begin, stop, end in spans for row in range(begin, stop)], dtype=np.int64
        )
        pairs = pairs.reshape(-1, 2)
        pairs = pairs[np.isfinite(records.zones_c[pairs[:, 0]]).any(axis=1)]
        self.usable_rows = len(pairs)
        if most_origins and len(pairs) > most_origins:  # at random, since a stride could match the day
            pairs = pairs[np.sort(np.random.default_rng(0).choice(len(pairs), most_origins, replace=False))]
        self.origins = pairs[:, 0]
        targets = self.origins + np.arange(1, self.leads + 1)[:, None]
        self._future_inputs = self._inputs[targets - 1].transpose(0, 2, 1)
        self.latest_c = records.zones_c[self.origins].T
        """By zone and origin, the reading that persistence repeats."""
        known = (targets <= pairs[:, 1])[:, None] & np.isfinite(self.latest_c)
        self.measured_c = np.where(known, records.zones_c[targets].transpose(0, 2, 1), np.nan)
        """By lead, zone and origin."""

    def predict(self, systems: Systems, estimators: Sequence[str] = ESTIMATORS) -> Array:
        """Return temperatures by model, estimator, lead, zone and origin."""
        zones = len(systems.sensor_k)
        a, b = _with_disturbances(systems)
        a, b = a[:, None], b[:, None]
        gains = np.stack([_gain(systems, estimator) for estimator in estimators], axis=1)
        states = self._filter(systems, a, b, gains)
        predicted_c = np.empty((*gains.shape[:2], *self.measured_c.shape))
        for lead, inputs in enumerate(self._future_inputs):
            states = a @ states + b @ inputs
            predicted_c[:, :, lead] = states[:, :, :zones]
        return predicted_c

    def _filter(self, systems: Systems, a: Array, b: Array, gains: Array) -> Array:
        """Return the estimated states by model, estimator, state and origin."""
        zones = len(systems.sensor_k)
        readings_c, is_read = np.nan_to_num(self._zones_c)[..., None], np.isfinite(self._zones_c)[..., None]
        places = {row: place for place, row in enumerate(self.origins.tolist())}
        states = np.empty((*gains.shape[:3], len(places)))
        for begin, end in self._runs:
            state = self._settled(systems, begin)[:, None]
            for row in range(begin, end):
                state = state + gains @ ((readings_c[row] - state[:, :, :zones]) * is_read[row])
                if row in places:
                    states[..., places[row]] = state[..., 0]
                state = a @ state + b @ self._inputs[row, :, None]
        return states

    def _settled(self, systems: Systems, begin: int) -> Array:
        """Start a run as the daemon does: as if the building had long been held at its first readings."""
        zones, (batch, states, _) = len(systems.sensor_k), systems.a.shape
        first_c = self._zones_c[begin]
        zones_c = np.where(np.isnan(first_c), np.nanmean(first_c), first_c)[:, None]
        leak, heating = np.eye(states) - systems.a, systems.b[:, :, :zones]
        weather = np.array([[self._inputs[begin, zones]], [0.0], [1.0]])
        drive = systems.b[:, :, zones:] @ weather - leak[:, :, :zones] @ zones_c
        holding = np.linalg.solve(np.concatenate([leak[:, :, zones:], -heating], axis=2), drive)
        heat_kw = np.clip(holding[:, states - zones :], 0.0, self._most_heat_kw)
        hidden_c = np.linalg.solve(leak[:, zones:, zones:], (drive + heating @ heat_kw)[:, zones:])
        return np.concatenate(
            [np.tile(zones_c, (batch, 1, 1)), hidden_c, np.zeros((batch, zones, 1))], axis=1
        )


def _gain(systems: Systems, estimator: str) -> Array:
    """Return, by model, how a reading's surprise moves each state and disturbance.

    Extrapolation takes a room's reading as it is, and corrects nothing else.
    """
    zones, (batch, states, _) = len(systems.sensor_k), systems.a.shape
    if estimator == "extrapolation":
        return np.tile(np.eye(states + zones, zones), (batch, 1, 1))
    covariance = steady_covariance(systems)
    surprise = covariance[:, :zones, :zones] + np.diag(systems.sensor_k**2)
    return np.asarray(covariance[:, :, :zones] @ np.linalg.inv(surprise))


def steady_covariance(systems: Systems) -> Array:
    """Return the Kalman filter's covariance before a reading, for the whole batch at once.

    This is the doubling algorithm: each pass doubles the steps of the Riccati recursion covered.
    """
    a = _with_disturbances(systems)[0].transpose(0, 2, 1)
    identity = np.eye(a.shape[1])
    information = np.diag(np.append(systems.sensor_k**-2, np.zeros(systems.a.shape[1])))[None]
    covariance = identity * systems.noise_k[:, None] ** 2
    for _ in range(11):
        inverse = np.linalg.inv(identity + information @ covariance)
        forward, back = inverse @ a, a.transpose(0, 2, 1)
        information = information + a @ inverse @ information @ back
        covariance = covariance + back @ covariance @ forward
        a = a @ forward
    return np.asarray(covariance)


def _with_disturbances(systems: Systems) -> tuple[Array, Array]:
    zones, (batch, states, _) = len(systems.sensor_k), systems.a.shape
    a = np.tile(np.eye(states + zones), (batch, 1, 1))
    a[:, :states, :states] = systems.a
    a[:, :zones, states:] = np.eye(zones)
    return a, np.pad(systems.b, ((0, 0), (0, zones), (0, 0)))


def _runs(has_inputs: NDArray[np.bool_], has_reading: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """List the spans of rows with known inputs, each from its first reading on."""
    edges = np.flatnonzero(np.diff(has_inputs, prepend=False, append=False)).reshape(-1, 2).tolist()
    return [(b + int(has_reading[b:e].argmax()), e) for b, e in edges if has_reading[b:e].any()]
