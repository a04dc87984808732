"""A hub: named devices, and how their statements, snapshots and plans join."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, tzinfo
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator

from ehubd.config.planning import Control
from ehubd.config.schema import FrozenDict, Invalid, Named, NonNegative, require_name
from ehubd.devices.base import TOLERANCE_KW, Horizon, HubDevice
from ehubd.devices.channels import Output, Place, Sensor, key_of, sensor
from ehubd.devices.cold.changeover import Changeover
from ehubd.devices.cold.chiller import Chiller
from ehubd.devices.demand import Demand
from ehubd.devices.electric.grid import Grid
from ehubd.devices.electric.pv import Pv
from ehubd.devices.heat.heat_pump import HeatPump
from ehubd.devices.kinds import DEVICE_CHANNELS, KINDS, AnyDevice, Shorthands
from ehubd.devices.layout import laid_out
from ehubd.devices.machine import Machine
from ehubd.devices.pipes import Pipes, heat_bus
from ehubd.devices.power_limit import LimitAt, PowerLimit, limit_channels
from ehubd.devices.tank import Tank
from ehubd.devices.values import NO_PLAN, NO_STATE, DevicePlan, DeviceSnapshot, Series
from ehubd.devices.version1 import PlanByDevice, SnapshotByDevice
from ehubd.statement import Agent, Floats

HUB_LIMIT = limit_channels("power_limit", "power limit")
HUB_CHANNELS = (*DEVICE_CHANNELS, *HUB_LIMIT)
COOLING_STATE = Changeover.CHANNELS[0]
"""It is 1 while a hub cools."""

D = TypeVar("D", bound=HubDevice)


class HubSnapshot(SnapshotByDevice):
    """A hub's state and forecasts."""

    cooling: bool = False
    """The plan is to give cold, and no heat, to the buildings."""
    power_limit_kw: NonNegative | None = None
    """The limit on all its machines together that the PLC sets at `time`."""

    def of(self, device: HubDevice) -> DeviceSnapshot:
        return self.devices.get(device.name, NO_STATE)

    def with_fields(self, fields: Mapping[str, Mapping[str, Any]]) -> Self:
        """Return a copy with some fields, by device, replaced."""
        changed = {
            name: self.devices.get(name, NO_STATE).model_copy(update=one) for name, one in fields.items()
        }
        return self.model_copy(update={"devices": FrozenDict({**self.devices, **changed})})


class HubPlan(PlanByDevice):
    """What a hub does."""

    def of(self, device: HubDevice) -> DevicePlan:
        return self.devices.get(device.name, NO_PLAN)

    def series(self, place: Place) -> Series:
        """Return what it holds for one channel of one device."""
        series: Series = getattr(self.devices.get(place.part, NO_PLAN), place.channel.planned)
        return series


class Hub(Shorthands):
    """One supplier agent. It makes heat and perhaps cold, has an electricity balance, or both."""

    named: Named[AnyDevice] = Field(default_factory=dict, alias="devices")
    """Devices by name, each with its `type`. A key such as `tank` is short for one of that name and type."""
    power_limit: PowerLimit | None = None
    left_to_plc: bool = False
    """The PLC always runs its machines, and only the rooms follow the plan."""

    @classmethod
    def written_out(cls, data: Mapping[str, Any]) -> Mapping[str, Any]:
        if "named" in data:
            raise Invalid("unknown key; did you mean 'devices'?", "named")
        return data

    @model_validator(mode="after")
    def _works(self) -> Self:
        """Lay the devices out, and refuse a name whose key a channel of another device has already."""
        others = (
            device.key("", channel) for device in self.devices.values() for channel in device.CHANNELS[1:]
        )
        taken = {*others, *(key_of("", channel.role) for channel in HUB_LIMIT)}
        for name in (name for name in self.named if key_of("", name) in taken):
            raise Invalid("is also the word for a channel of this hub; choose another name", "devices", name)
        return self

    @cached_property
    def devices(self) -> Mapping[str, HubDevice]:
        """All by name, in the order of their kinds, with those that go without saying."""
        written = {key: getattr(self, key) for key in KINDS if key in self.model_fields_set}
        for name in self.named:
            require_name(name, "devices", name)
            if name in written:
                raise Invalid(f"is also the name of the hub's key `{name}`", "devices", name)
        written |= self.named
        return FrozenDict(laid_out(written, {name: self.keys_of(name) for name in written}, self.left_to_plc))

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        copy = super().model_copy(update=update, deep=deep)
        for name in copy.__dict__.keys() - type(self).model_fields.keys():
            del copy.__dict__[name]  # what was cached may no longer hold
        return copy

    def keys_of(self, name: str) -> tuple[str, ...]:
        """Return where a device is written, or would be, below the hub."""
        return ("devices", name) if name in self.named else (name,)

    def all_of(self, kind: type[D]) -> list[D]:
        return [device for device in self.devices.values() if isinstance(device, kind)]

    @cached_property
    def machines(self) -> list[Machine]:
        return self.all_of(Machine)  # type: ignore[type-abstract]

    @cached_property
    def tanks(self) -> list[Tank]:
        """Those that heat come first."""
        return self.all_of(Tank)

    @cached_property
    def pipes(self) -> Pipes | None:
        return next(iter(self.all_of(Pipes)), None)

    @property
    def served(self) -> list[Tank | Pipes]:
        """All that its machines fill."""
        return [*self.tanks, self.pipes] if self.pipes else [*self.tanks]

    @cached_property
    def connection(self) -> Grid | None:
        """Its grid connection, if it has an electricity balance. By default that has no limits."""
        return next(iter(self.all_of(Grid)), None)

    @cached_property
    def changeover_rule(self) -> Changeover | None:
        """What puts its buildings on heat or on cold, if it cools."""
        return next(iter(self.all_of(Changeover)), None)

    @property
    def makes_heat(self) -> bool:
        return bool(self.machines)

    def serving(self, tank: Tank | Pipes) -> list[Machine]:
        return [machine for machine in self.machines if tank.name in machine.serves]

    def tanks_of(self, machine: Machine) -> list[Tank]:
        """Return those that a machine serves: none if it feeds the buildings directly."""
        return [tank for name in machine.serves if isinstance(tank := self.devices[name], Tank)]

    def demands_on(self, tank: Tank | Pipes) -> list[Demand]:
        return [demand for demand in self.all_of(Demand) if demand.draws_on == tank.name]

    def supply_of(self, building: str, cooling: bool = False) -> Tank | Pipes:
        """Return what a building draws on."""
        if cooling:
            return self.tanks[-1]
        return next((tank for tank in self.tanks if building in tank.supplies), self.pipes or self.tanks[0])

    def other_half(self, machine: Machine) -> Machine | None:
        """Return the chiller that a reversible heat pump is too, or the reverse. They pair in order."""
        chillers = [chiller for chiller in self.all_of(Chiller) if chiller.reversible]
        for pump, chiller in zip(self.all_of(HeatPump), chillers, strict=False):
            if machine.name in (pump.name, chiller.name):
                return chiller if machine.name == pump.name else pump
        return None

    def leaves_to_plc(self, tank: Tank, control: Control) -> bool:
        """Say whether plans can store no heat in a tank, since the PLC's thermostat runs its machines."""
        return self.left_to_plc and not any(machine.is_switched(control) for machine in self.serving(tank))

    def sensors(self, name: str) -> list[Sensor]:
        own = (one for limit in self.power_limits(name) for one in limit.sensors)
        return [*(sensor for device in self.devices.values() for sensor in device.sensors(name)), *own]

    def outputs(self, name: str) -> list[Output]:
        return [output for device in self.devices.values() for output in device.outputs(name)]

    def power_limits(self, name: str) -> list[LimitAt]:
        """Return the limit on all its machines together, if it has one."""
        if not (limit := self.power_limit):
            return []
        power, signal = (
            sensor(name, HUB_LIMIT.power, limit.point),
            sensor(name, HUB_LIMIT.signal, limit.signal),
        )
        return [LimitAt(limit, (power, signal))]

    def statement(self, name: str, now: HubSnapshot, horizon: Horizon, buildings: Sequence[str]) -> Agent:
        """State its devices, and a link to each of these buildings."""
        allowed_kw = self.allowed_kw(now, horizon.start, horizon.time_zone, horizon.control)
        horizon = replace(horizon, allowed_kw=allowed_kw)
        if self.connection:
            horizon = self.connection.offered(horizon)
        taking_part = [device for device in self.devices.values() if now.cooling or not device.COOLS]
        stated = {device.name: device.statement(now.of(device), horizon) for device in taking_part}
        links = tuple(heat_bus(self.supply_of(building, now.cooling).name) for building in buildings)
        return Agent(name, "hubs", stated, links)

    def closed(self, agent: Agent, now: HubSnapshot, horizon: Horizon) -> Agent:
        """Return its statement with the devices that close a bus, once all others are final."""
        if self.connection:
            horizon = self.connection.offered(horizon)
        stated = dict(agent.devices)
        for device in (self.connection, self.pipes):
            if device:
                stated[device.name] = device.closing(list(stated.values()), now.of(device), horizon)
        return replace(agent, devices=stated)

    def allowed_kw(
        self, now: HubSnapshot, start: datetime, time_zone: tzinfo, control: Control
    ) -> dict[str, Floats]:
        """Return by name what each machine may take in each step. A shared limit serves them in turn."""
        steps = control.horizon_steps
        left_kw, allowed = np.full(steps, np.inf), {}
        if self.power_limit:
            left_kw = self.power_limit.by_step(now.power_limit_kw, start, time_zone, control)
        for machine in sorted(self.machines, key=lambda one: not one.COOLS):
            state = now.of(machine)
            usable = state.available and (now.cooling or not machine.COOLS)
            kw = np.full(steps, machine.most_kw if usable else 0.0)
            for limit, _ in machine.power_limits(""):
                kw = np.minimum(kw, limit.by_step(state.limit_kw, start, time_zone, control))
            if machine.channel.electric:
                kw = np.minimum(kw, left_kw)
                kw = np.where(kw >= machine.least_kw, kw, 0.0)
                left_kw = left_kw - kw
            allowed[machine.name] = kw
        return allowed

    def limit_problems(self, plan: HubPlan, control: Control) -> Iterator[str]:
        """Yield each way in which a plan is beyond the devices, or runs one that is not there."""
        for device in self.devices.values():
            yield from device.limit_problems(plan.of(device), control)
        for name, planned in plan.devices.items():
            if name not in self.devices and any((*planned.electric_kw, *planned.heat_kw)):
                yield f"{name}: runs although the site file has no such device"

    def state_problems(
        self, plan: HubPlan, now: HubSnapshot, start: datetime, time_zone: tzinfo, control: Control
    ) -> Iterator[str]:
        """Yield each way in which a plan that is within the devices' ranges does not fit the present."""
        if plan.cooling != now.cooling:
            yield "cools although it is to heat" if plan.cooling else "heats although it is to cool"
        allowed_kw = self.allowed_kw(now, start, time_zone, control)
        for machine in self.machines:
            kw, most_kw = machine.series(plan.of(machine)), allowed_kw[machine.name]
            over = np.flatnonzero(kw > most_kw + TOLERANCE_KW)
            if len(over) and not (now.of(machine).available and (now.cooling or not machine.COOLS)):
                yield f"{machine.label}: runs although it is not available"
            elif len(over):
                yield f"{machine.label}: passes its power limit in step {over[0]}"
            yield from machine.run_time_problems(kw, now.of(machine), most_kw, control)
        for device in self.devices.values():
            yield from device.state_problems(plan.of(device), now.of(device), control)
        if grid := self.connection:
            used_kw, forced_kw = np.zeros((2, control.horizon_steps))
            for device in self.devices.values():
                used_kw += device.electric_kw(plan.of(device), now.of(device), control)
                forced_kw += device.unavoidable_kw(now.of(device), control)
            for panels in self.all_of(Pv):
                yield from panels.curtailment_problems(
                    plan.of(panels), now.of(panels), grid.has_room(plan.of(grid))
                )
            yield from grid.flow_problems(plan.of(grid), used_kw, forced_kw)
