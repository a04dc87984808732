"""The one list of the kinds of device that a hub can have."""

from typing import TYPE_CHECKING, Annotated, Any, Union

from pydantic import Field, create_model

from ehubd.config.schema import Section
from ehubd.devices.base import HubDevice
from ehubd.devices.cold.changeover import Changeover
from ehubd.devices.cold.chiller import Chiller
from ehubd.devices.cold.cold_tank import ColdTank
from ehubd.devices.cold.free_cooling import FreeCooling
from ehubd.devices.demand import Demand
from ehubd.devices.electric.battery import Battery
from ehubd.devices.electric.grid import Grid
from ehubd.devices.electric.load import Load
from ehubd.devices.electric.pv import Pv
from ehubd.devices.heat.boiler import Boiler
from ehubd.devices.heat.district_heat import DistrictHeat
from ehubd.devices.heat.fuel_boiler import FuelBoiler
from ehubd.devices.heat.heat_pump import HeatPump
from ehubd.devices.machine import Machine
from ehubd.devices.tank import Tank

_IN_ORDER: tuple[type[HubDevice], ...] = (
    Tank,
    Demand,
    HeatPump,
    Boiler,
    FuelBoiler,
    DistrictHeat,
    Changeover,
    ColdTank,
    FreeCooling,
    Chiller,
    Load,
    Battery,
    Pv,
    Grid,
)
KINDS = {kind.CHANNELS[0].role: kind for kind in _IN_ORDER}
"""By `type`. The fast loop decides them in this order."""
DEVICE_CHANNELS = tuple(dict.fromkeys(channel for kind in _IN_ORDER for channel in kind.CHANNELS))
_MACHINES = [kind for kind in _IN_ORDER if issubclass(kind, Machine)]
HEATER_CHANNELS = tuple(kind.CHANNELS[0] for kind in _MACHINES if not kind.COOLS)
COOLER_CHANNELS = tuple(kind.CHANNELS[0] for kind in _MACHINES if kind.COOLS)

if TYPE_CHECKING:
    AnyDevice = HubDevice
    Shorthands = Section  # so the type checker refuses any code that asks a hub for "the" heat pump
else:
    AnyDevice = Annotated[Union[_IN_ORDER], Field(discriminator="type")]  # noqa: UP007
    _FIELDS: dict[str, Any] = {key: (kind | None, None) for key, kind in KINDS.items()}
    Shorthands = create_model("Shorthands", __base__=Section, **_FIELDS | {"demand": (Demand, Demand())})
