"""The two objectives, as weights that devices put on their own variables."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ehubd.config.planning import Control, Objective
from ehubd.statement.arrays import Floats

LEAST_PRICE_LEVEL = 1e-3
"""Per kWh. Keeps the penalties alive when electricity is free."""
LEAST_QUADRATIC_SHARE = 1e-3
"""Of the price level. A price of zero or less on power squared would not be convex."""
MACHINE_SMOOTHING = 0.04
ZONE_SMOOTHING = 0.02
"""Under `cost`, the last kilowatt of a machine or zone is dearer than its first by this share of the
price level. Among plans with the same bill, that picks the steadiest."""
FLOW_SMOOTHING = 0.01
"""The same for the flows of an electricity balance."""
HASTE_SHARE = 0.02
"""Importing, exporting or curtailing a day earlier costs this share of the price level more. Among plans with
the same bill, that picks the one that does so as late as it can, when forecasts know most."""
SCARCE_PRICE_FACTOR = 3
"""Under `cost`, heat is scarce when it is worth this many times the horizon's dearest electricity."""


@dataclass(frozen=True)
class Weights:
    """`level` is the mean absolute price per kWh; `comfort` and `tank` are per K² and step."""

    objective: Objective
    price_per_kwh: Floats
    level: float
    step_hours: float
    comfort: float
    tank: float
    comfort_margin_k: float

    @property
    def steps(self) -> int:
        return len(self.price_per_kwh)

    @property
    def scarce_price(self) -> float:
        """The price of heat, a kilowatt and step, that only a hub which cannot keep its band would pass."""
        if self.objective != "cost":
            return math.inf
        return SCARCE_PRICE_FACTOR * max(float(self.price_per_kwh.max()), self.level) * self.step_hours

    @property
    def haste_per_kwh(self) -> Floats:
        """What a flow across a hub's balance costs in each step beyond its price; see HASTE_SHARE."""
        days_left = self.step_hours / 24 * np.arange(self.steps, dtype=float)[::-1]
        return HASTE_SHARE * self.level * days_left / max(float(days_left[0]), 1)

    def electricity(self, max_kw: float) -> tuple[Floats, Floats]:
        """Return the weights on electric power squared, and on electric power."""
        if self.objective == "cost":
            return self._smoothing(MACHINE_SMOOTHING, max_kw), self.price_per_kwh * self.step_hours
        return np.maximum(self.price_per_kwh, LEAST_QUADRATIC_SHARE * self.level), np.zeros(self.steps)

    def priced(
        self, price_per_kwh: Floats | float, max_kw: float, smoothing: float = MACHINE_SMOOTHING
    ) -> tuple[Floats, Floats]:
        """Under `cost`, return the weights on a power squared and on that power, at a price of its own."""
        return self._smoothing(smoothing, max_kw), np.full(self.steps, price_per_kwh) * self.step_hours

    def zone_heat(self, max_kw: float) -> tuple[Floats, Floats]:
        """Return the weights on a zone's heat squared, and on its heat."""
        square = self._smoothing(ZONE_SMOOTHING, max_kw) if self.objective == "cost" else np.ones(self.steps)
        return square, np.zeros(self.steps)

    def _smoothing(self, share: float, max_kw: float) -> Floats:
        return np.full(self.steps, share * self.level * self.step_hours / (2 * (max_kw or 1)))


def weights_of(control: Control, price_per_kwh: Sequence[float]) -> Weights:
    """Return the weights for one planning step, given at least a horizon of prices."""
    prices = np.array(price_per_kwh[: control.horizon_steps], float)
    level = max(float(np.abs(prices).mean()), LEAST_PRICE_LEVEL)
    comfort = tank = control.violation_weight
    margin_k = 0.0
    if control.objective == "cost":
        comfort = control.cost.comfort_kwh_per_k2h * level * control.step_hours
        tank = control.cost.tank_kwh_per_k2h * level * control.step_hours
        margin_k = control.cost.comfort_margin_k
    return Weights(control.objective, prices, level, control.step_hours, comfort, tank, margin_k)
