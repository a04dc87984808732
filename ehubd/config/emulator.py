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
    plc_lag_seconds: Annotated[NonNegative, Field(le=60)] = 0
    """A write takes effect, and reads back, this much later."""
    plc_setpoint_step: NonNegative = 0
    """The PLC rounds setpoints to this many kelvins, percent or kilowatts."""
    plc_copies_setpoints: bool = False
    """While the PLC controls an actuator with a handshake, it keeps its own setpoint in the node."""
    meter_seconds: Annotated[NonNegative, Field(le=60)] = 10
    """A grid's meter refreshes this often, and the other meters of its balance up to ten times as often."""
    inverter_seconds: Annotated[NonNegative, Field(le=60)] = 4
    """Batteries and photovoltaics follow an outside controller this much later."""
    defrost_minutes: Annotated[int, Field(ge=0, le=30)] = 0
    """Heat pumps take no power and give no heat for so many minutes of every hour."""
    tank_sensor_rise_k: Annotated[NonNegative, Field(le=10)] = 0
    """A tank's sensor reads this much more while a compressor works, as one near the inlet does."""
    rated_tank_c: Annotated[Positive, Field(ge=26, le=100)] | None = None
    """No building has a mixing valve, and zones take `max_heat_kw` from a tank at this temperature."""
    full_heat_rise_k: Annotated[Positive, Field(ge=5, le=200)] | None = None
    """How far above ambient `max_heat_kw` would hold the rooms in the end."""
    time_constant_hours: Annotated[Positive, Field(ge=5, le=500)] | None = None
    """How slowly the unheated rooms cool."""
    sun_rise_k: Annotated[NonNegative, Field(le=100)] | None = None
    """How far above ambient a constant 1,000 W/m² would hold the rooms in the end."""
