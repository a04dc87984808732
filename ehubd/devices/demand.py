"""The heat that a hub serves to consumers which ehubd does not control."""

from typing import Literal

import numpy as np

from ehubd.config.points import PowerPoint
from ehubd.config.schema import Name, NonNegative
from ehubd.devices.base import Foreseen, Horizon, HubDevice
from ehubd.devices.channels import Channel, Sensor
from ehubd.devices.pipes import BUILDINGS, heat_bus
from ehubd.devices.values import DeviceSnapshot
from ehubd.statement import Device

DEMAND = Channel(
    "demand",
    "demand",
    "kW",
    observed=True,
    averaged=True,
    column="_kw",
    metric="demand_heat_watts",
    meaning="The metered heat of a hub's uncontrolled consumers.",
)


class Demand(HubDevice):
    """It takes its forecast heat whatever the plan."""

    CHANNELS = (DEMAND,)
    SNAPSHOT_KEYS = ("demand_kw",)

    type: Literal["demand"] = "demand"
    draws_on: Name | None = None
    """Its tank; by default the hub's first."""
    meter: PowerPoint | None = None
    typical_kw: NonNegative = 0
    """Its daily mean at 0 °C ambient: the forecast until there are readings, and the emulator's scale."""

    def sensors(self, hub: str) -> list[Sensor]:
        return [self.sensor_of(hub, DEMAND, self.meter)]

    def foreseen(self, hub: str) -> list[Foreseen]:
        return [Foreseen(self.place(hub, DEMAND), self.subject(hub), "demand_kw", "weather", self.typical_kw)]

    def statement(self, now: DeviceSnapshot, horizon: Horizon) -> Device:
        assert self.draws_on
        kw = np.array(now.demand_kw[: horizon.weights.steps], float)
        if self.draws_on == BUILDINGS:  # no tank could take heat that comes back
            kw = np.maximum(kw, 0)
        return Device(fixed_kw={heat_bus(self.draws_on): -kw})
