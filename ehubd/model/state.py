"""What the sensors said since the last cycle, and the state estimated from it."""

from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from typing import Annotated, Any, Self

from pydantic import AfterValidator, AwareDatetime, Field

from ehubd.config.schema import Named, Section
from ehubd.devices.base import HubDevice
from ehubd.devices.buildings.building import BuildingState
from ehubd.devices.buildings.zone import ZONE, ZONE_HEAT
from ehubd.devices.channels import Channel, Place, key_of
from ehubd.devices.hub import HUB_CHANNELS
from ehubd.devices.version1 import ObservationByDevice
from ehubd.devices.weather import AMBIENT, IRRADIANCE, WEATHER

Instant = Annotated[AwareDatetime, AfterValidator(lambda time: time.astimezone(UTC))]

OBSERVED = (AMBIENT, IRRADIANCE, *(channel for channel in HUB_CHANNELS if channel.observed), ZONE, ZONE_HEAT)
_OF_WEATHER = {AMBIENT: "ambient_c", IRRADIANCE: "irradiance_w_m2"}
_OF_ZONES = {ZONE: "zones_c", ZONE_HEAT: "heat_kw"}


class Observation(ObservationByDevice):
    """One cycle's view of the plant: the channels in OBSERVED.

    Whatever has no healthy reading is left out. Temperatures of tanks, zones and sources are as of
    `time`. Powers and weather are means over the `minutes` before it: normally one step, and less,
    down to zero, after a start or a gap.
    """

    time: Instant
    minutes: float = 0
    ambient_c: float | None = None
    irradiance_w_m2: float | None = None
    zones_c: Named[Named[float]] = Field(default_factory=dict)
    """By building and zone."""
    heat_kw: Named[Named[float]] = Field(default_factory=dict)
    """By building and zone: its share of the building's heat meter, or else valve opening × max_heat_kw."""

    @classmethod
    def of(cls, time: datetime, minutes: float, values: Iterable[tuple[Place, float]]) -> Self:
        """Sort values into their channels' fields."""
        fields: dict[str, Any] = {}
        for place, value in values:
            if place.channel in _OF_WEATHER:
                fields[_OF_WEATHER[place.channel]] = value
            elif place.channel in _OF_ZONES:
                fields.setdefault(_OF_ZONES[place.channel], {}).setdefault(place.agent, {})[place.part] = (
                    value
                )
            else:
                fields.setdefault("devices", {}).setdefault(place.role, {})[place.key] = value
        return cls(time=time, minutes=minutes, **fields)

    def by_key(self, channel: Channel) -> Mapping[str, float]:
        """Return one channel's values."""
        if channel in _OF_WEATHER:
            value = getattr(self, _OF_WEATHER[channel])
            return {} if value is None else {key_of(WEATHER, channel.role): value}
        if channel in _OF_ZONES:
            return {
                key_of(building, channel.role, zone): value
                for building, zones in getattr(self, _OF_ZONES[channel]).items()
                for zone, value in zones.items()
            }
        return self.devices.get(channel.role, {})

    def of_device(self, hub: str, device: HubDevice) -> float | None:
        """Return the value of a device's own channel."""
        return self.by_key(device.channel).get(device.key(hub))


class State(Section):
    """Every tank and building of a site at the moment of actuation."""

    time: Instant
    tanks_c: Named[float]
    """Those that heat, by subject."""
    buildings: Named[BuildingState]
