"""An electric boiler."""

from typing import Literal

from ehubd.devices.machine import ElectricMachine, electric_channel


class Boiler(ElectricMachine):
    """Each kilowatt of electricity is one of heat, so it joins in only after a heat pump."""

    CHANNELS = (electric_channel("boiler", "boiler"),)
    GUARD_K = 1.0
    GUARD_END_K = 0.0
    LAST_RESORT = True

    type: Literal["boiler"] = "boiler"
