"""The electricity that a hub's other consumers take, which ehubd does not control."""

from typing import Literal

import numpy as np

from ehubd.config.planning import Control
from ehubd.config.points import PowerPoint
from ehubd.config.schema import NonNegative
from ehubd.devices.base import ELECTRICITY, Foreseen, Horizon, HubDevice
from ehubd.devices.channels import Channel, Sensor
from ehubd.devices.values import DevicePlan, DeviceSnapshot
from ehubd.statement import Device, Floats

LOAD = Channel(
    "load",
    "load",
    "kW",
    observed=True,
    averaged=True,
    column="_kw",
    metric="load_power_watts",
    meaning="The metered electric power of a hub's other consumers.",
    on_balance=True,
)


class Load(HubDevice):
    """All behind the grid connection but the hub's own machines and batteries."""

    CHANNELS = (LOAD,)
    COST_ONLY = ONLY_ONE = True
    SNAPSHOT_KEYS = ("load_kw",)

    type: Literal["load"] = "load"
    meter: PowerPoint | None = None
    typical_kw: NonNegative = 0
    """Its mean: the forecast until there are readings, and the emulator's scale."""

    def sensors(self, hub: str) -> list[Sensor]:
        return [self.sensor_of(hub, LOAD, self.meter)]

    def foreseen(self, hub: str) -> list[Foreseen]:
        return [Foreseen(self.place(hub, LOAD), self.subject(hub), "load_kw", "daily", self.typical_kw)]

    def statement(self, now: DeviceSnapshot, horizon: Horizon) -> Device:
        return Device(fixed_kw={ELECTRICITY: -self.unavoidable_kw(now, horizon.control)})

    def electric_kw(self, plan: DevicePlan, now: DeviceSnapshot, control: Control) -> Floats:
        return self.unavoidable_kw(now, control)

    def unavoidable_kw(self, now: DeviceSnapshot, control: Control) -> Floats:
        return np.array(now.load_kw[: control.horizon_steps], float)
