"""The grey box: an RC model of heat capacities and conductances, and its exact discrete form.

Every capacity, conductance and share is positive by construction, and every zone leaks to ambient.
So any choice of parameters gives a stable model in which heat and sun can only warm.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import expm

from ehubd.config.dynamics import BuildingModel, Noise
from ehubd.model.arrays import Array

# name: (typical value, spread of its logarithm). Conductances are multiples of the zone's nominal
# heat loss in kW/K, and capacities are that loss times hours, so the table suits any size of zone.
_PRIORS = {
    "zone": {
        "capacity": (20.0, 1.5),
        "loss": (1.0, 0.7),
        "sun": (0.02, 1.5),  # K of ambient that 1 W/m² is worth
        "noise": (1.0, 1.5),  # noises are per √h, relative to the sensor's
        "drift": (0.05, 1.5),
    },
    "emitter": {
        "emitter capacity": (10.0, 1.5),
        "emitter hours": (2.0, 1.2),
        "emitter bypass": (0.1, 1.5),  # heat that reaches the air at once, over heat that does not
        "emitter sun": (0.01, 1.5),
        "emitter noise": (1.0, 1.5),
    },
    "mass": {
        "mass capacity": (60.0, 1.5),
        "mass hours": (15.0, 1.2),
        "mass loss": (0.2, 1.5),
        "mass sun": (0.01, 1.5),
        "mass noise": (0.5, 1.5),
    },
}
_GAINS_SPREAD_K = 4.0
"""Steady gains from people and appliances, in kelvin of ambient. The only parameter with a sign."""
_WALL_PRIOR = (0.1, 1.5)
_LEAST_DRIFT = 0.01
"""Keeps the disturbance alive, so that the estimator removes an offset that appears only later."""

Key = tuple[int, str] | tuple[int, int]
"""A zone and a parameter's name, or the two zones on either side of a wall."""


@dataclass(frozen=True)
class ZoneShape:
    """What is fixed about a zone before its parameters are fitted."""

    name: str
    hidden: tuple[str, ...]
    loss_kw_per_k: float
    sunny: bool
    sensor_k: float = 1.0


@dataclass(frozen=True)
class Systems:
    """A batch of discrete models. Inputs are each zone's heat, ambient, irradiance and a constant 1."""

    a: Array
    b: Array
    noise_k: Array
    """Standard deviation a step of each state, then of each zone's disturbance."""
    sensor_k: Array


@dataclass(frozen=True)
class RcModel:
    """Maps parameters, each in units of its prior's spread from its typical value, to models."""

    zones: tuple[ZoneShape, ...]
    walls: tuple[tuple[int, int], ...] = ()

    @cached_property
    def keys(self) -> list[Key]:
        """What each parameter stands for."""
        keys: list[Key] = []
        for index, zone in enumerate(self.zones):
            names = ["gains", *(name for part in ("zone", *zone.hidden) for name in _PRIORS[part])]
            keys += [(index, name) for name in names if zone.sunny or not name.endswith("sun")]
        return [*keys, *self.walls]

    @cached_property
    def hidden(self) -> list[tuple[int, str]]:
        """The zone and the kind of each hidden state."""
        return [(index, part) for index, zone in enumerate(self.zones) for part in zone.hidden]

    def systems(self, parameters: Array, hours: float) -> Systems:
        """Return the model over a step for each row of parameters."""
        value, zones = self._values(parameters), len(self.zones)
        states = zones + len(self.hidden)
        flows, capacities = self._flows(value, len(parameters))
        rates = np.zeros((len(parameters), flows.shape[2], flows.shape[2]))
        rates[:, :states] = flows / capacities[..., None]
        step = expm(rates * hours)
        sensor_k = np.array([zone.sensor_k for zone in self.zones])
        noise_k = [
            *(value[zone, "noise"] * sensor_k[zone] for zone in range(zones)),
            *(value[zone, f"{part} noise"] * sensor_k[zone] for zone, part in self.hidden),
            *((value[zone, "drift"] + _LEAST_DRIFT) * sensor_k[zone] * hours for zone in range(zones)),
        ]
        a, b = step[:, :states, :states], step[:, :states, states:]
        return Systems(a, b, np.column_stack(noise_k) * hours**0.5, sensor_k)

    def model(self, parameters: Array, step_minutes: float) -> BuildingModel:
        """Return one set of parameters as a model file's content, for any length of step."""
        systems, zones = self.systems(parameters[None], step_minutes / 60), len(self.zones)
        a, b, noise_k = systems.a[0], systems.b[0], systems.noise_k[0]
        return BuildingModel(
            version=1,
            step_minutes=step_minutes,
            zones=tuple(zone.name for zone in self.zones),
            hidden=tuple(f"{self.zones[zone].name[:190]} {part}" for zone, part in self.hidden),
            A=tuple(_rounded(row, 10) for row in a),
            B=tuple(_rounded(row) for row in b[:, :zones]),
            E=tuple(_rounded(row, 10) for row in b[:, zones:-1]),
            offset_k=_rounded(b[:, -1]),
            noise=Noise(
                sensor_k=_rounded(systems.sensor_k, 3),
                state_k=_rounded(noise_k[: len(a)], 3),
                drift_k=_rounded(noise_k[len(a) :], 3),
            ),
        )

    def _values(self, parameters: Array) -> dict[Key, Array]:
        priors = {name: prior for part in _PRIORS.values() for name, prior in part.items()}
        values: dict[Key, Array] = {}
        for key, column in zip(self.keys, parameters.T, strict=True):
            if key[1] == "gains":
                # The far tail is for inner rooms, which their neighbours hold warm whatever the weather.
                beyond = column - np.clip(column, -3.0, 3.0)
                values[key] = _GAINS_SPREAD_K * (column + 4 * beyond**3)
            else:
                typical, spread = priors[key[1]] if isinstance(key[1], str) else _WALL_PRIOR
                values[key] = typical * np.exp(spread * column)
        return values

    def _flows(self, value: dict[Key, Array], batch: int) -> tuple[Array, Array]:
        """Return the kW into each state for a unit of each state and input, and capacities in kWh/K."""
        zones = len(self.zones)
        states = zones + len(self.hidden)
        ambient, sun, constant = range(states + zones, states + zones + 3)
        flows, capacities = np.zeros((batch, states, constant + 1)), np.zeros((batch, states))
        nominal = [zone.loss_kw_per_k for zone in self.zones]

        def join(node: int, other: int, kw_per_k: Array) -> None:
            for one, two in ((node, other), (other, node)):
                if one < states:
                    flows[:, one, one] -= kw_per_k
                    flows[:, one, two] += kw_per_k

        for zone in range(zones):
            capacities[:, zone] = nominal[zone] * value[zone, "capacity"]
            join(zone, ambient, nominal[zone] * value[zone, "loss"])
            flows[:, zone, states + zone] = 1.0
            flows[:, zone, sun] = nominal[zone] * value.get((zone, "sun"), 0.0)
            flows[:, zone, constant] = nominal[zone] * value[zone, "gains"]
        for node, (zone, part) in enumerate(self.hidden, zones):
            capacities[:, node] = nominal[zone] * value[zone, f"{part} capacity"]
            join(node, zone, capacities[:, node] / value[zone, f"{part} hours"])
            flows[:, node, sun] = nominal[zone] * value.get((zone, f"{part} sun"), 0.0)
            if part == "mass":
                join(node, ambient, nominal[zone] * value[zone, "mass loss"])
            else:
                flows[:, node, states + zone] = 1 / (1 + value[zone, "emitter bypass"])
                flows[:, zone, states + zone] -= flows[:, node, states + zone]
        for one, two in self.walls:
            join(one, two, (nominal[one] * nominal[two]) ** 0.5 * value[one, two])
        return flows, capacities


def _rounded(values: Array, digits: int = 6) -> tuple[float, ...]:
    return tuple(float(f"{value:.{digits}g}") if abs(value) > 1e-12 else 0.0 for value in values)
