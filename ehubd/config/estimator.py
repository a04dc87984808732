"""The site file's `estimator` section."""

from typing import Literal

from ehubd.config.schema import Section


class EstimatorSettings(Section):
    """How readings become the state that a plan starts from."""

    method: Literal["extrapolation", "kalman"] = "extrapolation"
