"""A building in the site file: its zones, its model and the hubs that supply it."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from ehubd.config.dynamics import BuildingModel, load_model
from ehubd.config.hubs import HARD_LIMIT_K
from ehubd.config.points import PercentValve, PowerPoint, ThermometerPoint, Valve, listed
from ehubd.config.schema import Celsius, Invalid, Name, Named, NonNegative, Section
from ehubd.config.windows import Window
from ehubd.errors import InputError


class ComfortPeriod(Window):
    """A period in which a zone has another band."""

    min_c: Celsius | None = None
    max_c: Celsius | None = None


class Zone(Section):
    """A room, or any part of a building with one temperature and one heat input."""

    max_heat_kw: NonNegative
    min_heat_kw: NonNegative = 0
    """If above zero, the zone takes either no heat in a step or at least this."""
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


class Building(Section):
    """One consumer agent."""

    supplied_by: Annotated[tuple[Name, ...], BeforeValidator(listed), Field(min_length=1)]
    supply_valves: Named[PercentValve] = Field(default_factory=dict)
    """By hub, the share of the building's heat to take from it. Without them the plant decides."""
    heat_meter: PowerPoint | None = None
    zones: Annotated[Named[Zone], Field(min_length=1)]
    model: BuildingModel

    @field_validator("model", mode="before")
    @classmethod
    def _from_file(cls, model: Any, info: ValidationInfo) -> Any:
        path = model["file"] if isinstance(model, dict) and set(model) == {"file"} else model
        if not isinstance(path, str):
            return model
        try:
            return load_model((info.context or {}).get("folder", Path()) / path)
        except InputError as error:
            raise ValueError(str(error)) from None

    @field_validator("model")
    @classmethod
    def _fits_zones(cls, model: BuildingModel, info: ValidationInfo) -> BuildingModel:
        zones = list(info.data.get("zones", ()))
        if zones and model.zone_count != len(zones):
            cause = f"has the shape for {model.zone_count} zones, but the building has {len(zones)}"
            raise Invalid(cause, "A")
        if not set(model.zones) & set(zones):
            return model
        if missing := [zone for zone in zones if zone not in model.zones]:
            raise Invalid(f"names some of the building's zones but not {missing[0]!r}", "zones")
        return model.in_order(zones)

    @model_validator(mode="after")
    def _links(self) -> Self:
        for index, hub in enumerate(self.supplied_by):
            if hub in self.supplied_by[:index]:
                raise Invalid(f"names {hub!r} twice", "supplied_by", index)
        if self.supply_valves and set(self.supply_valves) != set(self.supplied_by):
            raise Invalid("needs one valve for each hub in supplied_by, and no other", "supply_valves")
        return self
