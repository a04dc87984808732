"""Turn each cycle's observation into the state at the moment of actuation."""

import math
from collections.abc import Mapping
from datetime import datetime
from typing import Any

import numpy as np
from pydantic import Field, ValidationError

from ehubd.config.schema import Named, NonNegative, Number, Section
from ehubd.devices.buildings.building import BuildingState
from ehubd.errors import InputError
from ehubd.estimation.drift import Drift
from ehubd.estimation.margins import FIRST_ERROR_K, margins_k, updated_errors_k
from ehubd.estimation.observers import Extrapolation, Interval, Kalman, Observer, ObserverMemory, extrapolate
from ehubd.model.arrays import Array
from ehubd.model.state import Instant, Observation, State
from ehubd.model.status import PredictionError
from ehubd.site import Site

VERSION = 1
_COLDEST_C, _HOTTEST_C = -90.0, 200.0


class _Memory(Section):
    """All that an estimator carries from one cycle to the next."""

    version: int = VERSION
    time: Instant | None = None
    tanks_c: Named[Number] = Field(default_factory=dict)
    """The last value of each tank that heats, by subject, however old."""
    tanks_read: tuple[str, ...] = ()
    """The tanks that had a reading at `time`."""
    buildings: Named[ObserverMemory] = Field(default_factory=dict)
    errors_k: Named[Named[NonNegative]] = Field(default_factory=dict)
    """Under `cost`, each zone's root mean square prediction error."""


class Estimator:
    """Estimates every tank and building of a site. Tanks are always extrapolated."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._memory = _Memory()
        self._errors_k: dict[str, Mapping[str, float]] = {}
        kind = Kalman if site.estimator.method == "kalman" else Extrapolation
        self._observers: dict[str, Observer] = {
            name: kind(building, site.estimator) for name, building in site.buildings.items()
        }
        self._drifts = {
            name: Drift(list(building.zones), site.control.step_hours)
            for name, building in site.buildings.items()
        }
        self.prediction_errors: dict[str, dict[str, PredictionError]] = {}
        """By building and zone, since this estimator was made."""

    def update(self, observation: Observation, at: datetime) -> State:
        """Take in an observation, and return the state at `at`, which normally is a little later."""
        step = self._site.control.step
        covered = max(0.0, observation.minutes / self._site.control.step_minutes)
        elapsed = math.inf if self._memory.time is None else (observation.time - self._memory.time) / step
        if elapsed < 0:  # the clock was set back, so only the observation knows how long it took
            elapsed = covered or 1.0
        ahead = min(max((at - observation.time) / step, 0.0), 1.0)
        buildings = {
            name: self._building(name, observation, elapsed, min(covered, elapsed), ahead)
            for name in self._observers
        }
        self.prediction_errors = {name: drift.errors() for name, drift in self._drifts.items()}
        return State(time=at, tanks_c=self._tanks(observation, elapsed, ahead), buildings=buildings)

    def dump(self) -> dict[str, Any]:
        """Return the estimator's memory as plain JSON data."""
        buildings = {name: kept for name, observer in self._observers.items() if (kept := observer.dump())}
        memory = _Memory(**{**dict(self._memory), "buildings": buildings, "errors_k": self._errors_k})
        return memory.model_dump(mode="json", exclude=None if self._errors_k else {"errors_k"})

    def restore(self, document: Mapping[str, Any]) -> None:
        """Resume from `dump`. What is damaged or no longer fits the site starts afresh.

        Raises InputError, and changes nothing, if a newer release wrote the document.
        """
        if isinstance(version := document.get("version"), int) and version > VERSION:
            raise InputError(
                f"the saved estimator has format version {version}; this release reads {VERSION}"
            )
        try:
            self._memory = _Memory.model_validate(document)
        except ValidationError:
            return
        self._errors_k = {
            name: kept for name, kept in self._memory.errors_k.items() if name in self._observers
        }
        for name, observer in self._observers.items():
            if name in self._memory.buildings:
                observer.restore(self._memory.buildings[name])

    def _tanks(self, observation: Observation, elapsed: float, ahead: float) -> dict[str, float]:
        latest, estimates, read = {}, {}, []
        tanks = ((hub, tank) for hub, one in self._site.hubs.items() for tank in one.tanks if not tank.COOLS)
        for hub, tank in tanks:
            name, tank_c = tank.subject(hub), observation.of_device(hub, tank)
            last_c = self._memory.tanks_c.get(name, tank.middle_c)
            latest[name] = _bounded(last_c if tank_c is None else tank_c)
            if tank_c is not None:
                read.append(name)
            previous_c = last_c if name in self._memory.tanks_read else math.nan
            estimates[name] = _bounded(float(extrapolate(previous_c, latest[name], elapsed, ahead)))
        self._memory = _Memory(time=observation.time, tanks_c=latest, tanks_read=tuple(read))
        return estimates

    def _building(
        self, name: str, observation: Observation, elapsed: float, covered: float, ahead: float
    ) -> BuildingState:
        zones = list(self._site.buildings[name].zones)
        readings_c = np.array([observation.zones_c.get(name, {}).get(zone, np.nan) for zone in zones])
        heat_kw = [observation.heat_kw.get(name, {}).get(zone) for zone in zones]
        inputs = np.array([*heat_kw, observation.ambient_c, observation.irradiance_w_m2], dtype=float)
        interval = Interval(np.clip(readings_c, _COLDEST_C, _HOTTEST_C), inputs, elapsed, covered)
        observer = self._observers[name]
        missed_k = observer.missed_k(interval)
        self._drifts[name].add(missed_k, observer.disturbance_k())
        measured_k = None if self._site.control.as_published else self._measured_margins_k(name, missed_k)
        state_c, disturbance_k = observer.update(interval, ahead)
        margin_k = observer.margins_k() if measured_k is None else measured_k
        bounded = [_bounded(value) for value in state_c.tolist()]
        return BuildingState(
            zones_c=dict(zip(zones, bounded, strict=False)),
            hidden_c=tuple(bounded[len(zones) :]),
            disturbance_k=tuple(disturbance_k.tolist()),
            margin_k=dict(zip(zones, margin_k.tolist(), strict=False)),
        )

    def _measured_margins_k(self, name: str, missed_k: Array) -> Array:
        zones, known = self._site.buildings[name].zones, self._errors_k.get(name, {})
        errors_k = np.array([known.get(zone, FIRST_ERROR_K) for zone in zones])
        errors_k = updated_errors_k(errors_k, missed_k, self._site.control.step_hours)
        self._errors_k[name] = dict(zip(zones, errors_k.tolist(), strict=True))
        return margins_k(errors_k, self._site.estimator.margin_sigmas)


def make_estimator(site: Site) -> Estimator:
    """Return the estimator that the site file asks for."""
    return Estimator(site)


def _bounded(value_c: float) -> float:
    return min(max(value_c, _COLDEST_C), _HOTTEST_C)
