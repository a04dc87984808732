"""The machines that heat in one hub."""

from collections.abc import Iterator, Mapping

from ehubd.config.actuators import TemperatureSetpoint
from ehubd.devices.channels import Output
from ehubd.devices.compressor import Compressor
from ehubd.devices.machine import Machine
from ehubd.devices.tank import Tank
from ehubd.loop.controllers.base import Ahead, Decision, Pass
from ehubd.loop.controllers.heat.cold_rooms import ColdRooms
from ehubd.loop.controllers.heat.filling import GUARDED, Filling, PipeFilling, TankFilling
from ehubd.loop.controllers.heat.machines import MachineControl
from ehubd.loop.controllers.heat.open_valves import Room, open_rooms
from ehubd.loop.controllers.own_controllers import backup_setpoint_c, tank_setpoint_c
from ehubd.loop.memory import Memory, RaisedTank
from ehubd.loop.plant_view import PlantView
from ehubd.model.assembly import Known
from ehubd.site import Site

CHANGING_SECONDS = 3600
"""For this long after a changeover, a reversible heat pump still keeps its chiller's minimum off time."""


class Heating(MachineControl):
    """It also raises a tank's lower limit while the rooms behind it stay cold."""

    def __init__(self, name: str, site: Site, tracks: bool) -> None:
        hub = site.hubs[name]
        self._tanks = [tank for tank in hub.tanks if not tank.COOLS]
        self._tank_fillings = {
            one.name: TankFilling(name, one, hub.serving(one), site.control, tracks) for one in self._tanks
        }
        fillings: list[Filling] = [*self._tank_fillings.values()]
        if hub.pipes:
            fillings.append(PipeFilling(name, hub.pipes, hub.serving(hub.pipes), site.control))
        super().__init__(name, site, fillings)
        self.cold_rooms = {} if hub.left_to_plc else {tank.name: ColdRooms(tank) for tank in self._tanks}
        self._chillers = {one: hub.other_half(machine) for one, machine in self.machines.items()}
        self.settings = (self.settings, self._chillers)

    def _watched(self) -> Iterator[tuple[Tank, ColdRooms]]:
        return ((tank, self.cold_rooms[tank.name]) for tank in self._tanks if tank.name in self.cold_rooms)

    def observe(self, now: Pass) -> None:
        for tank, cold_rooms in self._watched():
            if cold_rooms.is_due(now.tick.now):
                self._watch_rooms(tank, cold_rooms, now)
            self._tank_fillings[tank.name].tank = cold_rooms.tank
        super().observe(now)

    def _watch_rooms(self, tank: Tank, cold_rooms: ColdRooms, now: Pass) -> None:
        view, hub = now.view, now.site.hubs[self.agent]
        beyond = {key for key, limits in view.limits.items() if limits.problem}
        rooms: dict[str, Room] = {}
        for name, building in now.site.buildings.items():
            is_behind = self.agent in building.supplied_by and hub.supply_of(name).name == tank.name
            if is_behind and view.seasons.heats(name):
                rooms |= open_rooms(name, building, view.readings, view.feedback, view.bands_c, beyond)
        rooms = {key: room for key, room in rooms.items() if not view.windows[key].may_be_open(now.tick.now)}
        machines = {machine.key(self.agent): machine for machine in hub.serving(tank)}
        is_ours = any(view.feedback[key].in_control for key in machines)
        heat_kw = sum(
            one.heat_per_kw * view.averages.latest.get(key, one.most_kw) for key, one in machines.items()
        )
        cold_rooms.update(
            rooms, view.readings.get(tank.key(self.agent)) if is_ours else None, heat_kw, now.tick.now
        )

    def hindrance(self, output: Output, view: PlantView, moment: float) -> str:
        if output.key not in self.outputs:
            return ""
        if chiller := self._chillers[output.part]:
            watch, since = view.machines[chiller.key(self.agent)], view.seasons.of_hubs[self.agent].since
            is_resting = moment - since < CHANGING_SECONDS and not watch.allow(chiller.most_kw, moment)
            if not view.seasons.heats(self.agent) or watch.on or is_resting:
                return "it serves as the chiller, so the PLC makes the hot water"
        return "the site leaves it to the PLC" if self.hub.left_to_plc else ""

    def problems(self) -> Mapping[str, str]:
        found: dict[str, str] = {}
        for tank, cold_rooms in self._watched():
            found |= cold_rooms.problems(tank.key(self.agent))
        return found

    def _thermostat(
        self, machine: Machine, actuator: TemperatureSetpoint, filling: TankFilling, now: Pass
    ) -> Decision:
        """Give it the temperature that the plan expects at the end of the step."""
        tank, cold = filling.tank, filling.guards[machine.name].cold
        reason, kw = now.reason + (GUARDED if cold else ""), now.step.commands[machine.key(self.agent)]
        leads = [one for one in filling.machines if isinstance(one, Compressor)] or filling.machines[:1]
        if not kw and machine not in leads:  # No budget of writes may keep a boiler burning.
            return Decision(backup_setpoint_c(actuator, tank, machine.GUARD_K), reason, urgent=True)
        course_c = now.hub_plan(self.agent).of(tank).tank_c
        pause_hours = machine.minimum_seconds(False, now.site.control) / 3600
        pause_k = machine.heat_per_kw * kw * pause_hours / tank.capacity_kwh_per_k
        wanted_c = course_c[now.step.index] if course_c else tank.middle_c
        if len(leads) > 1 and not filling.wanted_kw(machine, now):  # another stage holds the tank
            return Decision(backup_setpoint_c(actuator, tank, 0.0), reason, cold)
        return Decision(tank_setpoint_c(actuator, tank, wanted_c, pause_k), reason, cold)

    def known(self, ahead: Ahead) -> Iterator[Known]:
        yield from super().known(ahead)
        for tank, cold_rooms in self._watched():
            yield Known(self.agent, tank.name, {"tank_min_c": cold_rooms.raised_c})

    def memory(self) -> Memory:
        raised = {
            tank.subject(self.agent): RaisedTank(min_c=rooms.raised_c, rooms=rooms.causes)
            for tank, rooms in self._watched()
            if rooms.raised_c is not None
        }
        return super().memory().model_copy(update={"raised_tanks": raised})

    def restore(self, memory: Memory, now: float) -> None:
        super().restore(memory, now)
        for tank, cold_rooms in self._watched():
            if raised := memory.raised_tanks.get(tank.subject(self.agent)):
                cold_rooms.restore(raised.min_c, raised.rooms, now)
