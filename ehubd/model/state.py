"""What the sensors said since the last cycle, and the state estimated from it."""

from datetime import UTC
from typing import Annotated

from pydantic import AfterValidator, AwareDatetime, Field

from ehubd.config.schema import Named, NonNegative, Section

Instant = Annotated[AwareDatetime, AfterValidator(lambda time: time.astimezone(UTC))]


class Observation(Section):
    """One cycle's view of the plant. Whatever has no healthy reading is left out.

    Temperatures of tanks, zones and sources are as of `time`. Powers and weather are means over
    the `minutes` before it: normally one step, and less, down to zero, after a start or a gap.
    """

    time: Instant
    minutes: float = 0
    ambient_c: float | None = None
    irradiance_w_m2: float | None = None
    tanks_c: Named[float] = Field(default_factory=dict)
    source_c: Named[float] = Field(default_factory=dict)
    demand_kw: Named[float] = Field(default_factory=dict)
    """By hub, the heat that uncontrolled consumers took."""
    heat_pump_kw: Named[float] = Field(default_factory=dict)
    """By hub, electric."""
    boiler_kw: Named[float] = Field(default_factory=dict)
    zones_c: Named[Named[float]] = Field(default_factory=dict)
    """By building and zone."""
    heat_kw: Named[Named[float]] = Field(default_factory=dict)
    """By building and zone: its share of the building's heat meter, or else valve opening × max_heat_kw."""


class BuildingState(Section):
    """A building's state, in the terms of its model."""

    zones_c: Named[float]
    hidden_c: tuple[float, ...] = ()
    """In the model's order. If empty, they are taken to have settled."""
    disturbance_k: tuple[float, ...] = ()
    """An estimated rise a step for each state, zones first, added like the model's offset_k. Empty: none."""
    margin_k: Named[NonNegative] = Field(default_factory=dict)
    """By zone, how far inside its band a plan aims, for the doubt about its temperature."""


class State(Section):
    """Every tank and building of a site at the moment of actuation."""

    time: Instant
    tanks_c: Named[float]
    buildings: Named[BuildingState]
