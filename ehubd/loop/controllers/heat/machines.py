"""The machines on one side of a hub, hot or cold, with the tanks that they fill."""

from collections.abc import Iterator, Sequence

from ehubd.config.actuators import TemperatureSetpoint
from ehubd.devices.channels import Output
from ehubd.devices.machine import Machine
from ehubd.loop.controllers.base import Ahead, Controller, Decision, Pass
from ehubd.loop.controllers.heat.filling import Filling, TankFilling
from ehubd.loop.sensing.peaks import PeakWatch
from ehubd.model.assembly import Known
from ehubd.site import Site


class MachineControl(Controller):
    """Where no controller of its own can take a machine, its safe value stands in for the plan."""

    def __init__(self, name: str, site: Site, fillings: Sequence[Filling]) -> None:
        self.hub, self.fillings = site.hubs[name], {filling.name: filling for filling in fillings}
        self.machines = {machine.name: machine for filling in fillings for machine in filling.machines}
        served = [self.hub.devices[one] for one in self.fillings]
        settings = (served, self.machines, self.hub.left_to_plc, site.control, site.timezone)
        super().__init__(name, settings, tuple(machine.key(name) for machine in self.machines.values()))
        self._billed = [machine for machine in self.machines.values() if machine.peak_price()]
        self.peaks = {one.subject(name): PeakWatch(site.zone_info, one.peak_price()) for one in self._billed}

    def observe(self, now: Pass) -> None:
        for machine in self._billed:
            kw = now.view.averages.latest.get(machine.key(self.agent), 0.0)
            self.peaks[machine.subject(self.agent)].take(kw, now.tick)
        for filling in self.fillings.values():
            filling.update(now, self.peaks)
        self.unplanned_k = {
            one.key: one.unplanned_k for one in self.fillings.values() if isinstance(one, TankFilling)
        }

    def wish(self, output: Output, now: Pass) -> Decision:
        machine = self.machines[output.part]
        if isinstance(actuator := output.actuator, TemperatureSetpoint):
            filling = self.fillings[machine.serves[0]]
            assert isinstance(filling, TankFilling)
            return self._thermostat(machine, actuator, filling, now)
        wanted_kw = [self.fillings[one].wanted_kw(machine, now) for one in machine.serves]
        return self._guarded(machine, wanted_kw, now, now.reason, may_try=True)

    def fallback(self, output: Output, now: Pass, why: str) -> Decision:
        machine = self.machines[output.part]
        wanted_kw = [output.actuator.released_value / len(machine.serves)] * len(machine.serves)
        return self._guarded(machine, wanted_kw, now, why, may_try=False)

    def _guarded(
        self, machine: Machine, wanted_kw: list[float], now: Pass, reason: str, may_try: bool
    ) -> Decision:
        pairs = zip(machine.serves, wanted_kw, strict=True)
        parts = [self.fillings[one].guarded(machine, kw, now, may_try) for one, kw in pairs]
        kw, words = sum(part.command or 0.0 for part in parts), max((part.reason for part in parts), key=len)
        if kw and len(parts) > 1:
            kw = min(max(kw, machine.least_kw), machine.most_kw)
        return Decision(kw, reason + words, any(part.urgent for part in parts))

    def _thermostat(
        self, machine: Machine, actuator: TemperatureSetpoint, filling: TankFilling, now: Pass
    ) -> Decision:
        """Return the temperature for a machine's own thermostat."""
        raise NotImplementedError

    def known(self, ahead: Ahead) -> Iterator[Known]:
        for machine in self._billed:
            peak_kw = self.peaks[machine.subject(self.agent)].peak_kw(ahead.time)
            yield Known(self.agent, machine.name, {"month_peak_kw": peak_kw})
