"""A zone of a building, with its comfort band."""

from datetime import datetime
from typing import Self

import numpy as np
from pydantic import model_validator

from ehubd.config.actuators import PercentValve, Valve
from ehubd.config.points import ThermometerPoint
from ehubd.config.schema import Celsius, Invalid, NonNegative, Section
from ehubd.config.windows import Window
from ehubd.devices.base import HARD_LIMIT_K
from ehubd.devices.channels import Channel
from ehubd.statement import Bus, Floats, Input, Switch, Weights

ZONE = Channel(
    "zone",
    "room",
    "degC",
    site_key="zones.{}.sensor",
    observed=True,
    planned="zones_c",
    column="/temperature_c",
    metric="zone_temperature_celsius",
    meaning="A zone's measured temperature.",
)
ZONE_HEAT = Channel(
    "zone",
    "room heat",
    "kW",
    site_key="zones.{}.valve",
    observed=True,
    averaged=True,
    planned="zones_kw",
    column="/heat_kw",
)
HEAT: Bus = "heat"
"""The one bus of a building."""


class ComfortPeriod(Window):
    """A period in which a zone has another band."""

    min_c: Celsius | None = None
    max_c: Celsius | None = None


class Zone(Section):
    """A room, or any part of a building with one temperature and one heat input."""

    max_heat_kw: NonNegative
    min_heat_kw: NonNegative = 0
    """If above zero, the zone takes either no heat in a step or at least this."""
    max_cold_kw: NonNegative = 0
    """What its open valve takes away while its hub cools."""
    radiant: bool = True
    """It takes that cold through a floor, wall or ceiling, which must stay above the dew point."""
    min_c: Celsius
    max_c: Celsius
    schedule: tuple[ComfortPeriod, ...] = ()
    """The first period that holds a time sets the band at that time."""
    hard_min_c: Celsius | None = None
    hard_max_c: Celsius | None = None
    sensor: ThermometerPoint | None = None
    valve: Valve | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        self.require_order("min_heat_kw", "max_heat_kw")
        for low, high in (("min_c", "max_c"), ("hard_min_c", "min_c"), ("max_c", "hard_max_c")):
            self.require_order(low, high)
        if self.max_cold_kw and not isinstance(self.valve, PercentValve | None):
            raise Invalid("must be percent for a zone that takes cold", "valve", "type")
        hard_min_c, hard_max_c = self.hard_limits_c
        for index, period in enumerate(self.schedule):
            min_c, max_c = self._band_in(period)
            if min_c > max_c:
                raise Invalid(f"min_c ({min_c:g}) is above max_c ({max_c:g})", "schedule", index)
            if min_c < hard_min_c or max_c > hard_max_c:
                raise Invalid("reaches beyond hard_min_c or hard_max_c", "schedule", index)
        return self

    def _band_in(self, period: ComfortPeriod) -> tuple[float, float]:
        return (
            self.min_c if period.min_c is None else period.min_c,
            self.max_c if period.max_c is None else period.max_c,
        )

    def band_c(self, local: datetime) -> tuple[float, float]:
        """Return the comfort band at a time in the site's zone."""
        for period in self.schedule:
            if period.contains(local):
                return self._band_in(period)
        return self.min_c, self.max_c

    @property
    def hard_limits_c(self) -> tuple[float, float]:
        lows, highs = zip((self.min_c, self.max_c), *map(self._band_in, self.schedule), strict=True)
        return (
            min(lows) - HARD_LIMIT_K if self.hard_min_c is None else self.hard_min_c,
            max(highs) + HARD_LIMIT_K if self.hard_max_c is None else self.hard_max_c,
        )

    @property
    def needs_dew_point(self) -> bool:
        return self.radiant and self.max_cold_kw > 0

    def cold_input(self, uncontrolled_kw: float | None, safe_shares: Floats, weights: Weights) -> Input:
        """State its cold for the planner, up to each step's share of its full cold."""
        one, costs = np.ones(weights.steps), weights.zone_heat(self.max_cold_kw)
        if uncontrolled_kw is not None:
            return Input(uncontrolled_kw * one, *costs, {HEAT: -one}, lower=uncontrolled_kw)
        return Input(safe_shares * self.max_cold_kw, *costs, {HEAT: -one})

    def heat_input(self, uncontrolled_kw: float | None, weights: Weights) -> Input:
        """State its heat for the planner: free, or fixed while the PLC controls it."""
        one, costs = np.ones(weights.steps), weights.zone_heat(self.max_heat_kw)
        if uncontrolled_kw is not None:
            return Input(uncontrolled_kw * one, *costs, {HEAT: -one}, lower=uncontrolled_kw)
        switch = Switch(self.min_heat_kw) if self.min_heat_kw else None
        return Input(self.max_heat_kw * one, *costs, {HEAT: -one}, switch)
