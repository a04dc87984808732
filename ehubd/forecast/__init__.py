"""Forecasts of weather, electricity prices and uncontrolled heat demand."""

from ehubd.forecast.forecaster import Forecast, Forecaster
from ehubd.forecast.prices import prices_per_kwh

__all__ = ["Forecast", "Forecaster", "prices_per_kwh"]
