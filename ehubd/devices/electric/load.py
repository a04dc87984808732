"""The electricity that a hub's other consumers take, which ehubd does not control."""

import numpy as np

from ehubd.config.points import PowerPoint
from ehubd.config.schema import NonNegative, Section
from ehubd.devices.base import Horizon, HubDevice
from ehubd.devices.channels import Channel, Sensor, sensor
from ehubd.statement import Device

LOAD = Channel(
    "load", "load", "kW", observed="load_kw", averaged=True, column="_kw", metric="load_power_watts"
)


class LoadSnapshot(Section):
    load_kw: tuple[NonNegative, ...] = ()


class Load(HubDevice):
    """All behind the grid connection but the hub's own machines and battery."""

    CHANNELS = (LOAD,)
    COST_ONLY = True
    SNAPSHOT_KEYS = ("load_kw",)

    meter: PowerPoint | None = None
    typical_kw: NonNegative = 0
    """Its mean: the forecast until there are readings, and the emulator's scale."""

    def sensors(self, hub: str) -> list[Sensor]:
        return [sensor(hub, LOAD, self.meter)]

    def statement(self, now: LoadSnapshot, horizon: Horizon) -> Device:
        return Device(electric_kw=np.array(now.load_kw[: horizon.weights.steps], float))
