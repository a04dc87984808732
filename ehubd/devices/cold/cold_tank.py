"""A hub's cold tank."""

from collections.abc import Iterator
from typing import Literal

from ehubd.config.planning import Control
from ehubd.devices.base import HARD_LIMIT_K, series_problems
from ehubd.devices.channels import Channel
from ehubd.devices.tank import Tank
from ehubd.devices.values import DevicePlan

COLD_TANK = Channel(
    "cold_tank",
    "cold tank",
    "degC",
    site_key="sensor",
    observed=True,
    planned="tank_c",
    column="_c",
    metric="cold_tank_temperature_celsius",
    meaning="A cold tank's measured temperature.",
)

FROST_C = 2.0
IDLE_C = 45.0
"""The default upper hard limit. A cold tank that warms up to its room does no harm."""


class ColdTank(Tank):
    """A mixed tank of chilled water. Plans, guards and watches see it mirrored, so that cold fills it."""

    CHANNELS = (COLD_TANK,)
    COST_ONLY = COOLS = ONLY_ONE = True
    SIGN = -1.0

    type: Literal["cold_tank"] = "cold_tank"  # type: ignore[assignment]

    @property
    def hard_limits_c(self) -> tuple[float, float]:
        lowest_c = max(self.min_c - HARD_LIMIT_K, min(FROST_C, self.min_c))
        return (
            lowest_c if self.hard_min_c is None else self.hard_min_c,
            max(IDLE_C, self.max_c) if self.hard_max_c is None else self.hard_max_c,
        )

    @property
    def as_heated(self) -> Tank:
        return Tank.model_construct(
            capacity_kwh_per_k=self.capacity_kwh_per_k,
            loss_kw_per_k=self.loss_kw_per_k,
            surroundings_c=-self.surroundings_c,
            min_c=-self.max_c,
            max_c=-self.min_c,
            margin_k=self.margin_k,
        )

    def limit_problems(self, plan: DevicePlan, control: Control) -> Iterator[str]:
        if plan.tank_c:
            yield from series_problems(self.label, plan.tank_c, control.horizon_steps)
