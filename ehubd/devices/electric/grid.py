"""A hub's connection to the grid, which closes its electricity balance."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from ehubd.config.planning import Control
from ehubd.config.points import PowerPoint
from ehubd.config.schema import NonNegative, Number
from ehubd.devices.base import ELECTRICITY, Horizon, HubDevice, series_problems
from ehubd.devices.channels import Channel, Sensor
from ehubd.devices.peak import with_peak
from ehubd.devices.values import DevicePlan, DeviceSnapshot
from ehubd.statement import FLOW_SMOOTHING, Device, Flags, Floats, Input

GRID = Channel(
    "grid",
    "grid",
    "kW",
    observed=True,
    averaged=True,
    planned="electric_kw",
    column="_kw",
    metric="grid_power_watts",
    meaning="The metered flow at a hub's grid connection, positive for import.",
    on_balance=True,
)

OVERLOAD_FACTOR = 10
"""Import that cannot be kept within the limit costs this many times the horizon's dearest electricity."""
BALANCE_TOLERANCE_KW = 0.01


class Grid(HubDevice):
    """Import is bought at the site's tariff."""

    CHANNELS = (GRID,)
    COST_ONLY = ONLY_ONE = True

    type: Literal["grid"] = "grid"
    max_import_kw: NonNegative | None = None
    max_export_kw: NonNegative | None = None
    feed_in_per_kwh: Number = 0
    peak_price_per_kw: NonNegative = 0
    """Each calendar month costs this much for each kilowatt of its highest quarter-hour mean of import."""
    meter: PowerPoint | None = None
    """Positive for import."""

    @property
    def range_kw(self) -> tuple[float, float]:
        """The lowest and the highest flow allowed."""
        return (
            -math.inf if self.max_export_kw is None else -self.max_export_kw,
            math.inf if self.max_import_kw is None else self.max_import_kw,
        )

    def peak_price(self) -> float:
        return self.peak_price_per_kw

    def cost_per_hour(self, kw: float, price_per_kwh: float) -> float:
        return kw * (price_per_kwh if kw > 0 else self.feed_in_per_kwh)

    def sensors(self, hub: str) -> list[Sensor]:
        return [self.sensor_of(hub, GRID, self.meter)]

    def offered(self, horizon: Horizon) -> Horizon:
        """Tell the hub's devices its terms. Export earns at most the price, or plans would buy to sell."""
        price = np.minimum(horizon.weights.price_per_kwh, self.feed_in_per_kwh)
        return replace(horizon, export_price_per_kwh=price, max_export_kw=-self.range_kw[0])

    def statement(self, now: DeviceSnapshot, horizon: Horizon) -> Device:
        return Device()

    def closing(self, others: Sequence[Device], now: DeviceSnapshot, horizon: Horizon) -> Device:
        """State import, export and overload, each as large as the other devices can need.

        Overload has room only for what nothing may be able to avoid: the load, and the least power of a
        machine that is switched on.
        """
        assert horizon.export_price_per_kwh is not None
        weights, (low_kw, high_kw), zero = horizon.weights, self.range_kw, np.zeros(horizon.weights.steps)
        used_kw = zero - sum(device.fixed_kw.get(ELECTRICITY, 0.0) for device in others)
        most_kw, least_kw, forced_kw = used_kw.copy(), used_kw.copy(), used_kw.copy()
        for series in (series for device in others for series in device.inputs):
            taken = -series.flows.get(ELECTRICITY, zero)
            most_kw += np.maximum(taken, 0) * series.upper
            least_kw += np.minimum(taken, 0) * series.upper
            forced_kw += taken * series.minimums
        scale_kw = float(max(most_kw.max(), -least_kw.min()))

        def flow(upper: Floats | float, price: Floats | float, sign: float) -> Input:
            costs = weights.priced(price + weights.haste_per_kwh, scale_kw, FLOW_SMOOTHING)
            return Input(zero + upper, *costs, {ELECTRICITY: zero + sign})

        inputs = (
            # The margin keeps a flow from resting on a bound that only repeats the balance.
            flow(min(high_kw, scale_kw + 1), weights.price_per_kwh, 1),
            flow(min(-low_kw, scale_kw + 1), -horizon.export_price_per_kwh, -1),
            flow(np.maximum(forced_kw - high_kw, 0), OVERLOAD_FACTOR * weights.dearest_per_kwh, 1),
        )
        return with_peak(inputs, (1, 0, 1), self.peak_price_per_kw, now.month_peak_kw, scale_kw + 1, horizon)

    def planned(self, stated: Device, inputs: Floats, states: Floats) -> dict[str, Floats]:
        return {"electric_kw": inputs[0] - inputs[1] + inputs[2]}

    def limit_problems(self, plan: DevicePlan, control: Control) -> Iterator[str]:
        return series_problems(self.label, plan.electric_kw, control.horizon_steps)

    def has_room(self, plan: DevicePlan) -> Flags:
        """Flag the steps in which a plan exports less than it may."""
        return np.array(plan.electric_kw) > self.range_kw[0] + BALANCE_TOLERANCE_KW

    def flow_problems(self, plan: DevicePlan, used_kw: Floats, forced_kw: Floats) -> Iterator[str]:
        """Check the flow against what all devices use together, and what of that no plan can avoid."""
        kw, (low_kw, high_kw) = np.array(plan.electric_kw), self.range_kw
        for cause, beyond_kw in (
            ("does not balance the hub's electricity", np.abs(kw - used_kw)),
            ("passes its import limit", kw - np.maximum(high_kw, forced_kw)),
            ("passes its export limit", low_kw - kw),
        ):
            if len(steps := np.flatnonzero(beyond_kw > BALANCE_TOLERANCE_KW)):
                yield f"{self.label}: {cause} in step {steps[0]}"
