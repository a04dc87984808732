"""What the loop believes of the plant, pass by pass: healthy readings, broken limits, trips."""

import math
from collections.abc import Mapping
from statistics import fmean
from typing import Any, TypeVar

from ehubd.config.actuators import SgReady
from ehubd.devices.channels import Output, key_of
from ehubd.devices.cold.changeover import CHANGEOVER
from ehubd.devices.cold.free_cooling import BOREHOLE, FreeCooling
from ehubd.devices.heat.tank import Tank
from ehubd.devices.hub import heat_hubs
from ehubd.devices.machine import BLOCKED, DEFROSTING, FAULT
from ehubd.loop.back_off import BackOff
from ehubd.loop.controllers.cold_rooms import ColdRooms
from ehubd.loop.controllers.electric.balance_watch import BalanceWatch
from ehubd.loop.power_limits import PowerLimits
from ehubd.loop.sensing.averages import Averages
from ehubd.loop.sensing.emitter_watch import EmitterWatch
from ehubd.loop.sensing.health import SensorHealth
from ehubd.loop.sensing.limits import HardLimits
from ehubd.loop.sensing.machines import MachineWatch, Signs
from ehubd.loop.sensing.open_valves import Room, open_rooms
from ehubd.loop.sensing.plc_watch import PlcWatch
from ehubd.loop.sensing.seasons import Seasons
from ehubd.loop.sensing.stuck import Drive, StuckTank, stuck_watches
from ehubd.loop.sensing.valves import ValveWatch
from ehubd.loop.sensing.windows import WITHHELD_K, WindowWatch
from ehubd.model.signals import Feedback, Sample, Tick
from ehubd.site import Site
from ehubd.wiring import possible_outputs, possible_sensors

W = TypeVar("W", bound=Any)
_UNKNOWN = Feedback()


def carry_over(new: dict[str, W], old: Mapping[str, W]) -> None:
    """Keep each watch whose settings are unchanged, and with it all that it remembers."""
    new |= {key: old[key] for key in new.keys() & old.keys() if new[key].settings == old[key].settings}


class PlantView:
    """One watch for each sensor, limit, machine and valve, all by key."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self.sensors, self.outputs = possible_sensors(site), possible_outputs(site)
        hubs = heat_hubs(site.hubs)
        self.tanks = {key_of(name, tank.role): tank for name, hub in hubs.items() for tank in hub.tanks}
        self.zones = {
            key_of(name, "zone", room): zone
            for name, building in site.buildings.items()
            for room, zone in building.zones.items()
        }
        safety, step_seconds = site.safety, site.control.step.total_seconds()
        guarded = self.tanks | self.zones
        self.health = {
            key: SensorHealth(sensor, safety, guarded[key].min_c - 1 if key in guarded else math.inf)
            for key, sensor in self.sensors.items()
        }
        self.stuck = stuck_watches(self.sensors, self.tanks, step_seconds)
        self.limits = {
            k: HardLimits(one.hard_limits_c, safety.recovery_seconds) for k, one in guarded.items()
        }
        self.machines = {
            key_of(name, role): MachineWatch(machine, hub.tank_of(machine).as_heated, site.control)
            for name, hub in hubs.items()
            for role, machine in hub.all_machines.items()
        }
        self.power_limits = {
            key_of(name, role): PowerLimits(name, hub, machine, site.zone_info)
            for name, hub in hubs.items()
            for role, machine in hub.all_machines.items()
        }
        self.valves = {
            key: ValveWatch(output, step_seconds, safety.follow_seconds)
            for key, output in self.outputs.items()
            if output.is_valve
        }
        self.windows: dict[str, WindowWatch] = {}
        for name, building in site.buildings.items():
            for room, seconds in zip(building.zones, building.seconds_per_k(), strict=True):
                key = key_of(name, "zone", room)
                self.windows[key] = WindowWatch(self.zones[key], self.outputs[key], WITHHELD_K * seconds)
        self.thermometers = {key: key for key in self.zones}
        """By actuator, the sensor that it cannot be controlled without."""
        self.thermometers |= {
            key_of(name, role): key_of(name, hub.tank_of(machine).role)
            for name, hub in hubs.items()
            for role, machine in hub.all_machines.items()
        }
        self._actuators: dict[str, list[str]] = {key: [] for key in guarded}
        for key, thermometer in self.thermometers.items():
            self._actuators[thermometer].append(key)
        self._consumers = {name: [key_of(name, "demand")] for name in site.hubs}
        """By hub, the channels whose heat surely comes from it."""
        for key in self.zones:
            hub, *others = site.buildings[self.outputs[key].agent].supplied_by
            if hub in self._consumers and not others:
                self._consumers[hub].append(key)
        self.balances = {
            name: BalanceWatch(name, hub, site.zone_info) for name, hub in site.hubs.items() if hub.connection
        }
        """By hub, for those that have an electricity balance."""
        self.cold_rooms = {name: ColdRooms(hub.tank) for name, hub in hubs.items() if not hub.left_to_plc}
        self.seasons = Seasons(site)
        self.plc = PlcWatch(site, self.sensors, self.outputs)
        self.emitters = EmitterWatch(site)
        self.averages = Averages(site, self.sensors, self.outputs)
        self.readings: Mapping[str, float] = {}
        """The healthy sensors by key. Each pass makes a new mapping, so a cycle can keep one."""
        self.feedback = dict.fromkeys(self.outputs, _UNKNOWN)
        self.bands_c: dict[str, tuple[float, float]] = {}
        """Each zone's comfort band at present."""
        self._bands_minute = math.nan

    def update(
        self, samples: Mapping[str, Sample] | None, feedback: Mapping[str, Feedback], tick: Tick
    ) -> float:
        """Take a pass, with None for a lost link. Return the electricity used since the last, in kWh."""
        was_stopped = bool(self.plc.problem) or self.plc.may_have_stopped
        if samples is not None:
            self.plc.update(samples, feedback, any(watch.overdue for watch in self.stuck.values()), tick)
        if was_stopped and not (self.plc.problem or self.plc.may_have_stopped):
            for machine in self.machines.values():
                machine.start_anew(tick.now)
        self.feedback = {key: feedback.get(key, _UNKNOWN) for key in self.outputs}
        self._follow_schedules(tick)
        self._read(None if self.plc.problem else samples, tick)
        for key, limits in self.limits.items():
            limits.update(self.readings.get(key), tick.now)
        for key, valve in self.valves.items():
            valve.update(self.feedback[key], tick)
        self.seasons.update(self.readings, self.feedback, self.bands_c, self.health, tick.now)
        for key, window in self.windows.items():
            room_c = self.readings.get(key) if self.seasons.heats(self.outputs[key].agent) else None
            window.update(room_c, self.feedback[key].opening, self.bands_c[key][0], tick.now)
        self.emitters.update(self.readings, self.feedback, tick, self.seasons.heats)
        derived: dict[str, float] = {}
        for balance in self.balances.values():
            balance.update(self.readings, tick)
            derived |= balance.derived
        kwh = self.averages.sample(
            self.readings, self.feedback, self.emitters.shares, tick, derived, self.seasons.cooling
        )
        for key, machine in self.machines.items():
            machine.update(self._signs(key), self.feedback[key], tick)
            if machine.meter_is_dead:
                problem = "shows no power, although the tank shows that the machine works"
                self.health[key].distrust(problem, -math.inf, machine.idle_kw)
        for name, cold_rooms in self.cold_rooms.items():
            if cold_rooms.is_due(tick.now):
                self._watch_rooms(name, cold_rooms, tick.now)
        return 0.0 if self.plc.problem else kwh

    def tank_in_force(self, key: str) -> Tank:
        """Return a tank as one that its machines warm, with its lower limit as it is at present."""
        tank, cold_rooms = self.tanks[key], self.cold_rooms.get(self.sensors[key].agent)
        return cold_rooms.tank if cold_rooms and tank.SIGN > 0 else tank.as_heated

    def hindrance(self, key: str, now: float) -> str:
        """Say why an actuator's part of the plant cannot follow a plan, if it cannot."""
        if sensor := self.thermometers.get(key):
            if sensor not in self.readings:
                return f"sensor {sensor}: {self.health[sensor].problem or 'no reading'}"
            if self.limits[sensor].problem:
                return f"{sensor} is {self.limits[sensor].problem}"
        balance = self.balances.get(self.outputs[key].agent)
        if balance and (problem := balance.hindrance(self.outputs[key].role, self.readings)):
            return problem
        if self.seasons.cooling and (problem := self.seasons.hindrance(self.outputs[key])):
            return problem
        if key not in self.machines:
            return ""
        if self._serves_as_chiller(self.outputs[key], now):
            return "it serves as the chiller, so the PLC makes the hot water"
        if self._site.hubs[self.outputs[key].agent].left_to_plc:
            return "the site leaves it to the PLC"
        for sensor in self.power_limits[key].sensors:
            if self.health[sensor].problem:
                return f"sensor {sensor}: {self.health[sensor].problem}"
        return self.machines[key].problem if self.machines[key].tripped(now) else ""

    def full_kw(self, key: str) -> float:
        """Return the heat that a zone's open valve gives now. No cold room is throttled for a hot tank."""
        output = self.outputs[key]
        share = self.emitters.shares.get(output.agent, 1.0)
        if share > 1 and self.readings.get(key, -math.inf) < self.bands_c[key][0]:
            return output.most
        return share * output.most

    def aired_c(self) -> dict[str, float]:
        """Return each room whose window is open, with the temperature that it would have without that."""
        return {key: window.shut_c for key, window in self.windows.items() if window.shut_c is not None}

    def actuator_problem(self, key: str) -> str:
        if watch := self.machines.get(key) or self.valves.get(key):
            return self.feedback[key].problem or watch.problem
        output = self.outputs[key]
        if output.channel is CHANGEOVER:
            return self.feedback[key].problem or self.seasons.changeovers[output.agent].problem
        return self.feedback[key].problem or self.balances[output.agent].problem(key)

    def back_offs(self) -> dict[str, BackOff]:
        """Return each device's rest after a failure, by the key of its actuator."""
        found = {key: machine.back_off for key, machine in self.machines.items()}
        for name, changeover in self.seasons.changeovers.items():
            found[key_of(name, CHANGEOVER.role)] = changeover.back_off
        for balance in self.balances.values():
            found |= balance.back_offs
        return found

    def take_over(self, old: "PlantView") -> None:
        """Go on from the view of the same plant under an older site file."""
        for watches in (
            "health",
            "stuck",
            "limits",
            "machines",
            "valves",
            "windows",
            "cold_rooms",
            "balances",
        ):
            carry_over(getattr(self, watches), getattr(old, watches))
        carry_over(self.seasons.changeovers, old.seasons.changeovers)
        carry_over(self.seasons.dips, old.seasons.dips)
        self.plc = old.plc if old.plc.settings == self.plc.settings else self.plc
        self.averages.take_over(old.averages)

    def _follow_schedules(self, tick: Tick) -> None:
        if (minute := tick.time.timestamp() // 60) != self._bands_minute:
            local, self._bands_minute = tick.time.astimezone(self._site.zone_info), minute
            self.bands_c = {key: zone.band_c(local) for key, zone in self.zones.items()}

    def _read(self, samples: Mapping[str, Sample] | None, tick: Tick) -> None:
        if samples is not None:
            for balance in self.balances.values():
                samples = balance.checked(samples, self.feedback, tick)
        for key, health in self.health.items():
            if samples is None or key not in samples:
                health.lose_link()
            else:
                health.update(samples[key], tick)
        for key, watch in self.stuck.items():
            watch.update(self.health[key], tick, self._drive(key))
        for tank in (self.thermometers[key] for key in self.plc.probes if samples is not None):
            if isinstance(watch := self.stuck[tank], StuckTank):
                watch.probe(self._drive(tank), tick.now)
        self.readings = {key: health.value for key, health in self.health.items() if health.value is not None}

    def _watch_rooms(self, name: str, cold_rooms: ColdRooms, now: float) -> None:
        rooms: dict[str, Room] = {}
        beyond = {key for key, limits in self.limits.items() if limits.problem}
        for building_name, building in self._site.buildings.items():
            if name in building.supplied_by and self.seasons.heats(building_name):
                rooms |= open_rooms(
                    building_name, building, self.readings, self.feedback, self.bands_c, beyond
                )
        rooms = {key: room for key, room in rooms.items() if not self.windows[key].may_be_open(now)}
        machines = {key_of(name, role): one for role, one in self._site.hubs[name].machines.items()}
        is_ours = any(self.feedback[key].in_control for key in machines)
        heat_kw = sum(
            one.heat_per_kw * self.averages.latest.get(key, one.most_kw) for key, one in machines.items()
        )
        cold_rooms.update(rooms, self.readings.get(key_of(name, "tank")) if is_ours else None, heat_kw, now)

    def _drive(self, key: str) -> Drive:
        name = self.sensors[key].agent
        if key in self.zones:
            feedback, cooling = self.feedback[key], bool(self.seasons.cooling.get(name))
            as_planned = feedback.in_control and feedback.held is not None
            return Drive(as_planned, feedback.opening or 0, min_c=self.bands_c[key][0], cooling=cooling)
        if key in self.tanks:
            as_planned, paused, share, heat_kw = True, False, 0.0, 0.0
            for one in self._actuators[key]:
                feedback, output = self.feedback[one], self.outputs[one]
                as_planned &= feedback.in_control and feedback.held is not None
                # SG Ready passes through its normal mode, in which the pump decides, on the way to a block.
                is_free = isinstance(output.actuator, SgReady) and feedback.held is None
                paused |= self.machines[one].paused or (feedback.in_control and is_free)
                if feedback.held:
                    share = max(share, feedback.held / output.most)
                    heat_kw += feedback.held * self._site.hubs[name].all_machines[output.role].heat_per_kw
            return Drive(as_planned, share, heat_kw, paused)
        rooms_c = self.seasons.rooms_c(name).values() if name in self._site.buildings else ()
        return Drive(rooms_c=fmean(rooms_c) if rooms_c else None)

    def _serves_as_chiller(self, output: Output, now: float) -> bool:
        """Say whether a reversible heat pump cools, or has only just stopped doing so."""
        chiller = self._site.hubs[output.agent].chiller
        if not (output.role == "heat_pump" and chiller and chiller.reversible):
            return False
        watch, changeover = (
            self.machines[key_of(output.agent, "chiller")],
            self.seasons.changeovers[output.agent],
        )
        resting = now - changeover.since < 3600 and not watch.allow(chiller.most_kw, now)
        return not self.seasons.heats(output.agent) or bool(watch.on) or resting

    def _signs(self, key: str) -> Signs:
        name, latest = self.outputs[key].agent, self.averages.latest
        hub, tank = self._site.hubs[name], self.tanks[self.thermometers[key]]
        machine = hub.all_machines[self.outputs[key].role]
        consumers_kw = [latest.get(consumer, 0) for consumer in self._consumers[name]]
        outflow_kw = sum(max(tank.SIGN * kw, 0) for kw in consumers_kw)
        for role, other in (hub.coolers if machine.COOLS else hub.machines).items():
            if other is not machine:
                outflow_kw -= other.best_heat_per_kw * latest.get(key_of(name, role), other.most_kw)
        states = {
            c for c in machine.CHANNELS if c.unit == "state" and self.readings.get(key_of(name, c.role))
        }
        excused = bool(states & {DEFROSTING, BLOCKED})
        if hub.chiller and machine is hub.chiller and hub.chiller.reversible:
            excused = bool(self.machines[key_of(name, "heat_pump")].on)  # hot water comes first
        tank_c = self.readings.get(self.thermometers[key])
        if isinstance(machine, FreeCooling) and tank_c is not None:
            excused = machine.may_rest(tank_c, self.readings.get(key_of(name, BOREHOLE.role)))
        return Signs(
            self.health[key].latest, excused, FAULT in states, tank_c and tank.SIGN * tank_c, outflow_kw
        )
