"""A hub: the one place that lists its devices, and joins their parts of a snapshot and of a plan."""

from collections.abc import Iterator

from ehubd.config.planning import Control
from ehubd.config.schema import Section
from ehubd.devices.base import Horizon, HubDevice, power_problems
from ehubd.devices.boiler import Boiler, BoilerPlan
from ehubd.devices.channels import Output, Sensor
from ehubd.devices.demand import Demand, DemandSnapshot
from ehubd.devices.heat_pump import HeatPump, HeatPumpPlan, HeatPumpSnapshot
from ehubd.devices.machine import Machine
from ehubd.devices.tank import Tank, TankPlan, TankSnapshot
from ehubd.statement import Agent

KINDS: dict[str, type[HubDevice]] = {"tank": Tank, "demand": Demand, "heat_pump": HeatPump, "boiler": Boiler}
"""By its key in a site file, every device that a hub can have."""

HUB_CHANNELS = tuple(channel for kind in KINDS.values() for channel in kind.CHANNELS)
MACHINE_CHANNELS = tuple(kind.CHANNELS[0] for kind in KINDS.values() if issubclass(kind, Machine))


class HubSnapshot(HeatPumpSnapshot, DemandSnapshot, TankSnapshot):
    """A hub's state and forecasts."""


class HubPlan(TankPlan, BoilerPlan, HeatPumpPlan):
    """What a hub does."""


class Hub(Section):
    """One supplier agent."""

    tank: Tank
    heat_pump: HeatPump
    boiler: Boiler | None = None
    demand: Demand = Demand()

    @property
    def devices(self) -> dict[str, HubDevice]:
        return {key: device for key in KINDS if (device := getattr(self, key)) is not None}

    @property
    def machines(self) -> dict[str, Machine]:
        return {key: device for key, device in self.devices.items() if isinstance(device, Machine)}

    def sensors(self, name: str) -> list[Sensor]:
        return [sensor for device in self.devices.values() for sensor in device.sensors(name)]

    def outputs(self, name: str) -> list[Output]:
        return [output for device in self.devices.values() for output in device.outputs(name)]

    def statement(self, name: str, now: HubSnapshot, horizon: Horizon) -> Agent:
        return Agent(name, "hubs", {key: one.statement(now, horizon) for key, one in self.devices.items()})

    def limit_problems(self, plan: HubPlan, control: Control) -> Iterator[str]:
        """Yield each way in which a plan is beyond the devices, or runs a machine that is not there."""
        for device in self.devices.values():
            yield from device.limit_problems(plan, control)
        for absent in (channel for channel in MACHINE_CHANNELS if getattr(self, channel.role) is None):
            yield from power_problems(
                absent.label, getattr(plan, absent.planned), 0, 0, control.horizon_steps
            )

    def state_problems(self, plan: HubPlan, now: HubSnapshot, control: Control) -> Iterator[str]:
        for device in self.devices.values():
            yield from device.state_problems(plan, now, control)
