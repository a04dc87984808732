"""A hub's connection to the grid, which closes its electricity balance."""

import math
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from ehubd.config.planning import Control
from ehubd.config.points import PowerPoint
from ehubd.config.schema import NonNegative, Number, Section
from ehubd.devices.base import Horizon, HubDevice, PlanPart, Series, series_problems
from ehubd.devices.channels import Channel, Sensor, sensor
from ehubd.statement import FLOW_SMOOTHING, Device, Floats, Input, Store

GRID = Channel(
    "grid",
    "grid",
    "kW",
    observed="grid_kw",
    averaged=True,
    planned="grid_kw",
    column="_kw",
    metric="grid_power_watts",
)

OVERLOAD_FACTOR = 10
"""Import that cannot be kept within the limit costs this many times the horizon's dearest electricity."""
BALANCE_TOLERANCE_KW = 0.01


class GridSnapshot(Section):
    month_peak_kw: NonNegative = 0
    """The highest quarter-hour mean of import so far in this month."""


class GridPlan(PlanPart):
    grid_kw: Series = ()
    """Positive for import."""


class Grid(HubDevice):
    """Import is bought at the site's tariff."""

    CHANNELS = (GRID,)
    COST_ONLY = True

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

    def cost_per_hour(self, kw: float, price_per_kwh: float) -> float:
        return kw * (price_per_kwh if kw > 0 else self.feed_in_per_kwh)

    def sensors(self, hub: str) -> list[Sensor]:
        return [sensor(hub, GRID, self.meter)]

    def offered(self, horizon: Horizon) -> Horizon:
        """Tell the hub's devices its terms. Export earns at most the price, or plans would buy to sell."""
        price = np.minimum(horizon.weights.price_per_kwh, self.feed_in_per_kwh)
        return replace(horizon, export_price_per_kwh=price, max_export_kw=-self.range_kw[0])

    def statement(self, now: GridSnapshot, horizon: Horizon) -> Device:
        """State import, export and overload, and a balance over all of the hub's inputs.

        Overload has room only for what nothing may be able to avoid: the load, and the least power of a
        machine that is switched on.
        """
        weights, (low_kw, high_kw) = horizon.weights, self.range_kw
        others = [series for device in horizon.others for series in device.inputs]
        zero = np.zeros(weights.steps)
        given_kw = zero + sum(device.electric_kw for device in horizon.others)
        most_kw = given_kw + sum(series.upper for series in others if series.electric > 0)
        least_kw = given_kw - sum(series.upper for series in others if series.electric < 0)
        forced_kw = given_kw + sum(series.minimums * series.electric for series in others)
        scale_kw = float(max(most_kw.max(), -least_kw.min()))
        overload_price = OVERLOAD_FACTOR * max(float(weights.price_per_kwh.max()), weights.level)
        inputs = [
            Input(
                upper,
                zero,
                *weights.priced(price + weights.haste_per_kwh, scale_kw, FLOW_SMOOTHING),
                electric=sign,
            )
            for upper, price, sign in (
                # The margin keeps a flow from resting on a bound that only repeats the balance.
                (zero + min(high_kw, scale_kw + 1), weights.price_per_kwh, -1),
                (zero + min(-low_kw, scale_kw + 1), -horizon.export_price_per_kwh, 1),
                (np.maximum(forced_kw - high_kw, 0), overload_price, -1),
            )
        ]
        balance = Store(
            start=np.zeros(1),
            transition=np.zeros((1, 1)),
            gain=np.array([[series.electric for series in (*others, *inputs)]], float),
            drift=given_kw[:, None],
            low=zero[:, None],
            high=zero[:, None],
            weight=math.inf,
            shared=True,
        )
        if not self.peak_price_per_kw:
            return Device(tuple(inputs), balance)
        return self._with_peak(inputs, balance, now.month_peak_kw, scale_kw + 1, horizon)

    def _with_peak(
        self, inputs: list[Input], balance: Store, peak_kw: float, most_kw: float, horizon: Horizon
    ) -> Device:
        """Add an input that raises the month's peak, and two states: the headroom below it, and the peak.

        A higher peak serves all the days that the month has left, so a plan bears only its own share.
        """
        weights, zero = horizon.weights, np.zeros(horizon.weights.steps)
        local = horizon.start.astimezone(horizon.time_zone)
        following = local.replace(day=1) + timedelta(days=32)
        end = datetime(following.year, following.month, 1, tzinfo=horizon.time_zone)
        hours_left = (end.timestamp() - local.timestamp()) / 3600
        price = self.peak_price_per_kw * min(weights.steps * weights.step_hours / hours_left, 1)
        costs = weights.priced(price / weights.step_hours, most_kw, FLOW_SMOOTHING)
        raising = Input(np.append(most_kw, zero[1:]), zero, *costs)
        gain = np.zeros((3, balance.gain.shape[1] + 1))
        gain[0, :-1], gain[1, -4:], gain[2, -1] = balance.gain[0], (-1, 0, -1, 1), 1
        store = replace(
            balance,
            start=np.array([0, 0, peak_kw], float),
            transition=np.array([[0, 0, 0], [0, 0, 1], [0, 0, 1]], float),
            gain=gain,
            drift=np.column_stack([balance.drift, zero, zero]),
            low=np.column_stack([zero, zero]),
            high=np.column_stack([zero, zero + peak_kw + 2 * most_kw]),
        )
        return Device((*inputs, raising), store)

    def planned(self, stated: Device, inputs: Floats, states: Floats) -> dict[str, Floats]:
        return {"grid_kw": inputs[0] - inputs[1] + inputs[2]}

    def limit_problems(self, plan: GridPlan, control: Control) -> Iterator[str]:
        return series_problems(GRID.label, plan.grid_kw, control.horizon_steps)

    def flow_problems(self, plan: GridPlan, used_kw: Floats, forced_kw: Floats) -> Iterator[str]:
        """Check the flow against what all devices use together, and what of that no plan can avoid."""
        kw, (low_kw, high_kw) = np.array(plan.grid_kw), self.range_kw
        for cause, beyond_kw in (
            ("does not balance the hub's electricity", np.abs(kw - used_kw)),
            ("passes its import limit", kw - np.maximum(high_kw, forced_kw)),
            ("passes its export limit", low_kw - kw),
        ):
            if len(steps := np.flatnonzero(beyond_kw > BALANCE_TOLERANCE_KW)):
                yield f"grid: {cause} in step {steps[0]}"
