"""The site file's `estimator` section."""

from typing import Literal

from ehubd.config.schema import NonNegative, Positive, Section


class EstimatorSettings(Section):
    """How readings become the state that a plan starts from.

    The other keys tune `kalman`. Left out, they come from the model file, or else from defaults.
    """

    method: Literal["extrapolation", "kalman"] = "extrapolation"
    sensor_noise_k: Positive | None = None
    """Standard deviation of a room's reading."""
    drift_k_per_hour: NonNegative | None = None
    """By how much a room's unexplained warming, in K/h, typically changes in an hour."""
