"""What the sensors said since the last cycle, and the state estimated from it."""

from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import AfterValidator, AwareDatetime, Field, create_model

from ehubd.config.schema import Named, Section
from ehubd.devices.buildings.building import BuildingState
from ehubd.devices.buildings.zone import ZONE, ZONE_HEAT
from ehubd.devices.channels import Channel, Place, key_of
from ehubd.devices.hub import HUB_CHANNELS
from ehubd.devices.weather import AMBIENT, IRRADIANCE, WEATHER

Instant = Annotated[AwareDatetime, AfterValidator(lambda time: time.astimezone(UTC))]


class _Observed(Section):
    """The fields of an observation that the estimator and the forecasts take by name."""

    time: Instant
    minutes: float = 0
    ambient_c: float | None = None
    irradiance_w_m2: float | None = None
    tanks_c: Named[float] = Field(default_factory=dict)
    source_c: Named[float] = Field(default_factory=dict)
    demand_kw: Named[float] = Field(default_factory=dict)
    """By hub, the heat that uncontrolled consumers took."""
    load_kw: Named[float] = Field(default_factory=dict)
    pv_kw: Named[float] = Field(default_factory=dict)
    curtailed: Named[float] = Field(default_factory=dict)
    """By hub, the share of the time for which ehubd's limit held the photovoltaics back."""
    zones_c: Named[Named[float]] = Field(default_factory=dict)
    """By building and zone."""
    heat_kw: Named[Named[float]] = Field(default_factory=dict)
    """By building and zone: its share of the building's heat meter, or else valve opening × max_heat_kw."""


if TYPE_CHECKING:
    _AllObserved = _Observed
else:
    _AllObserved = create_model(
        "_AllObserved",
        __base__=_Observed,
        **{c.observed: (Named[float], Field(default_factory=dict)) for c in HUB_CHANNELS if c.observed},
    )

OBSERVED = (AMBIENT, IRRADIANCE, *(c for c in HUB_CHANNELS if c.observed), ZONE, ZONE_HEAT)


class Observation(_AllObserved):
    """One cycle's view of the plant: a field for each channel in OBSERVED, by agent and then by part.

    Whatever has no healthy reading is left out. Temperatures of tanks, zones and sources are as of
    `time`. Powers and weather are means over the `minutes` before it: normally one step, and less,
    down to zero, after a start or a gap.
    """

    @classmethod
    def of(cls, time: datetime, minutes: float, values: Iterable[tuple[Place, float]]) -> Self:
        """Sort values into their channels' fields."""
        fields: dict[str, Any] = {}
        for place, value in values:
            if place.channel in (AMBIENT, IRRADIANCE):
                fields[place.channel.observed] = value
            elif place.part:
                fields.setdefault(place.channel.observed, {}).setdefault(place.agent, {})[place.part] = value
            else:
                fields.setdefault(place.channel.observed, {})[place.agent] = value
        return cls(time=time, minutes=minutes, **fields)

    def by_key(self, channel: Channel) -> dict[str, float]:
        """Return one channel's values."""
        held = getattr(self, channel.observed)
        if not isinstance(held, Mapping):
            return {} if held is None else {key_of(WEATHER, channel.role): held}
        return {
            key_of(agent, channel.role, part): value
            for agent, parts in held.items()
            for part, value in (parts.items() if isinstance(parts, Mapping) else [("", parts)])
        }


class State(Section):
    """Every tank and building of a site at the moment of actuation."""

    time: Instant
    tanks_c: Named[float]
    buildings: Named[BuildingState]
