"""Measured weather for a simulation, and forecasts of it that err."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from ehubd.config.planning import Control
from ehubd.config.series import SeriesOptions
from ehubd.errors import InputError
from ehubd.model.arrays import Array
from ehubd.timeseries import AMBIENT, IRRADIANCE, Series, read_series
from ehubd_hil.plant import Weather

LONGEST_GAP = timedelta(hours=3)
_PLAUSIBLE = {"ambient_c": (-70, 60, "°C"), "irradiance_w_m2": (-50, 1600, "W/m²")}

# Assumed: standard deviations at long leads, of a forecast that the site's own sensors correct at first.
AMBIENT_ERROR_K = 1.5
IRRADIANCE_ERROR = 0.35
"""As a share of the irradiance."""
ERROR_HOURS = 6.0
"""How long an error takes to fade to 1/e."""


class ForecastErrors:
    """The forecast is off by a wandering amount, of which the part seen so far is corrected."""

    def __init__(self, control: Control, random: np.random.Generator) -> None:
        self._random, self._kept = random, np.exp(-control.step_hours / ERROR_HOURS)
        self._errors = [random.standard_normal(2)]
        for _ in range(control.horizon_steps):
            self._wander()

    def _wander(self) -> None:
        fresh = np.sqrt(1 - self._kept**2) * self._random.standard_normal(2)
        self._errors.append(self._kept * self._errors[-1] + fresh)

    def forecast(self, ambient_c: Sequence[float], irradiance_w_m2: Sequence[float]) -> tuple[Array, Array]:
        """Return the forecast of the true horizon, and move on by a step."""
        seen, *ahead = self._errors
        errors = np.array(ahead) - np.outer(self._kept ** np.arange(1, len(ahead) + 1), seen)
        self._wander()
        del self._errors[0]
        clouded = np.array(irradiance_w_m2) * (1 + IRRADIANCE_ERROR * errors[:, 1])
        return np.array(ambient_c) + AMBIENT_ERROR_K * errors[:, 0], np.clip(clouded, 0, 1500)


def read_weather(
    path: Path,
    options: SeriesOptions | None = None,
    ambient: str | None = None,
    irradiance: str | None = None,
) -> Series:
    """Read ambient temperature and, if the file has it, irradiance. Their headers may be named."""
    return read_series(path, [AMBIENT.named(ambient), IRRADIANCE.named(irradiance)], options)


def weather_between(series: Series, start: datetime, end: datetime, path: Path) -> Weather:
    """Return the weather, or refuse a file with a long gap or an impossible value in the period."""
    if start < series.start - LONGEST_GAP or end > series.end + LONGEST_GAP:
        cause = f"covers {_span(series.start, series.end)}, but the run needs {_span(start, end)}"
        raise InputError(f"{cause}; change --start or --days", file=path)
    middles = series.times + series.step.total_seconds() / 2
    needed = (middles >= start.timestamp()) & (middles <= end.timestamp())
    columns = {"irradiance_w_m2": np.zeros(len(middles))}
    for name, values in series.values.items():
        low, high, unit = _PLAUSIBLE[name]
        for since, until in series.gaps(name):
            if until - since > LONGEST_GAP and since < end and until > start:
                cause = f"has no {name} from {_span(since, until)}; at most 3 hours are bridged"
                raise InputError(f"{cause}, so change --start or --days", file=path)
        good = (values >= low) & (values <= high)
        for row in np.flatnonzero(needed & np.isfinite(values) & ~good)[:1]:
            moment = datetime.fromtimestamp(series.times[row], series.start.tzinfo)
            cause = f"{name} is {values[row]:g} {unit} at {moment:%Y-%m-%d %H:%M} UTC"
            raise InputError(f"{cause}; expected {low} to {high}", file=path)
        if not good.any():
            raise InputError(f"has no usable {name}", file=path)
        columns[name] = np.interp(middles, middles[good], values[good])
    return Weather(middles, **columns)


def _span(start: datetime, end: datetime) -> str:
    return f"{start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} UTC"
