"""From readings to states, and from recorded data to building models."""

from ehubd.estimation.estimator import Estimator, make_estimator

__all__ = ["Estimator", "make_estimator"]
