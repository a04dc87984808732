"""Lay out a hub: give each device its name and its tanks, add those that go without saying, and check all.

Each problem is an Invalid that leads to the key at fault.
"""

from collections.abc import Mapping

from ehubd.config.actuators import SgReady, TemperatureSetpoint
from ehubd.config.schema import Invalid, suggest
from ehubd.devices.base import HubDevice
from ehubd.devices.cold.changeover import Changeover
from ehubd.devices.cold.chiller import Chiller
from ehubd.devices.cold.cold_tank import ColdTank
from ehubd.devices.demand import Demand
from ehubd.devices.electric.grid import Grid
from ehubd.devices.heat.heat_pump import HeatPump
from ehubd.devices.kinds import KINDS
from ehubd.devices.machine import Machine
from ehubd.devices.pipes import BUILDINGS, Pipes
from ehubd.devices.tank import Tank

MAX_DEVICES = 100
RESERVED = ("zone", "zones", "supply", BUILDINGS)
"""Keys of buildings have these words in the place of a device's name."""
BOTH_SEASONS = "is required, since no safe value suits both heating and cooling"

Keys = tuple[str, ...]


def laid_out(
    written: Mapping[str, HubDevice], places: Mapping[str, Keys], left_to_plc: bool
) -> dict[str, HubDevice]:
    """Return all devices by name, in the order of their kinds. `places` says where each is written."""
    layout = _Layout(written, places)
    layout.check_names()
    layout.check_cold_side(left_to_plc)
    devices = {
        name: layout.placed(name, device) for name, device in (layout.devices | layout.implied()).items()
    }
    layout.devices = devices
    layout.check_tanks()
    layout.check_actuators(left_to_plc)
    return dict(sorted(devices.items(), key=lambda item: _rank(item[1])))


def _rank(device: HubDevice) -> int:
    return list(KINDS).index(device.type) if device.type in KINDS else 0


class _Layout:
    def __init__(self, written: Mapping[str, HubDevice], places: Mapping[str, Keys]) -> None:
        self.devices, self._places = dict(written), places
        self._warm = [name for name, one in written.items() if isinstance(one, Tank) and not one.COOLS]
        self._cold = self._names(ColdTank)
        self._heaters = [name for name in self._names(Machine) if not written[name].COOLS]

    def _names(self, kind: type) -> list[str]:
        return [name for name, device in self.devices.items() if isinstance(device, kind)]

    def _invalid(self, name: str, cause: str, *keys: str | int) -> Invalid:
        return Invalid(cause, *self._places.get(name, (name,)), *keys)

    def check_names(self) -> None:
        if not self.devices:
            raise Invalid("needs at least one device, such as a heat pump, a boiler or a battery")
        if len(self.devices) > MAX_DEVICES:
            raise Invalid(f"has more than the limit of {MAX_DEVICES}", "devices")
        for name, device in self.devices.items():
            if name in RESERVED:
                raise self._invalid(name, "is a word that ehubd keeps for buildings; choose another name")
            if device.ONLY_ONE and (first := self._names(type(device))[0]) != name:
                raise self._invalid(name, f"a hub has only one {device.type}, and {first} is one already")

    def check_cold_side(self, left_to_plc: bool) -> None:
        coolers = [name for name in self._names(Machine) if name not in self._heaters]
        if not self._cold and (coolers or self._names(Changeover)):
            raise Invalid("is required for a hub that cools", "cold_tank")
        if self._cold and not coolers:
            raise self._invalid(self._cold[0], "needs a chiller or free_cooling beside it")
        if self._cold and not self._heaters:
            raise self._invalid(self._cold[0], "needs a machine that heats beside it, for the other season")
        if self._cold and left_to_plc:
            raise Invalid("cannot be set on a hub that cools", "left_to_plc")
        if not self._heaters and left_to_plc:
            raise Invalid("is only for a hub that has a machine", "left_to_plc")

    def implied(self) -> dict[str, HubDevice]:
        """Return the devices that a hub has although its file does not name them."""
        found: list[HubDevice] = []
        if self._heaters and not self._warm:
            found.append(Pipes())
        if self._heaters and not self._names(Demand):
            found.append(Demand())
        if self._cold and not self._names(Changeover):
            found.append(Changeover())
        if not self._names(Grid) and any(one.channel.on_balance for one in self.devices.values()):
            found.append(Grid())
        for device in found:
            if device.type in self.devices:
                raise self._invalid(
                    device.type, f"is the name of the hub's own {device.type}; choose another"
                )
        return {device.type: device for device in found}

    def placed(self, name: str, device: HubDevice) -> HubDevice:
        choices = self._cold if device.COOLS else self._warm or [BUILDINGS]
        if isinstance(device, Machine):
            for index, served in enumerate(device.serves):
                self._require(name, served, choices, "serves", index)
                if served in device.serves[:index]:
                    raise self._invalid(name, f"names {served!r} twice", "serves", index)
            if len(device.serves) > 1 and device.peak_price():
                raise self._invalid(name, "must name one tank alone, since its peak is billed", "serves")
            return device.placed(name, serves=device.serves or (choices[0],))
        if isinstance(device, Demand):
            if not self._heaters:
                raise self._invalid(name, "needs a machine that heats beside it")
            self._require(name, device.draws_on or choices[0], choices, "draws_on")
            return device.placed(name, draws_on=device.draws_on or choices[0])
        return device.placed(name)

    def _require(self, name: str, tank: str, choices: list[str], *keys: str | int) -> None:
        if tank not in choices:
            what = "cold tank" if self.devices[name].COOLS else "heating tank"
            raise self._invalid(name, f"the hub has no {what} {tank!r}; {suggest(tank, choices)}", *keys)

    def check_tanks(self) -> None:
        machines = [device for device in self.devices.values() if isinstance(device, Machine)]
        supplied: set[str] = set()
        for tank in (device for device in self.devices.values() if isinstance(device, Tank)):
            if not any(tank.name in machine.serves for machine in machines):
                cause = "name it in a machine's `serves`" if self._heaters else "add a heat pump or a boiler"
                raise self._invalid(tank.name, f"nothing heats it; {cause}")
            if tank.supplies and tank.COOLS:
                raise self._invalid(tank.name, "a cold tank supplies all of its hub's buildings", "supplies")
            if twice := supplied.intersection(tank.supplies):
                raise self._invalid(tank.name, f"another tank supplies {min(twice)} already", "supplies")
            supplied.update(tank.supplies)

    def check_actuators(self, left_to_plc: bool) -> None:
        reversible = [one for one in self.devices.values() if isinstance(one, Chiller) and one.reversible]
        pumps = self._names(HeatPump)
        if len(reversible) > len(pumps):
            raise self._invalid(reversible[-1].name, "needs a heat pump of its own to be", "reversible")
        for name, machine in self.devices.items():
            if not isinstance(machine, Machine) or not (actuator := machine.actuator):
                continue
            if left_to_plc:
                raise self._invalid(name, "a hub that is left to the PLC has no actuators", "actuator")
            if machine.COOLS and isinstance(actuator, SgReady):
                raise self._invalid(name, "SG-Ready commands no cooling", "actuator", "type")
            in_both_seasons = machine.COOLS or name in pumps[: len(reversible)]
            if in_both_seasons and not (actuator.handshake or actuator.OWN_CONTROLLER):
                raise self._invalid(name, BOTH_SEASONS, "actuator", "handshake")
            if isinstance(actuator, TemperatureSetpoint):
                self._check_thermostat(machine, actuator)

    def _check_thermostat(self, machine: Machine, actuator: TemperatureSetpoint) -> None:
        tank = self.devices[machine.serves[0]]
        if len(machine.serves) > 1 or not isinstance(tank, Tank):
            raise self._invalid(machine.name, "a temperature needs one tank to stand for", "actuator", "type")
        ends_c = [end_c + actuator.above_tank_k for end_c in (tank.min_c, tank.max_c)]
        if not all(map(actuator.setpoint.admits, ends_c)):
            cause = "min and max must span {:g} to {:g} °C, for the tank's band".format(*ends_c)
            raise self._invalid(machine.name, cause, "actuator", "setpoint")
