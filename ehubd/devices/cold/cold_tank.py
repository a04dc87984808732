"""A hub's cold tank."""

from collections.abc import Iterator

from ehubd.config.planning import Control
from ehubd.config.schema import Celsius
from ehubd.devices.base import HARD_LIMIT_K, Horizon, PlanPart, Series, series_problems
from ehubd.devices.channels import Channel
from ehubd.devices.cold.changeover import ChangeoverSnapshot
from ehubd.devices.heat.tank import Tank, TankSnapshot
from ehubd.statement import Device, Floats

COLD_TANK = Channel(
    "cold_tank",
    "cold tank",
    "degC",
    site_key="cold_tank.sensor",
    observed="cold_tanks_c",
    planned="cold_tank_c",
    column="_c",
    metric="cold_tank_temperature_celsius",
)

FROST_C = 2.0
IDLE_C = 45.0
"""The default upper hard limit. A cold tank that warms up to its room does no harm."""


class ColdTankSnapshot(ChangeoverSnapshot):
    cold_tank_c: Celsius | None = None
    expected_cold_tank_c: tuple[Celsius, ...] = ()
    """At the end of each step, by the last plan."""


class ColdTankPlan(PlanPart):
    cold_tank_c: Series = ()
    """It is empty unless the plan cools."""

    @property
    def cooling(self) -> bool:
        return bool(self.cold_tank_c)


class ColdTank(Tank):
    """A mixed tank of chilled water. Plans, guards and watches see it mirrored, so that cold fills it."""

    CHANNELS = (COLD_TANK,)
    SNAPSHOT_KEYS = ()
    COST_ONLY = True
    SIGN = -1.0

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

    def statement(self, now: ColdTankSnapshot, horizon: Horizon) -> Device:  # type: ignore[override]
        assert now.cold_tank_c is not None
        return self.as_heated.statement(TankSnapshot.model_construct(tank_c=-now.cold_tank_c), horizon)

    def planned(self, stated: Device, inputs: Floats, states: Floats) -> dict[str, Floats]:
        return {COLD_TANK.planned: -states[:, 0]}

    def limit_problems(self, plan: ColdTankPlan, control: Control) -> Iterator[str]:
        if plan.cooling:
            yield from series_problems(COLD_TANK.label, plan.cold_tank_c, control.horizon_steps)
