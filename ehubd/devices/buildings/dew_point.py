"""The guard that keeps a building's cooled floors and ceilings dry."""

import math
from collections.abc import Mapping
from typing import Annotated

from pydantic import Field

from ehubd.config.points import PositionPoint, ThermometerPoint
from ehubd.config.schema import NonNegative, Positive, Section
from ehubd.devices.channels import Channel, Sensor, key_of, sensor

DEW_POINT = Channel(
    "dew_point", "dew point", "degC", metric="dew_point_celsius", meaning="A building's measured dew point."
)
HUMIDITY = Channel(
    "humidity",
    "humidity",
    "percent",
    metric="humidity_ratio",
    meaning="A building's measured relative humidity, from 0 to 1.",
)

LEAST_HUMIDITY_PERCENT = 10
"""A dead sensor reads less than this, and no room in summer does."""
TRUSTED_SECONDS = 1800
RISE_K_PER_HOUR = 4.0
"""A reading that has stood still for longer may be stuck, and hide a dew point that rises this fast."""
DRY_SURFACE_C = 23.0
"""Surfaces this warm stay dry in the muggiest air of a temperate climate."""


def dew_point_c(air_c: float, humidity_percent: float) -> float:
    """Return the dew point by the Magnus formula, with Sonntag's constants for water."""
    gamma = math.log(humidity_percent / 100) + 17.62 * air_c / (243.12 + air_c)
    return 243.12 * gamma / (17.62 - gamma)


class DewPoint(Section):
    """It needs one of the two points, in the building's dampest room."""

    sensor: ThermometerPoint | None = None
    """The dew point itself."""
    humidity: PositionPoint | None = None
    """Relative humidity. It is taken to hold for the warmest room, which gives the highest dew point."""
    margin_k: Annotated[NonNegative, Field(le=10)] = 2
    """Surfaces stay this far above the dew point."""
    surface_k: Annotated[Positive, Field(le=20)] = 7
    """How much colder than its room a surface becomes with its valve open and the coldest water."""

    def sensors(self, building: str) -> list[Sensor]:
        return [sensor(building, DEW_POINT, self.sensor), sensor(building, HUMIDITY, self.humidity)]

    def read_c(self, building: str, readings: Mapping[str, float], warmest_c: float | None) -> float | None:
        """Return the highest dew point that the readings give, if they give one."""
        found_c = [readings[key]] if (key := key_of(building, DEW_POINT.role)) in readings else []
        percent = readings.get(key_of(building, HUMIDITY.role), 0)
        if percent >= LEAST_HUMIDITY_PERCENT and warmest_c is not None:
            found_c.append(dew_point_c(warmest_c, percent))
        return max(found_c, default=None)

    def feared_c(self, dew_c: float, still_seconds: float) -> float:
        """Return the dew point to guard against, given for how long its reading has not changed."""
        risen_c = dew_c + RISE_K_PER_HOUR * (still_seconds - TRUSTED_SECONDS) / 3600
        return max(dew_c, min(risen_c, DRY_SURFACE_C - self.margin_k))

    def safe_share(self, room_c: float, dew_c: float) -> float:
        """Return the share of its full cold that a surface can take and stay dry."""
        return min(max((room_c - dew_c - self.margin_k) / self.surface_k, 0.0), 1.0)
