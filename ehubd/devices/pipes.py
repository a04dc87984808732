"""The pipes of a hub that has no tank: its machines feed its buildings directly."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from ehubd.devices.base import Horizon, HubDevice
from ehubd.devices.channels import Channel, Sensor
from ehubd.devices.values import DeviceSnapshot
from ehubd.statement import Bus, Device, Input

BUILDINGS = "buildings"
"""Their name, under which a machine `serves` them."""
SHORTFALL_FACTOR = 10
"""Heat that no machine can give costs this many times what the dearest could."""
UNLIMITED_KW = 1e6


def heat_bus(name: str) -> Bus:
    """Return the bus of a tank, or of the pipes, by its name."""
    return f"heat of {name}"


class Pipes(HubDevice):
    """They store nothing, so their bus must close. No site file names them."""

    CHANNELS = (Channel(BUILDINGS, "pipes", "kW"),)
    COST_ONLY = True

    type: Literal["buildings"] = "buildings"

    def sensors(self, hub: str) -> list[Sensor]:
        return []

    def statement(self, now: DeviceSnapshot, horizon: Horizon) -> Device:
        return Device()

    def closing(self, others: Sequence[Device], now: DeviceSnapshot, horizon: Horizon) -> Device:
        """State a shortfall, so that an overloaded hub has a plan too, with its machines at full power."""
        weights, inputs = horizon.weights, [series for device in others for series in device.inputs]
        dearest = weights.scarce_price + sum(float(series.linear.max(initial=0)) for series in inputs)
        costs = weights.priced(SHORTFALL_FACTOR * dearest / weights.step_hours, 1)
        one = np.ones(weights.steps)
        return Device((Input(UNLIMITED_KW * one, *costs, {heat_bus(self.name): one}),))
