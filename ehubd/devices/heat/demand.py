"""The heat that a hub serves to consumers which ehubd does not control."""

import numpy as np

from ehubd.config.points import PowerPoint
from ehubd.config.schema import NonNegative, Number, Section
from ehubd.devices.base import Horizon, HubDevice
from ehubd.devices.channels import Channel, Sensor, sensor
from ehubd.statement import Device

DEMAND = Channel(
    "demand", "demand", "kW", observed="demand_kw", averaged=True, column="_kw", metric="demand_heat_watts"
)


class DemandSnapshot(Section):
    demand_kw: tuple[Number, ...] = ()


class Demand(HubDevice):
    """It takes its forecast heat whatever the plan."""

    CHANNELS = (DEMAND,)
    SNAPSHOT_KEYS = ("demand_kw",)

    meter: PowerPoint | None = None
    typical_kw: NonNegative = 0
    """Its daily mean at 0 °C ambient: the forecast until there are readings, and the emulator's scale."""

    def sensors(self, hub: str) -> list[Sensor]:
        return [sensor(hub, DEMAND, self.meter)]

    def statement(self, now: DemandSnapshot, horizon: Horizon) -> Device:
        return Device(demand_kw=np.array(now.demand_kw[: horizon.weights.steps], float))
