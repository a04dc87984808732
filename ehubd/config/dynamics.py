"""A building's linear model, as written in a site file or in a model file of its own."""

from pathlib import Path
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, model_validator

from ehubd.config.documents import load_yaml
from ehubd.config.schema import Invalid, Name, NonNegative, Number, Positive, Section, Version1

MAX_STATES = 300

Matrix = Annotated[tuple[tuple[Number, ...], ...], Field(min_length=1, max_length=MAX_STATES)]


class Noise(Section):
    """Standard deviations for the Kalman estimator, as `ehubd identify` finds them."""

    sensor_k: tuple[Positive, ...]
    """For each zone, the error of a reading."""
    state_k: tuple[NonNegative, ...]
    """For each state, the model's error over one step."""
    drift_k: tuple[NonNegative, ...]
    """For each zone, the change over one step of its disturbance, itself a rise a step."""


class BuildingModel(Section):
    """next = A·state + B·heat_kw + E·[ambient_c, irradiance_w_m2] + offset_k.

    The state is the zone temperatures, then the hidden temperatures (such as floor slabs), in °C.
    B has one column a zone.
    """

    version: Version1 = 1
    step_minutes: Positive
    zones: tuple[Name, ...] = ()
    """Optional names of the zones. If they are the site's names, their order need not be the site's."""
    hidden: tuple[Name, ...] = ()
    A: Matrix
    B: Matrix
    E: Matrix
    offset_k: tuple[Number, ...] = ()
    """A constant rise a step for each state, such as from occupants. Empty means none."""
    noise: Noise | None = None

    @property
    def zone_count(self) -> int:
        return len(self.zones) or len(self.A) - len(self.hidden)

    @model_validator(mode="after")
    def _shapes(self) -> Self:
        states = self.zone_count + len(self.hidden)
        for key, columns in (("A", states), ("B", self.zone_count), ("E", 2)):
            matrix = getattr(self, key)
            if len(matrix) != states:
                raise Invalid(f"has {len(matrix)} rows, but the model has {states} states", key)
            for index, row in enumerate(matrix):
                if len(row) != columns:
                    shape = f"{key} must be {states} × {columns}"
                    raise Invalid(f"has {len(row)} values, but the shape of {shape}", key, index)
        if len(self.offset_k) not in (0, states):
            raise Invalid(f"has {len(self.offset_k)} values, but the model has {states} states", "offset_k")
        for key, count in (("sensor_k", self.zone_count), ("state_k", states), ("drift_k", self.zone_count)):
            if self.noise and (given := len(getattr(self.noise, key))) != count:
                raise Invalid(f"has {given} values, but the model needs {count}", "noise", key)
        if len(set(self.zones)) < len(self.zones):
            raise Invalid("names a zone twice", "zones")
        if (radius := np.abs(np.linalg.eigvals(self.A)).max()) > 1 + 1e-6:
            raise Invalid(f"is unstable: its largest eigenvalue is {radius:.4f}, and may be at most 1", "A")
        return self

    def settled_hidden_c(self, zones_c: ArrayLike, ambient_c: float) -> NDArray[np.float64]:
        """Return the hidden temperatures that steady zone temperatures lead to, with no heat or sun."""
        zones, a = self.zone_count, np.array(self.A)
        drive = a[zones:, :zones] @ np.asarray(zones_c, float) + np.array(self.E)[zones:, 0] * ambient_c
        if self.offset_k:
            drive += self.offset_k[zones:]
        return np.asarray(np.linalg.lstsq(np.eye(len(drive)) - a[zones:, zones:], drive)[0], float)

    def stored_kwh_per_k(self) -> NDArray[np.float64]:
        """Return, for each state, the heat that a kelvin more of it saves if the zones are held as before."""
        hidden = len(self.hidden)
        return np.asarray(np.linalg.pinv(self._holding())[hidden:].sum(axis=0) * self.step_minutes / 60)

    def settled_rise_k(self) -> NDArray[np.float64]:
        """Return (states, zones): how far each state is higher once heat holds one zone a kelvin higher."""
        zones, hidden = self.zone_count, len(self.hidden)
        lost = (np.eye(len(self.A)) - self.A)[:, :zones]
        return np.vstack([np.eye(zones), (np.linalg.pinv(self._holding()) @ lost)[:hidden]])

    def _holding(self) -> NDArray[np.float64]:
        """Return the rise of each state a step, for a kelvin of each hidden state and a kW to each zone."""
        return np.hstack([(self.A - np.eye(len(self.A)))[:, self.zone_count :], self.B])

    def in_order(self, zones: list[str]) -> Self:
        """Return the model with its zones, which must be these, in this order."""
        columns = [self.zones.index(zone) for zone in zones]
        rows = columns + list(range(len(zones), len(self.A)))
        noise = self.noise and Noise(
            sensor_k=tuple(self.noise.sensor_k[j] for j in columns),
            state_k=tuple(self.noise.state_k[i] for i in rows),
            drift_k=tuple(self.noise.drift_k[j] for j in columns),
        )
        return self.model_copy(
            update={
                "noise": noise,
                "zones": tuple(zones),
                "A": tuple(tuple(self.A[i][j] for j in rows) for i in rows),
                "B": tuple(tuple(self.B[i][j] for j in columns) for i in rows),
                "E": tuple(self.E[i] for i in rows),
                "offset_k": tuple(self.offset_k[i] for i in rows) if self.offset_k else (),
            }
        )


def load_model(path: Path) -> BuildingModel:
    """Read a model file."""
    return load_yaml(BuildingModel, path)
