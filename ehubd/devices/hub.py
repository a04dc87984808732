"""A hub: the one place that lists its devices, and joins their parts of a snapshot and of a plan."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import datetime, tzinfo
from typing import Self, cast

import numpy as np
from pydantic import model_validator

from ehubd.config.actuators import SgReady, TemperatureSetpoint
from ehubd.config.planning import Control
from ehubd.config.schema import Invalid, NonNegative, Section
from ehubd.devices.base import TOLERANCE_KW, Horizon, HubDevice, power_problems
from ehubd.devices.channels import Output, Sensor
from ehubd.devices.cold.changeover import BOTH_SEASONS, Changeover
from ehubd.devices.cold.chiller import Chiller, ChillerPlan
from ehubd.devices.cold.cold_circuit import ColdSnapshot, chilled, off_the_links
from ehubd.devices.cold.cold_tank import ColdTank, ColdTankPlan
from ehubd.devices.cold.free_cooling import FreeCooling, FreeCoolingPlan, FreeCoolingSnapshot
from ehubd.devices.electric.battery import Battery, BatteryPlan, BatterySnapshot
from ehubd.devices.electric.grid import BALANCE_TOLERANCE_KW, Grid, GridPlan, GridSnapshot
from ehubd.devices.electric.load import Load, LoadSnapshot
from ehubd.devices.electric.pv import Pv, PvPlan, PvSnapshot
from ehubd.devices.heat.boiler import Boiler, BoilerPlan, BoilerSnapshot
from ehubd.devices.heat.demand import Demand, DemandSnapshot
from ehubd.devices.heat.fuel_boiler import FuelBoiler, FuelBoilerPlan, FuelBoilerSnapshot
from ehubd.devices.heat.heat_pump import HeatPump, HeatPumpPlan
from ehubd.devices.heat.lift import ExpectedCourse, coupled
from ehubd.devices.heat.tank import Tank, TankPlan, TankSnapshot
from ehubd.devices.machine import Machine
from ehubd.devices.power_limit import LimitChannels, PowerLimit, limit_channels
from ehubd.errors import InputError
from ehubd.statement import Agent, Device, Floats

KINDS: dict[str, type[HubDevice]] = {
    "tank": Tank,
    "demand": Demand,
    "heat_pump": HeatPump,
    "boiler": Boiler,
    "fuel_boiler": FuelBoiler,
    "changeover": Changeover,
    "cold_tank": ColdTank,
    "free_cooling": FreeCooling,
    "chiller": Chiller,
    "load": Load,
    "battery": Battery,
    "pv": Pv,
    "grid": Grid,
}
"""By its key in a site file, every device that a hub can have. The fast loop decides them in this order."""
_HEAT_KEYS = ("tank", "heat_pump", "boiler", "fuel_boiler", "demand", "power_limit", "left_to_plc")
_COLD_KEYS = ("cold_tank", "free_cooling", "chiller")
_OPEN_GRID = Grid()
_USUAL_CHANGEOVER = Changeover()

HUB_LIMIT = limit_channels("power_limit", "power limit")
HUB_CHANNELS = (*(channel for kind in KINDS.values() for channel in kind.CHANNELS), *HUB_LIMIT)
_MACHINE_KINDS = [kind for kind in KINDS.values() if issubclass(kind, Machine)]
HEATER_CHANNELS = tuple(kind.CHANNELS[0] for kind in _MACHINE_KINDS if not kind.COOLS)
COOLER_CHANNELS = tuple(kind.CHANNELS[0] for kind in _MACHINE_KINDS if kind.COOLS)
MACHINE_CHANNELS = tuple(channel for channel in HEATER_CHANNELS if channel.electric)
"""Of the electric heaters. Every hub's plan has a series for each of them."""


class HubSnapshot(
    FreeCoolingSnapshot,
    ColdSnapshot,
    GridSnapshot,
    PvSnapshot,
    BatterySnapshot,
    LoadSnapshot,
    FuelBoilerSnapshot,
    BoilerSnapshot,
    ExpectedCourse,
    DemandSnapshot,
    TankSnapshot,
):
    """A hub's state and forecasts."""

    power_limit_kw: NonNegative | None = None
    """The limit on all its machines together that the PLC sets at `time`."""


class HubPlan(
    ChillerPlan,
    FreeCoolingPlan,
    ColdTankPlan,
    GridPlan,
    PvPlan,
    BatteryPlan,
    FuelBoilerPlan,
    TankPlan,
    BoilerPlan,
    HeatPumpPlan,
):
    """What a hub does."""


class Hub(Section):
    """One supplier agent. It makes heat and perhaps cold, has an electricity balance, or both."""

    tank: Tank | None = None
    heat_pump: HeatPump | None = None
    boiler: Boiler | None = None
    fuel_boiler: FuelBoiler | None = None
    demand: Demand = Demand()
    power_limit: PowerLimit | None = None
    left_to_plc: bool = False
    """The PLC always runs its machines, and only the rooms follow the plan."""
    cold_tank: ColdTank | None = None
    chiller: Chiller | None = None
    free_cooling: FreeCooling | None = None
    changeover: Changeover | None = None
    load: Load | None = None
    battery: Battery | None = None
    pv: Pv | None = None
    grid: Grid | None = None

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if not self.connection or self.model_fields_set.intersection(_HEAT_KEYS + _COLD_KEYS):
            for key in (key for key in ("tank", "heat_pump") if getattr(self, key) is None):
                raise Invalid("is required" + " for a hub that makes heat" * bool(self.connection), key)
        return self

    @model_validator(mode="after")
    def _cools_as_a_whole(self) -> Self:
        if not self.cold_tank:
            if self.coolers or self.changeover:
                raise Invalid("is required for a hub that cools", "cold_tank")
            return self
        if not self.coolers:
            raise Invalid("needs a chiller or free_cooling beside it", "cold_tank")
        if self.left_to_plc:
            raise Invalid("cannot be set on a hub that cools", "left_to_plc")
        shared = {"heat_pump": self.heat_pump} if self.chiller and self.chiller.reversible else {}
        for role, machine in (self.coolers | shared).items():
            if machine and (actuator := machine.actuator):
                if machine.COOLS and isinstance(actuator, SgReady):
                    raise Invalid("SG-Ready commands no cooling", role, "actuator", "type")
                if not (actuator.handshake or actuator.OWN_CONTROLLER):
                    raise Invalid(BOTH_SEASONS, role, "actuator", "handshake")
        return self

    @model_validator(mode="after")
    def _actuators_fit(self) -> Self:
        for role, machine in self.all_machines.items():
            if self.left_to_plc and machine.actuator:
                raise Invalid("a hub that is left to the PLC has no actuators", role, "actuator")
            if isinstance(actuator := machine.actuator, TemperatureSetpoint):
                tank = self.tank_of(machine)
                ends_c = [end_c + actuator.above_tank_k for end_c in (tank.min_c, tank.max_c)]
                if not all(map(actuator.setpoint.admits, ends_c)):
                    cause = "min and max must span {:g} to {:g} °C, for the tank's band".format(*ends_c)
                    raise Invalid(cause, role, "actuator", "setpoint")
        return self

    @property
    def connection(self) -> Grid | None:
        """Its grid connection, if it has an electricity balance. By default that has no limits."""
        return self.grid or (_OPEN_GRID if self.load or self.battery or self.pv else None)

    @property
    def devices(self) -> dict[str, HubDevice]:
        found = {key: device for key in KINDS if (device := getattr(self, key)) is not None}
        if not self.tank:
            del found["demand"]
        if self.cold_tank and not self.changeover:
            found["changeover"] = _USUAL_CHANGEOVER
        return found | {"grid": grid} if (grid := self.connection) else found

    @property
    def machines(self) -> dict[str, Machine]:
        """Those that heat."""
        found = ((channel.role, getattr(self, channel.role)) for channel in HEATER_CHANNELS)
        return {role: machine for role, machine in found if machine}

    @property
    def coolers(self) -> dict[str, Machine]:
        found = ((channel.role, getattr(self, channel.role)) for channel in COOLER_CHANNELS)
        return {role: machine for role, machine in found if machine}

    @property
    def all_machines(self) -> dict[str, Machine]:
        return self.machines | self.coolers

    @property
    def tanks(self) -> list[Tank]:
        return [tank for tank in (self.tank, self.cold_tank) if tank]

    @property
    def changeover_rule(self) -> Changeover:
        return self.changeover or _USUAL_CHANGEOVER

    def tank_of(self, machine: Machine) -> Tank:
        tank = self.cold_tank if machine.COOLS else self.tank
        assert tank
        return tank

    def sensors(self, name: str) -> list[Sensor]:
        own = self.power_limit.sensors(name, HUB_LIMIT) if self.power_limit else []
        return [*(sensor for device in self.devices.values() for sensor in device.sensors(name)), *own]

    def outputs(self, name: str) -> list[Output]:
        return [output for device in self.devices.values() for output in device.outputs(name)]

    def statement(self, name: str, now: HubSnapshot, horizon: Horizon) -> Agent:
        horizon = replace(
            horizon, allowed_kw=self.allowed_kw(now, horizon.start, horizon.time_zone, horizon.control)
        )
        if grid := self.connection:
            horizon = grid.offered(horizon)
        left_out = ("grid",) if now.cooling else ("grid", *_COLD_KEYS)
        stated = {
            key: one.statement(now, horizon) for key, one in self.devices.items() if key not in left_out
        }
        if self.tank and self.heat_pump:
            if self.left_to_plc and self.heat_pump.runs_part_steps(horizon.control):
                stated["tank"] = self.tank.held_by_plc(stated["tank"])
            if horizon.control.objective == "cost":
                stated = coupled(self.tank, self.heat_pump, stated, now, horizon)
        if self.cold_tank and now.cooling:
            stated = off_the_links(stated, list(self.machines))
            if self.chiller:
                stated = chilled(self.cold_tank, self.chiller, stated, now, horizon)
        if grid:
            # The grid now pays for the machines' electricity.
            for role in horizon.allowed_kw.keys() & stated.keys():
                (power,) = stated[role].inputs
                stated[role] = Device((replace(power, linear=0 * power.linear, electric=1),))
            stated["grid"] = grid.statement(now, replace(horizon, others=tuple(stated.values())))
        return Agent(name, "hubs", stated)

    def limit_problems(self, plan: HubPlan, control: Control) -> Iterator[str]:
        """Yield each way in which a plan is beyond the devices, or runs a machine that is not there."""
        for device in self.devices.values():
            yield from device.limit_problems(plan, control)
        for absent in (channel for channel in MACHINE_CHANNELS if getattr(self, channel.role) is None):
            yield from power_problems(
                absent.label, getattr(plan, absent.planned), 0, 0, control.horizon_steps
            )

    def state_problems(
        self, plan: HubPlan, now: HubSnapshot, start: datetime, time_zone: tzinfo, control: Control
    ) -> Iterator[str]:
        """Yield each way in which a plan that is within the devices' ranges does not fit the present."""
        if plan.cooling != now.cooling:
            yield "cools although it is to heat" if plan.cooling else "heats although it is to cool"
        electric_kw = self.allowed_kw(now, start, time_zone, control)
        for role, machine in self.all_machines.items():
            allowed_kw = electric_kw.get(role, np.full(control.horizon_steps, machine.usable_kw(now)))
            over = np.flatnonzero(getattr(plan, machine.channel.planned) > allowed_kw + TOLERANCE_KW)
            if len(over) and not machine.usable_kw(now):
                yield f"{machine.channel.label}: runs although it is not available"
            elif len(over):
                yield f"{machine.channel.label}: passes its power limit in step {over[0]}"
            yield from machine.run_time_problems(plan, now, allowed_kw, control)
        if grid := self.connection:
            yield from self._balance_problems(grid, plan, now, control)

    def _balance_problems(
        self, grid: Grid, plan: HubPlan, now: HubSnapshot, control: Control
    ) -> Iterator[str]:
        steps, zero = control.horizon_steps, np.zeros(control.horizon_steps)
        load_kw = zero + now.load_kw[:steps] if self.load else zero
        possible_kw = self.pv.possible_kw(now, steps) if self.pv else zero
        machines = [machine for machine in self.all_machines.values() if machine.channel.electric]
        used_kw = load_kw + sum(np.array(getattr(plan, machine.channel.planned)) for machine in machines)
        if self.battery:
            yield from self.battery.charge_problems(plan, now, control)
            used_kw = used_kw + plan.battery_kw
        if self.pv:
            used_kw, lost_kw = used_kw - plan.pv_kw, possible_kw - plan.pv_kw
            below_limit = np.array(plan.grid_kw) > grid.range_kw[0] + BALANCE_TOLERANCE_KW
            if lost_kw.min() < -BALANCE_TOLERANCE_KW:
                yield "photovoltaics: give more than their forecast"
            elif not self.pv.actuator and (lost_kw[below_limit] > BALANCE_TOLERANCE_KW).any():
                yield "photovoltaics: are curtailed although they have no actuator"
        least_kw = self.heat_pump.least_switched_kw(control) if self.heat_pump else 0
        yield from grid.flow_problems(plan, used_kw, load_kw - possible_kw + least_kw)

    def allowed_kw(
        self, now: HubSnapshot, start: datetime, time_zone: tzinfo, control: Control
    ) -> dict[str, Floats]:
        """Return by role what each electric machine may take in each step: what those before it leave."""

        def lowest_kw(limits: list[tuple[PowerLimit, LimitChannels]]) -> Floats:
            series = [
                limit.by_step(getattr(now, f"{channels.power.role}_kw"), start, time_zone, control)
                for limit, channels in limits
            ]
            return np.asarray(np.min([np.full(control.horizon_steps, np.inf), *series], axis=0))

        left_kw, allowed = lowest_kw(self.power_limits()), {}
        for role, machine in (self.coolers | self.machines).items():
            if not machine.channel.electric:
                continue
            kw = np.minimum(np.minimum(lowest_kw(machine.power_limits()), left_kw), machine.usable_kw(now))
            allowed[role] = np.where(kw >= machine.least_kw, kw, 0.0)
            left_kw = left_kw - allowed[role]
        return allowed

    def power_limits(self) -> list[tuple[PowerLimit, LimitChannels]]:
        """Return the limit on all its machines together, if it has one, with that limit's channels."""
        return [(self.power_limit, HUB_LIMIT)] if self.power_limit else []

    def limits_read_kw(self, name: str, readings: Mapping[str, float]) -> dict[str, float | None]:
        """Return what a snapshot says of the limits that the PLC sets at present."""
        limits = [*self.power_limits(), *(one for m in self.machines.values() for one in m.power_limits())]
        return {
            f"{channels.power.role}_kw": limit.read_kw(name, channels, readings) for limit, channels in limits
        }


class HeatHub(Hub):
    """What the type checker may know of a hub that has a tank."""

    tank: Tank
    heat_pump: HeatPump


def heat_hub(hub: Hub) -> HeatHub:
    """Return a hub that is known to make heat, since it has a machine or supplies a building."""
    assert hub.tank
    return cast(HeatHub, hub)


def heat_hubs(hubs: Mapping[str, Hub]) -> dict[str, HeatHub]:
    """Leave out the hubs that are electric only."""
    return {name: heat_hub(hub) for name, hub in hubs.items() if hub.tank}


def cost_only_devices(hubs: Mapping[str, Hub]) -> list[str]:
    """Return where a site file has devices that only `objective: cost` can plan."""
    return [
        f"hubs.{name}.{key}"
        for name, hub in hubs.items()
        for key, device in hub.devices.items()
        if device.COST_ONLY and getattr(hub, key)
    ]


def require_plannable(hubs: Mapping[str, Hub], objective: str | None, strategy: str | None) -> None:
    """Raise InputError if an objective or a strategy cannot plan some device. None is not checked."""
    if (objective == "quadratic" or strategy == "paper") and (devices := cost_only_devices(hubs)):
        if objective == "quadratic":
            raise InputError(f"{devices[0]}: the objective quadratic cannot plan it; set `objective: cost`")
        raise InputError(f"{devices[0]}: the strategy paper cannot plan it; use distributed")
