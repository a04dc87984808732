"""The site file's `estimator` section."""

from typing import Literal

from ehubd.config.schema import NonNegative, Positive, Section


class EstimatorSettings(Section):
    """How readings become the state that a plan starts from.

    The noises tune `kalman`. Those that are left out come from the model file, or else from defaults.
    """

    method: Literal["extrapolation", "kalman"] = "extrapolation"
    sensor_noise_k: Positive | None = None
    """Standard deviation of a room's reading."""
    drift_k_per_hour: NonNegative | None = None
    """By how much a room's unexplained warming, in K/h, typically changes in an hour."""
    review_days: NonNegative = 7
    """How often the daemon tries whether a new fit would predict better. 0: never."""
    margin_sigmas: NonNegative = 1.5
    """Plans stay inside the band by this many standard deviations of the error one step ahead.

    An unbiased estimate held on the band's edge leaves the room below it half the time; 1.5 makes that 7 %.
    """
