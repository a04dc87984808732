"""The valves that put a hub's buildings on its tank or on its cold tank, through the same pipes."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ehubd.config.actuators import ChangeoverBit
from ehubd.config.points import NodeId
from ehubd.config.schema import Celsius, Invalid, Number
from ehubd.devices.base import Horizon, HubDevice
from ehubd.devices.channels import PLANTS_OWN_CONTROLLER, Channel, Output, Sensor
from ehubd.devices.values import DevicePlan, DeviceSnapshot
from ehubd.statement import Device

CHANGEOVER = Channel(
    "changeover",
    "changeover",
    "state",
    site_key="state",
    observed=True,
    column="/cooling",
    metric="cooling",
    meaning="1 while a hub's buildings are on its cold tank, 0 while they are heated.",
)


class Changeover(HubDevice):
    """Its reading and its command are 1 for cooling, and 0 for heating."""

    CHANNELS = (CHANGEOVER,)
    ONLY_ONE = True

    type: Literal["changeover"] = "changeover"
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
        return [self.sensor_of(hub, CHANGEOVER, self.state)]

    def outputs(self, hub: str) -> list[Output]:
        if self.state and not self.actuator:
            return []
        actuator = self.actuator or ChangeoverBit.model_construct(cool="", handshake=PLANTS_OWN_CONTROLLER)
        return [self.output_of(hub, actuator, 1, 1)]

    def statement(self, now: DeviceSnapshot, horizon: Horizon) -> Device:
        return Device()

    def command(self, plan: DevicePlan, index: int, cooling: bool) -> float:
        return float(cooling)
