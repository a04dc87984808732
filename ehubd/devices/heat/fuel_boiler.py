"""A boiler that burns gas, oil or pellets."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import Field

from ehubd.config.schema import NonNegative, Number
from ehubd.devices.machine import Machine, heat_channel

FUEL_BOILER = heat_channel(
    "fuel_boiler", "fuel boiler", "fuel_boiler_heat_watts", "The metered heat of a fuel boiler."
)

USUAL_EFFICIENCY = {"gas": 0.9, "oil": 0.85, "pellets": 0.8}
"""Assumed means over a season."""
USUAL_PAUSE_MINUTES = {"gas": 20, "oil": 20, "pellets": 40}
"""Assumed: a burner's lock against short cycles, or the time for pellets to burn out and light again."""
PELLET_START_SECONDS = 900


class FuelBoiler(Machine):
    """It is planned, commanded and metered by its heat. Below its least flame, its own controller cycles."""

    CHANNELS = (FUEL_BOILER,)
    COST_ONLY = True
    GUARD_K = 0.75
    GUARD_END_K = 0.0

    type: Literal["fuel_boiler"] = "fuel_boiler"
    fuel: Literal["gas", "oil", "pellets"]
    max_heat_kw: NonNegative
    price_per_kwh: NonNegative
    """Of the fuel, in the tariff's currency."""
    efficiency: Annotated[Number, Field(ge=0.1, le=1.15)] | None = None
    """Heat over fuel. A condensing boiler passes 1 if the fuel is counted by its lower heating value."""
    pause_minutes: Annotated[Number, Field(ge=1, le=1440)] | None = None
    """For how long it may give no heat although it is told to fire, before that is a fault."""

    @property
    def most_kw(self) -> float:
        return self.max_heat_kw

    @property
    def heat_per_fuel(self) -> float:
        return self.efficiency or USUAL_EFFICIENCY[self.fuel]

    @property
    def pause_seconds(self) -> float:
        return 60 * (self.pause_minutes or USUAL_PAUSE_MINUTES[self.fuel])

    @property
    def start_seconds(self) -> float:
        return PELLET_START_SECONDS if self.fuel == "pellets" else 0.0

    @property
    def fuel_per_kw(self) -> float:
        return 1 / self.heat_per_fuel

    def cost_per_kwh(self, local: datetime, electricity_per_kwh: float) -> float:
        return self.price_per_kwh / self.heat_per_fuel
