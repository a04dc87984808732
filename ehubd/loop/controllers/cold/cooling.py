"""The machines that cool in one hub. They fill its mirrored tank, as others do a warm one."""

from collections.abc import Iterator, Mapping

from ehubd.config.actuators import TemperatureSetpoint
from ehubd.devices.channels import Output
from ehubd.devices.cold.free_cooling import BOREHOLE, FreeCooling
from ehubd.devices.machine import Machine
from ehubd.loop.controllers.base import Ahead, Decision, Pass
from ehubd.loop.controllers.heat.filling import GUARDED, TankFilling
from ehubd.loop.controllers.heat.machines import MachineControl
from ehubd.loop.controllers.heat.staging import Duty
from ehubd.loop.controllers.heat.tracking import CLOSING_HOURS, TankTracker
from ehubd.loop.plant_view import PlantView
from ehubd.loop.sensing.peaks import PeakWatch
from ehubd.model.assembly import Known
from ehubd.site import Site

PUMP_STEP_SHARE = 0.1
"""The pump for free cooling is told its power in steps of this share, so that noise moves no setpoint."""


class _ColdFilling(TankFilling):
    """Chillers track the plan. Free cooling costs so little that it helps whenever the tank is too warm."""

    def _is_led_by_plc(self, now: Pass) -> bool:
        return False

    def _duties(self, now: Pass, peaks: Mapping[str, PeakWatch]) -> list[Duty]:
        return [duty for duty in super()._duties(now, peaks) if not isinstance(duty.machine, FreeCooling)]

    def _track(
        self, tracker: TankTracker, end_c: float, tank_c: float, now: Pass, peaks: Mapping[str, PeakWatch]
    ) -> None:
        super()._track(tracker, end_c, tank_c, now, peaks)
        for pump in (machine for machine in self.machines if isinstance(machine, FreeCooling)):
            self.powers_kw[pump.name] = self._pump_kw(pump, end_c, tank_c, now)

    def _pump_kw(self, pump: FreeCooling, end_c: float, tank_c: float, now: Pass) -> float:
        """Return the planned power, and more while the tank is warmer than planned. Both are mirrored."""
        tank, borehole_c = self.tank, now.view.readings.get(pump.key(self.hub, BOREHOLE))
        cold_per_kw = float(pump.cold_per_kw(-tank_c, borehole_c))
        if not cold_per_kw or tank_c >= tank.max_c:
            return 0.0
        lacking_k = max(max(end_c, tank.min_c + tank.cost_margin_k) - tank_c, 0)
        kw = now.hub_plan(self.hub).of(pump).electric_kw[now.step.index]
        kw += tank.capacity_kwh_per_k / CLOSING_HOURS * lacking_k / cold_per_kw
        step_kw = pump.least_kw or PUMP_STEP_SHARE * pump.most_kw
        return min(round(round(kw / step_kw) * step_kw, 6), pump.most_kw)


class Cooling(MachineControl):
    def __init__(self, name: str, site: Site) -> None:
        hub = site.hubs[name]
        self._tank = tank = next(tank for tank in hub.tanks if tank.COOLS)
        super().__init__(name, site, [_ColdFilling(name, tank, hub.serving(tank), site.control)])

    def hindrance(self, output: Output, view: PlantView, moment: float) -> str:
        return view.seasons.doubt(self.agent) if output.key in self.outputs else ""

    def _thermostat(
        self, machine: Machine, actuator: TemperatureSetpoint, filling: TankFilling, now: Pass
    ) -> Decision:
        """Give it the planned temperature. While the hub heats, it is released."""
        tank, too_warm = self._tank, filling.guards[machine.name].cold
        reason = now.reason + (GUARDED if too_warm else "")
        if not (course_c := now.hub_plan(self.agent).of(tank).tank_c):
            return Decision(None, reason, too_warm)
        half_k = min(actuator.hysteresis_k, tank.max_c - tank.min_c) / 2
        wanted_c = tank.middle_c if too_warm else round(2 * course_c[now.step.index]) / 2
        wanted_c = min(max(wanted_c, tank.min_c + half_k), tank.max_c - half_k)
        return Decision(round(wanted_c + actuator.above_tank_k, 1), reason, too_warm)

    def known(self, ahead: Ahead) -> Iterator[Known]:
        readings, tank = ahead.view.readings, self._tank
        yield Known(self.agent, tank.name, {"tank_c": readings.get(tank.key(self.agent), tank.middle_c)})
        for pump in self.hub.all_of(FreeCooling):
            yield Known(self.agent, pump.name, {"borehole_c": readings.get(pump.key(self.agent, BOREHOLE))})
