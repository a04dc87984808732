"""The site file's `emulator` section, which only the emulator reads."""

from typing import Annotated

from pydantic import Field

from ehubd.config.schema import NonNegative, Positive, Section


class EmulatorSettings(Section):
    """What the emulator cannot derive from the rest of the site file.

    The last three keys size the emulated rooms. One that is left out follows from each building's
    model; with all three set, the plant stays the same whatever model the controller is given.
    """

    plc_timeout_seconds: Positive = 30
    """The PLC takes an actuator back once its watchdog bit has stood still for this long."""
    plc_acknowledge_seconds: NonNegative = 3
    """The PLC answers a request after this long."""
    full_heat_rise_k: Annotated[Positive, Field(ge=5, le=200)] | None = None
    """How far above ambient `max_heat_kw` would hold the rooms in the end."""
    time_constant_hours: Annotated[Positive, Field(ge=5, le=500)] | None = None
    """How slowly the unheated rooms cool."""
    sun_rise_k: Annotated[NonNegative, Field(le=100)] | None = None
    """How far above ambient a constant 1,000 W/m² would hold the rooms in the end."""
