"""The objective, as weights that devices put on their own variables."""

import math
from dataclasses import dataclass

import numpy as np

from ehubd.statement.arrays import Floats

LEAST_PRICE_LEVEL = 1e-3
"""Per kWh. Keeps the penalties alive when electricity is free."""
LEAST_QUADRATIC_SHARE = 1e-3
"""Of the price level. A price of zero or less on power squared would not be convex."""
MACHINE_SMOOTHING = 0.04
ZONE_SMOOTHING = 0.02
"""The last kilowatt of a machine or zone is dearer than its first by this share of the price level. Among
plans with the same bill, that picks the steadiest."""
FLOW_SMOOTHING = 0.01
"""The same for the flows of an electricity balance."""
HASTE_SHARE = 0.02
"""Importing, exporting or curtailing a day earlier costs this share of the price level more. Among plans with
the same bill, that picks the one that does so as late as it can, when forecasts know most."""
SCARCE_PRICE_FACTOR = 3
"""Heat is scarce when it is worth this many times the horizon's dearest electricity."""

Costs = tuple[Floats, Floats]
"""The weights on an input squared, and on that input."""


@dataclass(frozen=True)
class Weights:
    """Those of `cost`. `level` is the mean absolute price; `comfort` and `tank` are per K² and step."""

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
    def dearest_per_kwh(self) -> float:
        return max(float(self.price_per_kwh.max()), self.level)

    @property
    def scarce_price(self) -> float:
        """The price of heat, a kilowatt and step, that only a hub which cannot keep its band would pass."""
        return SCARCE_PRICE_FACTOR * self.dearest_per_kwh * self.step_hours

    @property
    def haste_per_kwh(self) -> Floats:
        """What a flow across a hub's balance costs in each step beyond its price; see HASTE_SHARE."""
        days_left = self.step_hours / 24 * np.arange(self.steps, dtype=float)[::-1]
        return HASTE_SHARE * self.level * days_left / max(float(days_left[0]), 1)

    def priced(
        self, price_per_kwh: Floats | float, max_kw: float, smoothing: float = MACHINE_SMOOTHING
    ) -> Costs:
        """Weigh a power that has a price of its own."""
        square = np.full(self.steps, smoothing * self.level * self.step_hours / (2 * (max_kw or 1)))
        return square, np.full(self.steps, price_per_kwh) * self.step_hours

    def electricity(self, max_kw: float) -> Costs:
        return self.priced(self.price_per_kwh, max_kw)

    def zone_heat(self, max_kw: float) -> Costs:
        return self.priced(0.0, max_kw, ZONE_SMOOTHING)


class PaperWeights(Weights):
    """Those of `quadratic`: every power squared, as published."""

    @property
    def scarce_price(self) -> float:
        return math.inf

    def electricity(self, max_kw: float) -> Costs:
        return np.maximum(self.price_per_kwh, LEAST_QUADRATIC_SHARE * self.level), np.zeros(self.steps)

    def zone_heat(self, max_kw: float) -> Costs:
        return np.ones(self.steps), np.zeros(self.steps)
