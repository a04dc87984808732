"""Heat that is bought from a network."""

from datetime import datetime
from typing import Literal

from ehubd.config.forecast import Tariff, TariffPeriod
from ehubd.config.schema import NonNegative, Number
from ehubd.devices.machine import Machine, heat_channel

DISTRICT_HEAT = heat_channel(
    "district_heat", "district heat", "district_heat_watts", "The metered heat from a network."
)


class DistrictHeat(Machine):
    """A substation. It is planned, commanded and metered by its heat, and has no least power."""

    CHANNELS = (DISTRICT_HEAT,)
    COST_ONLY = True
    GUARD_K = 0.75
    GUARD_END_K = 0.0

    type: Literal["district_heat"] = "district_heat"
    max_heat_kw: NonNegative
    price_per_kwh: Number
    """In the tariff's currency."""
    periods: tuple[TariffPeriod, ...] = ()
    """The first period that holds a time sets the price at that time."""
    peak_price_per_kw: NonNegative = 0
    """Each calendar month costs this much for each kilowatt of its highest quarter-hour mean."""

    @property
    def most_kw(self) -> float:
        return self.max_heat_kw

    @property
    def fuel_per_kw(self) -> float:
        return 1.0

    def cost_per_kwh(self, local: datetime, electricity_per_kwh: float) -> float:
        return Tariff.model_construct(price_per_kwh=self.price_per_kwh, periods=self.periods).price_at(local)

    def peak_price(self) -> float:
        return self.peak_price_per_kw
