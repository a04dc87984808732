"""A hub in the site file: a tank, a heat pump and perhaps a boiler."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from ehubd.config.points import PowerPoint, PowerSetpoint, ThermometerPoint
from ehubd.config.schema import Celsius, Invalid, NonNegative, Positive, Section

HARD_LIMIT_K = 5.0
"""How far outside its band a tank or a room may be, by default, before the PLC gets it back."""


class Tank(Section):
    """A mixed tank: capacity × dT/dt = heat in − heat out − loss × (T − surroundings)."""

    capacity_kwh_per_k: Positive
    loss_kw_per_k: NonNegative = 0
    surroundings_c: Celsius = 20
    min_c: Celsius
    max_c: Celsius
    margin_k: NonNegative = 0
    """Plans aim this far inside both limits."""
    hard_min_c: Celsius | None = None
    hard_max_c: Celsius | None = None
    sensor: ThermometerPoint | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        for low, high in (("min_c", "max_c"), ("hard_min_c", "min_c"), ("max_c", "hard_max_c")):
            self.require_order(low, high)
        if 2 * self.margin_k > self.max_c - self.min_c:
            raise Invalid("leaves no room between min_c and max_c", "margin_k")
        return self

    @property
    def hard_limits_c(self) -> tuple[float, float]:
        return (
            self.min_c - HARD_LIMIT_K if self.hard_min_c is None else self.hard_min_c,
            self.max_c + HARD_LIMIT_K if self.hard_max_c is None else self.hard_max_c,
        )


class Machine(Section):
    """Something that turns electricity into heat."""

    max_electric_kw: NonNegative
    actuator: PowerSetpoint | None = None
    meter: PowerPoint | None = None
    """The electric power that it really takes."""

    @model_validator(mode="after")
    def _setpoint_covers_range(self) -> Self:
        if self.actuator and not all(map(self.actuator.setpoint.admits, (0, self.max_electric_kw))):
            raise Invalid(f"min and max must span 0 to {self.max_electric_kw:g} kW", "actuator", "setpoint")
        if self.actuator and self.actuator.released_value > self.max_electric_kw:
            raise Invalid("is above max_electric_kw", "actuator", "safe_value")
        return self


class Boiler(Machine):
    """An electric boiler: each kilowatt of electricity is one of heat."""


class CopCurve(Section):
    """COP = cop + per_k × (source − reference_c), and at least 1."""

    reference_c: Celsius
    per_k: NonNegative
    sensor: ThermometerPoint | None = None
    """The source's temperature, as of a borehole. Without it the source is the ambient air."""


class HeatPump(Machine):
    """A heat pump that is either off or between its minimum and maximum electric power."""

    cop: Annotated[Positive, Field(le=20)]
    min_electric_kw: NonNegative = 0
    cop_curve: CopCurve | None = None
    min_on_minutes: Annotated[NonNegative, Field(le=1440)] = 0
    min_off_minutes: Annotated[NonNegative, Field(le=1440)] = 0
    start_cost: NonNegative = 0
    """Added to the objective for each start; money under `objective: cost`."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        self.require_order("min_electric_kw", "max_electric_kw")
        if self.actuator and 0 < self.actuator.released_value < self.min_electric_kw:
            raise Invalid("must be 0 or at least min_electric_kw", "actuator", "safe_value")
        return self


class Demand(Section):
    """The heat that a hub serves to consumers which ehubd does not control."""

    meter: PowerPoint | None = None
    typical_kw: NonNegative = 0
    """Its daily mean at 0 °C ambient: the forecast until there are readings, and the emulator's scale."""


class Hub(Section):
    """One supplier agent."""

    tank: Tank
    heat_pump: HeatPump
    boiler: Boiler | None = None
    demand: Demand = Demand()
