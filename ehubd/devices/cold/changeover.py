"""The valves that put a hub's buildings on its tank or on its cold tank, through the same pipes."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from ehubd.config.actuators import ChangeoverBit
from ehubd.config.points import NodeId
from ehubd.config.schema import Celsius, Invalid, Number, Section
from ehubd.devices.base import Horizon, HubDevice
from ehubd.devices.channels import PLANTS_OWN_CONTROLLER, Channel, Output, Sensor, key_of, sensor
from ehubd.statement import Device

CHANGEOVER = Channel(
    "changeover",
    "changeover",
    "state",
    site_key="changeover.state",
    observed="cooling",
    column="/cooling",
    metric="cooling",
)

BOTH_SEASONS = "is required, since no safe value suits both heating and cooling"


class ChangeoverSnapshot(Section):
    cooling: bool = False
    """The plan is to give cold, and no heat, to the buildings."""


class Changeover(HubDevice):
    """Its reading and its command are 1 for cooling, and 0 for heating."""

    CHANNELS = (CHANGEOVER,)

    state: NodeId | None = None
    """True while the buildings are on the cold tank."""
    actuator: ChangeoverBit | None = None
    """Without one, the PLC decides and ehubd follows `state`."""
    cool_above_c: Celsius = 18
    """It cools if the mean outdoor temperature over the horizon is at least this."""
    hysteresis_k: Annotated[Number, Field(ge=0.5, le=20)] = 2
    """It heats again once that mean is this much lower."""
    min_hours: Annotated[Number, Field(ge=1, le=720)] = 12
    """Between two changeovers. Only a room that would stay cold brings heating back sooner."""

    @model_validator(mode="after")
    def _can_be_seen(self) -> Self:
        if self.actuator and not self.state:
            raise Invalid("is required, so that ehubd knows what the pipes carry", "state")
        return self

    def sensors(self, hub: str) -> list[Sensor]:
        return [sensor(hub, CHANGEOVER, self.state)]

    def outputs(self, hub: str) -> list[Output]:
        if self.state and not self.actuator:
            return []
        actuator = self.actuator or ChangeoverBit.model_construct(cool="", handshake=PLANTS_OWN_CONTROLLER)
        return [Output(key_of(hub, CHANGEOVER.role), hub, CHANGEOVER, "", actuator, 1, 1)]

    def statement(self, now: object, horizon: Horizon) -> Device:
        return Device()
