"""The two ways to follow one building's state. Times are in steps of its model."""

import hashlib
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ehubd.config.dynamics import BuildingModel
from ehubd.config.estimator import EstimatorSettings
from ehubd.config.schema import Section
from ehubd.devices.buildings.building import Building
from ehubd.model.arrays import Array

# A reading rounded to 0.5 K has a standard deviation of 0.5/√12 = 0.14 K before any noise.
SENSOR_NOISE_K = 0.15
# A model that was not fitted to the building: some 0.1 K of error in an hour, and gains from
# sun and people of 0.2 K/h that come and go within a day.
MODEL_NOISE_K = 0.1
DRIFT_K_PER_HOUR = 0.03
_FORGET_HOURS = 24.0
"""After a longer gap the past says nothing useful."""
_JUMP_SIGMAS = 4.0
_WIDEST_MARGIN_K = 1.0
_USUAL_WEATHER = (5.0, 0.0)
_WEATHER_SPREAD = (5.0, 150.0)


@dataclass(frozen=True)
class Interval:
    """What is known of the time since the last update. NaN is a missing value."""

    readings_c: Array
    inputs: Array
    """Each zone's heat in kW, then ambient and irradiance, as means over the last `covered` steps."""
    elapsed: float
    covered: float


class ObserverMemory(Section):
    """An observer's arrays, flattened, and a digest of the building that they belong to."""

    digest: str
    arrays: dict[str, tuple[float, ...]]


def extrapolate(previous: ArrayLike, current: ArrayLike, elapsed: float, ahead: float) -> Array:
    """Continue the line through two readings; hold the last if they are too close or too far apart."""
    slope = np.nan_to_num(np.subtract(current, previous)) / elapsed if 0.5 <= elapsed <= 2.5 else 0.0
    return np.asarray(np.add(current, slope * ahead), dtype=float)


class Observer(ABC):
    """Holds a building's model, and stands in for inputs that were not measured."""

    def __init__(self, building: Building, settings: EstimatorSettings) -> None:
        model, zones = building.model, building.zones.values()
        self._zones, self._states, self._hours = len(zones), len(model.A), model.step_minutes / 60
        self._a, self._b = np.array(model.A), np.hstack([model.B, model.E])
        self._offset_k = np.array(model.offset_k or np.zeros(self._states))
        self._middle_c = np.array([(zone.min_c + zone.max_c) / 2 for zone in zones])
        self._max_heat_kw = np.array([zone.max_heat_kw for zone in zones])
        identity = (settings.method, list(building.zones), model.step_minutes, model.A, model.B, model.E)
        self._digest = hashlib.sha256(repr((identity, model.offset_k)).encode()).hexdigest()[:16]
        self._memory: dict[str, Array] = {}

    def update(self, interval: Interval, ahead: float) -> tuple[Array, Array]:
        """Return the state `ahead` steps after the readings, and the disturbance a step."""
        if not self._memory or interval.elapsed * self._hours > _FORGET_HOURS:
            self._memory = self._fresh(interval)
            interval = Interval(interval.readings_c, interval.inputs, 0.0, 0.0)
        usual = self._memory["usual_inputs"]
        inputs = np.where(np.isnan(interval.inputs), usual, interval.inputs)
        # Heat is switched, so its recent mean is a better stand-in than its last value.
        weight = np.append(np.full(self._zones, -math.expm1(-interval.covered * self._hours / 3)), (1.0, 1.0))
        self._memory["usual_inputs"] = usual + weight * (inputs - usual)
        return self._update(interval, inputs, ahead)

    def missed_k(self, interval: Interval) -> Array:
        """Before `update`, return each reading less its prediction; NaN unless about a step has passed."""
        if not self._memory or not 0.5 <= interval.covered <= interval.elapsed <= 1.5:
            return np.full(self._zones, np.nan)
        state_c, zones = self._memory["state_c"], self._zones
        inputs = np.where(np.isnan(interval.inputs), self._memory["usual_inputs"], interval.inputs)
        rise_k = self._rise_k(state_c, inputs)[:zones] + self.disturbance_k()
        return np.asarray(interval.readings_c - state_c[:zones] - interval.elapsed * rise_k)

    def disturbance_k(self) -> Array:
        """Return each zone's rise in a step that the model does not explain, as far as it is estimated."""
        return self._memory.get("disturbance_k", np.zeros(self._zones))

    def margins_k(self) -> Array:
        """Return how far inside its band each zone should be held; empty if the method cannot tell."""
        return np.zeros(0)

    def dump(self) -> ObserverMemory | None:
        """Return what `restore` needs, if there has been an update."""
        arrays = {name: tuple(array.ravel().tolist()) for name, array in self._memory.items()}
        return ObserverMemory(digest=self._digest, arrays=arrays) if arrays else None

    def restore(self, memory: ObserverMemory) -> None:
        """Resume, unless the method, the zones or the model have changed."""
        blank = self._fresh(Interval(self._middle_c, np.full(self._zones + 2, np.nan), 0.0, 0.0))
        sizes = {name: len(values) for name, values in memory.arrays.items()}
        if memory.digest == self._digest and sizes == {name: array.size for name, array in blank.items()}:
            self._memory = {
                name: np.reshape(memory.arrays[name], array.shape) for name, array in blank.items()
            }

    def _fresh(self, interval: Interval) -> dict[str, Array]:
        """Start as if the building had long been held at its present temperatures."""
        zones, readings_c = self._zones, interval.readings_c
        zones_c = np.where(np.isnan(readings_c), self._middle_c, readings_c)
        weather = np.where(np.isnan(interval.inputs[zones:]), _USUAL_WEATHER, interval.inputs[zones:])
        leak = np.eye(self._states) - self._a
        # The hidden temperatures have followed the day's weather rather than this moment's sun.
        drive = self._b[:, zones] * weather[0] + self._offset_k - leak[:, :zones] @ zones_c
        holding = np.linalg.lstsq(np.hstack([leak[:, zones:], -self._b[:, :zones]]), drive)[0]
        heat_kw = np.clip(holding[self._states - zones :], 0.0, self._max_heat_kw)
        hidden_c = np.linalg.lstsq(leak[zones:, zones:], (drive + self._b[:, :zones] @ heat_kw)[zones:])[0]
        return {"state_c": np.append(zones_c, hidden_c), "usual_inputs": np.append(heat_kw, weather)}

    def _rise_k(self, state_c: Array, inputs: Array) -> Array:
        """Return the model's change of state over one step."""
        return np.asarray(self._a @ state_c - state_c + self._b @ inputs + self._offset_k)

    @staticmethod
    def _parts(steps: float) -> list[float]:
        """Cut a time into equal parts of about one step at most; each is a linear share of a step."""
        count = math.ceil(steps / 1.05)
        return [steps / count for _ in range(count)]

    @abstractmethod
    def _update(self, interval: Interval, inputs: Array, ahead: float) -> tuple[Array, Array]: ...


class Extrapolation(Observer):
    """The paper's method: a line through the last two readings. Hidden states follow the model."""

    def _fresh(self, interval: Interval) -> dict[str, Array]:
        return {**super()._fresh(interval), "was_read": np.zeros(self._zones)}

    def _update(self, interval: Interval, inputs: Array, ahead: float) -> tuple[Array, Array]:
        zones, state_c = self._zones, self._memory["state_c"]
        previous_c = np.where(self._memory["was_read"] > 0, state_c[:zones], np.nan)
        usual = self._memory["usual_inputs"]
        for steps, held in ((interval.elapsed - interval.covered, usual), (interval.covered, inputs)):
            for part in self._parts(steps):
                state_c[zones:] += part * self._rise_k(state_c, held)[zones:]
        is_read = np.isfinite(interval.readings_c)
        state_c[:zones] = np.where(is_read, interval.readings_c, state_c[:zones])
        self._memory["was_read"] = is_read.astype(float)
        zones_c = extrapolate(previous_c, state_c[:zones], interval.elapsed, ahead)
        return np.append(zones_c, (state_c + ahead * self._rise_k(state_c, inputs))[zones:]), np.zeros(0)


def noises_k(model: BuildingModel) -> tuple[Array, Array, Array]:
    """Return a model's `noise`, or else the defaults for its step: of sensors, states and disturbances."""
    if noise := model.noise:
        return np.array(noise.sensor_k), np.array(noise.state_k), np.array(noise.drift_k)
    zones, hours = model.zone_count, model.step_minutes / 60
    return (
        np.full(zones, SENSOR_NOISE_K),
        np.full(len(model.A), MODEL_NOISE_K * hours**0.5),
        np.full(zones, DRIFT_K_PER_HOUR * hours**1.5),
    )


class Kalman(Observer):
    """A Kalman filter on the model's states and, for each zone, a disturbance that drifts at random."""

    def __init__(self, building: Building, settings: EstimatorSettings) -> None:
        super().__init__(building, settings)
        zones, states, hours = self._zones, self._states, self._hours
        sensor_k, state_k, drift_k = noises_k(building.model)
        if settings.sensor_noise_k is not None:
            sensor_k[:] = settings.sensor_noise_k
        if settings.drift_k_per_hour is not None:
            drift_k[:] = settings.drift_k_per_hour * hours**1.5
        self._sensor_variance = np.maximum(sensor_k, 1e-4) ** 2
        self._step_variance = np.append(state_k, drift_k) ** 2
        self._margin_sigmas = settings.margin_sigmas
        self._input_spread = np.append(self._max_heat_kw / 2, _WEATHER_SPREAD)
        self._transition = np.block(
            [[self._a, np.eye(states, zones)], [np.zeros((zones, states)), np.eye(zones)]]
        )

    def _fresh(self, interval: Interval) -> dict[str, Array]:
        # Zones are unknown until read; hidden states are good to a kelvin, disturbances to a day's drift.
        variance = np.append(np.full(self._zones, 25.0), np.ones(self._states - self._zones))
        variance = np.append(variance, self._step_variance[self._states :] * 24 / self._hours)
        more = {"disturbance_k": np.zeros(self._zones), "covariance": np.diag(variance)}
        return {**super()._fresh(interval), **more}

    def _update(self, interval: Interval, inputs: Array, ahead: float) -> tuple[Array, Array]:
        unseen = np.ones(len(inputs))
        self._predict(interval.elapsed - interval.covered, self._memory["usual_inputs"], unseen)
        self._predict(interval.covered, inputs, np.isnan(interval.inputs).astype(float))
        for zone in np.flatnonzero(np.isfinite(interval.readings_c)).tolist():
            self._correct(zone, float(interval.readings_c[zone]))
        state_c, disturbance_k = self._memory["state_c"], self._disturbance_k()
        return state_c + ahead * (self._rise_k(state_c, inputs) + disturbance_k), disturbance_k

    def margins_k(self) -> Array:
        # The sensor's error counts in full: that of a coarse sensor persists, so no filter averages it out.
        rows = self._transition[: self._zones]
        ahead = ((rows @ self._memory["covariance"]) * rows).sum(axis=1) + self._step_variance[: self._zones]
        margins_k: Array = self._margin_sigmas * np.sqrt(np.abs(ahead) + self._sensor_variance)
        return np.minimum(margins_k, _WIDEST_MARGIN_K)

    def _disturbance_k(self) -> Array:
        return np.append(self._memory["disturbance_k"], np.zeros(self._states - self._zones))

    def _predict(self, steps: float, inputs: Array, unseen: Array) -> None:
        """Advance the estimate. An input that was not measured adds its whole range of doubt."""
        state_c, covariance = self._memory["state_c"], self._memory["covariance"]
        identity = np.eye(len(covariance))
        doubt = np.zeros((len(covariance), len(inputs)))
        for part in self._parts(steps):
            state_c += part * (self._rise_k(state_c, inputs) + self._disturbance_k())
            transition = identity + part * (self._transition - identity)
            covariance = transition @ covariance @ transition.T + np.diag(part * self._step_variance)
            doubt = transition @ doubt
            doubt[: self._states] += part * self._b * self._input_spread * unseen
        self._memory["covariance"] = (covariance + covariance.T) / 2 + doubt @ doubt.T

    def _correct(self, zone: int, reading_c: float) -> None:
        covariance = self._memory["covariance"]
        error_k = reading_c - self._memory["state_c"][zone]
        variance = covariance[zone, zone] + self._sensor_variance[zone]
        # A jump, as from an open window, moves the room itself: it must not wind up the slow states.
        if error_k**2 > _JUMP_SIGMAS**2 * variance:
            covariance[zone, zone] += error_k**2
            variance += error_k**2
        gain = covariance[:, zone] / variance
        self._memory["state_c"] += gain[: self._states] * error_k
        self._memory["disturbance_k"] += gain[self._states :] * error_k
        covariance -= variance * np.outer(gain, gain)
