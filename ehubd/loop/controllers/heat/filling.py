"""What one tank, or the pipes of a hub that has none, ask of the machines that serve them."""

from collections.abc import Mapping, Sequence

from ehubd.config.planning import Control
from ehubd.devices.compressor import Compressor
from ehubd.devices.machine import Machine
from ehubd.devices.pipes import Pipes
from ehubd.devices.tank import Tank
from ehubd.loop.controllers.base import ON_TRIAL, Decision, Pass
from ehubd.loop.controllers.guards import TankGuard
from ehubd.loop.controllers.heat.staging import Duty, shared, staged, steadied
from ehubd.loop.controllers.heat.tracking import IDLE_SHARE, TankTracker
from ehubd.loop.sensing.peaks import PeakWatch
from ehubd.loop.sensing.stuck import Trial

GUARDED = ", corrected because the tank left its band"
SPARE_SHARE = 0.1
"""Machines with no tank may give this much more than is seen to be asked, so that a rise can show."""


class Filling:
    """The powers for one tank or for the pipes. A machine that serves several gets the sum."""

    def __init__(self, hub: str, served: Tank | Pipes, machines: Sequence[Machine]) -> None:
        self.hub, self.name, self.key, self.machines = hub, served.name, served.key(hub), machines
        self.powers_kw: dict[str, float] = {}
        """By name, for those machines whose planned powers it corrects."""

    def update(self, now: Pass, peaks: Mapping[str, PeakWatch]) -> None:
        raise NotImplementedError

    def wanted_kw(self, machine: Machine, now: Pass) -> float:
        """Return what the plan in force asks of a machine, before any guard."""
        if machine.name in self.powers_kw:
            return self.powers_kw[machine.name]
        if len(machine.serves) > 1:
            return machine.part_kw(now.hub_plan(self.hub).of(machine), self.name)[now.step.index]
        return now.step.commands[machine.key(self.hub)]

    def guarded(self, machine: Machine, kw: float, now: Pass, may_try: bool) -> Decision:
        """Return a power as guards and hard limits leave it, with the words to add to its reason."""
        return Decision(kw, "")

    def _duties(self, now: Pass, peaks: Mapping[str, PeakWatch]) -> list[Duty]:
        """Describe the machines that the PLC does not run. None may raise one of these peaks unplanned."""
        view, plan, duties = now.view, now.hub_plan(self.hub), []
        local = now.tick.time.astimezone(now.site.zone_info)
        for machine in self.machines:
            key = machine.key(self.hub)
            watch, most_kw = view.machines[key], machine.most_kw
            if key in now.excluded and not watch.problem:
                continue
            planned_kw = machine.part_kw(plan.of(machine), self.name)[now.step.index :]
            if peak := peaks.get(machine.subject(self.hub)):
                most_kw = min(most_kw, max(peak.peak_kw(now.tick.time), *planned_kw, machine.least_kw))
            cost = machine.cost_per_kwh(local, now.step.price_per_kwh) / view.rated_heat_per_kw(key)
            duties.append(
                Duty(machine, planned_kw, most_kw, bool(watch.on), bool(watch.problem), cost, watch.hours)
            )
        return duties


class TankFilling(Filling):
    """Unless it `tracks` the planned temperature, its machines keep their planned powers."""

    def __init__(
        self, hub: str, tank: Tank, machines: Sequence[Machine], control: Control, tracks: bool = True
    ) -> None:
        super().__init__(hub, tank, machines)
        self._stated, self._step_hours = tank, control.step_hours
        self.tank = tank.as_heated
        """With its lower limit as it is at present."""
        self.guards = {machine.name: TankGuard(machine) for machine in machines}
        self._tracker = TankTracker(self.tank, control) if tracks else None
        self.unplanned_k = 0.0
        """By how much more than the plan its machines would warm it in a whole step."""

    def update(self, now: Pass, peaks: Mapping[str, PeakWatch]) -> None:
        sign, reading_c = self._stated.SIGN, now.view.readings.get(self.key)
        is_in_use = not self._stated.COOLS or now.view.seasons.cooling[self.hub]
        for guard in self.guards.values():
            guard.update(sign * reading_c if reading_c is not None and is_in_use else None, self.tank)
        self.powers_kw, self.unplanned_k = {}, 0.0
        if self._tracker is None or not now.plan or reading_c is None:
            return
        if (course_c := now.hub_plan(self.hub).of(self._stated).tank_c) and not self._is_led_by_plc(now):
            self._track(self._tracker, sign * course_c[now.step.index], sign * reading_c, now, peaks)
            self.unplanned_k = (
                sign * self._unplanned_kw(now) * self._step_hours / self.tank.capacity_kwh_per_k
            )

    def _is_led_by_plc(self, now: Pass) -> bool:
        leads = [machine for machine in self.machines if isinstance(machine, Compressor)] or self.machines
        keys = (machine.key(self.hub) for machine in leads)
        return all(key in now.excluded and not now.view.machines[key].problem for key in keys)

    def _track(
        self, tracker: TankTracker, end_c: float, tank_c: float, now: Pass, peaks: Mapping[str, PeakWatch]
    ) -> None:
        tracker.tank = self.tank
        if tracker.is_due(now.step.started, now.tick.now):
            duties = self._duties(now, peaks if tank_c > self.tank.min_c else {})
            tracker.update(duties, end_c, now.step.started, now.tick.now, tank_c)
        self.powers_kw = dict(tracker.powers_kw)

    def _unplanned_kw(self, now: Pass) -> float:
        plan, heat_kw = now.hub_plan(self.hub), 0.0
        for machine in self.machines:
            if (kw := now.view.feedback[machine.key(self.hub)].in_force) is not None:
                heat_kw += machine.heat_per_kw * (kw - machine.series(plan.of(machine))[now.step.index])
        return heat_kw

    def guarded(self, machine: Machine, kw: float, now: Pass, may_try: bool) -> Decision:
        view, guard = now.view, self.guards[machine.name]
        kw, urgent = guard.corrected(kw), guard.cold or guard.hot
        if self.key in view.readings and (limits := view.limits[self.key]).problem:
            kw = machine.most_kw if limits.too_cold != self._stated.COOLS else 0.0
        if may_try and len(machine.serves) == 1 and (trial := view.stuck[self.key].trial):
            return Decision(_on_trial_kw(machine, trial, kw), ON_TRIAL, urgent)
        return Decision(kw, GUARDED if urgent else "", urgent)


def _on_trial_kw(machine: Machine, trial: Trial, usual_kw: float) -> float:
    """Return a power that clearly differs from the usual one, with no stop if the machine can run low."""
    if trial == "more":
        return machine.most_kw
    return max(usual_kw / 2, machine.least_kw) if usual_kw >= 1.25 * machine.least_kw else 0.0


class PipeFilling(Filling):
    """With no tank, machines are allowed what the plan or the open valves ask for, whichever is more.

    Each machine's own limit on its flow temperature keeps it from giving more than is taken.
    """

    def __init__(self, hub: str, pipes: Pipes, machines: Sequence[Machine], control: Control) -> None:
        super().__init__(hub, pipes, machines)
        self._control = control

    def update(self, now: Pass, peaks: Mapping[str, PeakWatch]) -> None:
        last_kw, self.powers_kw = self.powers_kw, {}
        if not now.plan:
            return
        view = now.view
        short_of_heat = any(view.is_cold(key) for key in view.consumers[self.key] if key in view.zones)
        duties = staged(self._duties(now, {} if short_of_heat else peaks), self._control)
        planned_kw = sum(duty.planned_kw[0] * duty.machine.heat_per_kw for duty in duties)
        heat_kw = max(planned_kw, (1 + SPARE_SHARE) * view.asked_kw(self.key, unknown_opening=1.0))
        powers_kw = shared(heat_kw, duties, {})
        for duty in duties:
            # Below its least power, a machine helps only once the cheaper ones are far from enough.
            is_first = duty is duties[0]
            idle_kw = 0.0 if is_first else max(IDLE_SHARE * duty.machine.most_kw, duty.machine.least_kw / 10)
            kw = powers_kw[duty.name] if powers_kw[duty.name] > idle_kw else 0.0
            self.powers_kw[duty.name] = steadied(duty.machine, kw, last_kw.get(duty.name))
