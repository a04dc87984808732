"""What the loop believes of the plant, pass by pass: healthy readings, broken limits, trips."""

import math
from collections.abc import Collection, Mapping
from datetime import timedelta
from statistics import fmean
from typing import Protocol

from ehubd.devices.channels import key_of
from ehubd.devices.machine import BLOCKED, DEFROSTING, FAULT
from ehubd.devices.weather import AMBIENT, WEATHER
from ehubd.loop.memory import Memory, RunRecord
from ehubd.loop.power_limits import PowerLimits
from ehubd.loop.sensing.averages import Averages
from ehubd.loop.sensing.emitter_watch import EmitterWatch
from ehubd.loop.sensing.health import SensorHealth
from ehubd.loop.sensing.limits import HardLimits
from ehubd.loop.sensing.machines import MachineWatch, Signs, is_satisfied
from ehubd.loop.sensing.plc_watch import PlcWatch
from ehubd.loop.sensing.seasons import Seasons
from ehubd.loop.sensing.stuck import Drive, StuckTank, stuck_watches
from ehubd.loop.sensing.valves import ValveWatch
from ehubd.loop.sensing.windows import WITHHELD_K, WindowWatch
from ehubd.model.signals import Feedback, Sample, Tick
from ehubd.site import Site
from ehubd.wiring import consumers, possible_outputs, possible_sensors

UNSEEN = timedelta(hours=1)
"""While nobody watched for this long, the PLC may have changed over and back."""
IDLE_PIPES_SHARE = 0.02
"""A machine with no tank may rest while less than this share of its heat is asked for."""

_UNKNOWN = Feedback()


class Informant(Protocol):
    """A controller knows things of its part that no watch here does. See Controller."""

    @property
    def unplanned_k(self) -> Mapping[str, float]: ...
    def screened(
        self, samples: Mapping[str, Sample], feedback: Mapping[str, Feedback], tick: Tick
    ) -> Mapping[str, Sample]: ...
    def stand_ins(self, readings: Mapping[str, float], tick: Tick) -> Mapping[str, float]: ...


class PlantView:
    """One watch for each sensor, limit, machine and valve, all by key."""

    def __init__(self, site: Site, learns_emitters: bool = True) -> None:
        self._site = site
        self.sensors, self.outputs = possible_sensors(site), possible_outputs(site)
        self.tanks = {tank.key(name): tank for name, hub in site.hubs.items() for tank in hub.tanks}
        self.zones = {
            key_of(name, "zone", room): zone
            for name, building in site.buildings.items()
            for room, zone in building.zones.items()
        }
        self.consumers = consumers(site)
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
        self.machines: dict[str, MachineWatch] = {}
        self.power_limits: dict[str, PowerLimits] = {}
        self.thermometers: dict[str, tuple[str, ...]] = {key: (key,) for key in self.zones}
        """By actuator, the sensors that it cannot be controlled without."""
        for name, hub in site.hubs.items():
            for machine in hub.machines:
                key, tanks = machine.key(name), hub.tanks_of(machine)
                self.machines[key] = MachineWatch(
                    machine, tanks[0] if len(tanks) == 1 else None, site.control
                )
                self.power_limits[key] = PowerLimits(name, hub, machine, site.zone_info)
                self.thermometers[key] = tuple(tank.key(name) for tank in tanks)
        self._fillers: dict[str, list[str]] = {key: [] for key in self.tanks}
        """By tank, the machines that serve it."""
        for key in self.machines:
            for tank in self.thermometers[key]:
                self._fillers[tank].append(key)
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
        self.seasons = Seasons(site)
        self.plc = PlcWatch(site, self.sensors, self.outputs)
        self.emitters = EmitterWatch(site, site.buildings if learns_emitters else {})
        self.averages = Averages(site, self.sensors, self.outputs)
        self.readings: Mapping[str, float] = {}
        """The healthy sensors by key. Each pass makes a new mapping, so a cycle can keep one."""
        self.feedback = dict.fromkeys(self.outputs, _UNKNOWN)
        self.bands_c: dict[str, tuple[float, float]] = {}
        """Each zone's comfort band at present."""
        self._bands_minute = math.nan

    def update(
        self,
        samples: Mapping[str, Sample] | None,
        feedback: Mapping[str, Feedback],
        tick: Tick,
        informants: Collection[Informant],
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
        self._read(None if self.plc.problem else samples, tick, informants)
        for key, limits in self.limits.items():
            limits.update(self.readings.get(key), tick.now)
        for key, valve in self.valves.items():
            valve.update(self.feedback[key], tick)
        self.seasons.update(self.readings, self.feedback, self.health, tick.now)
        for key, window in self.windows.items():
            room_c = self.readings.get(key) if self.seasons.heats(self.outputs[key].agent) else None
            window.update(room_c, self.feedback[key].opening, self.bands_c[key][0], tick.now)
        self.emitters.update(self.readings, self.feedback, tick, self.seasons.heats)
        stand_ins: dict[str, float] = {}
        for informant in informants:
            stand_ins |= informant.stand_ins(self.readings, tick)
        kwh = self.averages.sample(
            self.readings, self.feedback, self.emitters.shares, tick, stand_ins, self.seasons.cooling
        )
        for key, machine in self.machines.items():
            machine.update(self._signs(key), self.feedback[key], tick)
            if machine.meter_is_dead:
                problem = "shows no power, although the tank shows that the machine works"
                self.health[key].distrust(problem, -math.inf, machine.idle_kw)
        return 0.0 if self.plc.problem else kwh

    def sensor_problem(self, key: str) -> str:
        """Say what is wrong with a temperature that an actuator cannot be controlled without."""
        for sensor in self.thermometers.get(key, ()):
            if sensor not in self.readings:
                return f"sensor {sensor}: {self.health[sensor].problem or 'no reading'}"
            if self.limits[sensor].problem:
                return f"{sensor} is {self.limits[sensor].problem}"
        return ""

    def machine_problem(self, key: str, moment: float) -> str:
        """Say why a machine cannot be told a power: its limit is unknown, or it has tripped."""
        for sensor in self.power_limits[key].sensors:
            if self.health[sensor].problem:
                return f"sensor {sensor}: {self.health[sensor].problem}"
        return self.machines[key].back_off.problem(moment)

    def actuator_problem(self, key: str) -> str:
        watch = self.machines.get(key) or self.valves.get(key)
        return self.feedback[key].problem or (watch.problem if watch else "")

    def is_cold(self, room: str) -> bool:
        return self.readings.get(room, -math.inf) < self.bands_c[room][0]

    def full_kw(self, room: str) -> float:
        """Return the heat that a zone's open valve gives now. No cold room is throttled for a hot tank."""
        output = self.outputs[room]
        share = self.emitters.shares.get(output.agent, 1.0)
        return output.most if share > 1 and self.is_cold(room) else share * output.most

    def asked_kw(self, served: str, unknown_opening: float) -> float:
        """Return the heat that the consumers on a tank or on the pipes ask for, as far as it can be seen."""
        total_kw = 0.0
        for key in self.consumers[served]:
            if key not in self.zones:
                total_kw += max(self.readings.get(key, 0.0), 0.0)
            elif self.seasons.heats(self.outputs[key].agent):
                opening = self.feedback[key].opening
                total_kw += self.outputs[key].most * (unknown_opening if opening is None else opening)
        return total_kw

    def rated_heat_per_kw(self, key: str) -> float:
        """Return what a kilowatt of a machine's power gives from its source as that is now."""
        machine = self.machines[key].machine
        source_c = self.readings.get(
            machine.source_key(self.outputs[key].agent) or key_of(WEATHER, AMBIENT.role)
        )
        return machine.heat_per_kw if source_c is None else float(machine.heat_per_kw_at(source_c))

    def aired_c(self) -> dict[str, float]:
        """Return each room whose window is open, with the temperature that it would have without that."""
        return {key: window.shut_c for key, window in self.windows.items() if window.shut_c is not None}

    def memory(self, tick: Tick) -> Memory:
        """Return what must outlast a restart, with monotonic times turned into times of day."""
        return Memory(
            pumps={
                key: RunRecord(on=watch.on, since=tick.time_at(watch.since), seen=tick.time_at(watch.seen_at))
                for key, watch in self.machines.items()
                if watch.has_run_times and watch.on is not None
            },
            running_hours={key: round(watch.hours, 3) for key, watch in self.machines.items()},
            emitters={name: fit.dump() for name, fit in self.emitters.fits.items()},
            changeovers={
                name: RunRecord(on=season.last, since=tick.time_at(season.since), seen=tick.time)
                for name, season in self.seasons.of_hubs.items()
                if season.last is not None
            },
        )

    def restore(self, memory: Memory, tick: Tick) -> None:
        for key, watch in self.machines.items():
            watch.hours = memory.running_hours.get(key, 0.0)
            record = memory.pumps.get(key) or memory.pumps.get(watch.machine.subject(self.outputs[key].agent))
            if record and watch.has_run_times:
                watch.on, watch.since = record.on, min(tick.now, tick.monotonic_at(record.since))
                watch.seen_at = min(tick.now, tick.monotonic_at(record.seen))
        for name in self.emitters.fits.keys() & memory.emitters.keys():
            self.emitters.fits[name].restore(memory.emitters[name])
        for name, season in self.seasons.of_hubs.items():
            if (record := memory.changeovers.get(name)) and tick.time - record.seen < UNSEEN:
                season.last, season.since = record.on, min(tick.now, tick.monotonic_at(record.since))

    def _follow_schedules(self, tick: Tick) -> None:
        if (minute := tick.time.timestamp() // 60) != self._bands_minute:
            local, self._bands_minute = tick.time.astimezone(self._site.zone_info), minute
            self.bands_c = {key: zone.band_c(local) for key, zone in self.zones.items()}

    def _read(
        self, samples: Mapping[str, Sample] | None, tick: Tick, informants: Collection[Informant]
    ) -> None:
        unplanned_k: dict[str, float] = {}
        for informant in informants:
            unplanned_k |= informant.unplanned_k
            if samples is not None:
                samples = informant.screened(samples, self.feedback, tick)
        for key, health in self.health.items():
            if samples is None or key not in samples:
                health.lose_link()
            else:
                health.update(samples[key], tick)
        for key, watch in self.stuck.items():
            watch.update(self.health[key], tick, self._drive(key), unplanned_k.get(key, 0.0))
        for machine in self.plc.probes if samples is not None else ():
            for tank in self.thermometers[machine]:
                if isinstance(watch := self.stuck[tank], StuckTank):
                    watch.probe(self._drive(tank), tick.now)
        self.readings = {key: health.value for key, health in self.health.items() if health.value is not None}

    def _drive(self, key: str) -> Drive:
        name = self.sensors[key].agent
        if key in self.zones:
            feedback, cooling = self.feedback[key], bool(self.seasons.cooling.get(name))
            as_planned = feedback.in_control and feedback.held is not None
            return Drive(as_planned, feedback.opening or 0, min_c=self.bands_c[key][0], cooling=cooling)
        if key in self.tanks:
            # Where a machine serves several tanks, the PLC chooses which one gets its heat.
            own = [one for one in self._fillers[key] if self.machines[one].tank is not None]
            as_planned, paused, share, heat_kw = bool(own), False, 0.0, 0.0
            for one in own:
                feedback, watch = self.feedback[one], self.machines[one]
                as_planned &= feedback.in_control and feedback.held is not None
                # SG Ready passes through its normal mode, in which the pump decides, on the way to a block.
                is_free = self.outputs[one].actuator.TAKES == "switch" and feedback.held is None
                paused |= watch.paused or (feedback.in_control and is_free)
                if feedback.held:
                    share = max(share, feedback.held / watch.machine.most_kw)
                    heat_kw += feedback.held * watch.machine.heat_per_kw
            return Drive(as_planned, share, heat_kw, paused)
        rooms_c = self.seasons.rooms_c(name).values() if name in self._site.buildings else ()
        return Drive(rooms_c=fmean(rooms_c) if rooms_c else None)

    def _signs(self, key: str) -> Signs:
        name, machine, readings = self.outputs[key].agent, self.machines[key].machine, self.readings
        hub, meter_kw = self._site.hubs[name], self.health[key].latest
        states = {c for c in machine.CHANNELS if c.unit == "state" and readings.get(machine.key(name, c))}
        excused = bool(states & {DEFROSTING, BLOCKED})
        if machine.COOLS and (pump := hub.other_half(machine)):
            excused = bool(self.machines[pump.key(name)].on)  # hot water comes first
        tanks_c = {
            one: self.tanks[one].SIGN * readings[one] for one in self.thermometers[key] if one in readings
        }
        if hub.pipes and not machine.COOLS:
            has_demand = any(demand.typical_kw for demand in hub.demands_on(hub.pipes))
            asked_kw = self.asked_kw(hub.pipes.key(name), unknown_opening=0.0)
            satisfied = not has_demand and asked_kw < IDLE_PIPES_SHARE * machine.heat_per_kw * machine.most_kw
        else:
            satisfied = bool(tanks_c) and all(
                is_satisfied(machine, self.tanks[k], c) for k, c in tanks_c.items()
            )
        if len(self.thermometers[key]) != 1 or not tanks_c:
            return Signs(meter_kw, excused, satisfied, FAULT in states, None, 0.0)
        ((tank, tank_c),) = tanks_c.items()
        excused |= machine.may_rest(name, readings, readings[tank])
        return Signs(meter_kw, excused, satisfied, FAULT in states, tank_c, self._outflow_kw(tank, key))

    def _outflow_kw(self, tank: str, beside: str) -> float:
        """Return the least that a tank loses, with all of its machines but one."""
        latest, sign = self.averages.latest, self.tanks[tank].SIGN
        outflow_kw = sum(max(sign * latest.get(consumer, 0), 0) for consumer in self.consumers[tank])
        for key in (key for key in self._fillers[tank] if key != beside):
            other = self.machines[key].machine
            outflow_kw -= other.best_heat_per_kw * latest.get(key, other.most_kw)
        return outflow_kw
