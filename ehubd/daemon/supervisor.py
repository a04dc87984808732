"""Decide, on every pass and for every actuator, who controls it and with which setpoint."""

import math
from dataclasses import dataclass

from ehubd.config.channels import Output, key_of
from ehubd.config.site import Site
from ehubd.daemon.limits import HardLimits, TankGuard
from ehubd.daemon.observer import opening
from ehubd.daemon.pumps import PumpWatch
from ehubd.daemon.rungs import Rungs
from ehubd.daemon.valves import ValveWatch
from ehubd.field.image import ProcessImage
from ehubd.model.status import ActuatorStatus

_REASONS = {"plan": "fresh plan", "held": "held plan"}


@dataclass(frozen=True)
class Decision:
    """A setpoint in °C, percent or kW, or None to release; and why."""

    setpoint: float | None
    reason: str


def unsafe(site: Site, output: Output, setpoint: float) -> str:
    """Say why a value must not be written, if it must not. This is the last check before the wire."""
    if not math.isfinite(setpoint) or not output.actuator.setpoint.admits(setpoint):
        return f"{setpoint:g} is out of range"
    if output.role in ("heat_pump", "boiler"):
        machine = getattr(site.hubs[output.agent], output.role)
        if setpoint and not getattr(machine, "min_electric_kw", 0) <= setpoint <= machine.max_electric_kw:
            return f"{setpoint:g} kW is neither off nor in the machine's range"
    return ""


class Supervisor:
    """Degrades the smallest part: each actuator falls back for its own reasons."""

    def __init__(self, site: Site, image: ProcessImage) -> None:
        self._site = site
        self._image = image
        drivers = image.drivers
        self.rungs = Rungs(site)
        self.limits = HardLimits(site)
        self.pumps = {
            name: PumpWatch(site, hub.heat_pump, drivers[key_of(name, "heat_pump")])
            for name, hub in site.hubs.items()
        }
        self._guards = {name: TankGuard(hub) for name, hub in site.hubs.items()}
        self._valves = {
            k: ValveWatch(site, d) for k, d in drivers.items() if d.output.role in ("zone", "supply")
        }
        self._thermometers = {
            key: key if driver.output.role == "zone" else key_of(driver.output.agent, "tank")
            for key, driver in drivers.items()
            if driver.output.role != "supply"
        }
        self.decisions: dict[str, Decision] = {}

    def watch(self, now: float) -> None:
        """Take this pass's readings."""
        readings = self._image.readings
        self.limits.update(readings, now)
        for name, pump in self.pumps.items():
            pump.update(readings.get(key_of(name, "heat_pump")), now)
            self._guards[name].update(readings.get(key_of(name, "tank")))
        for valve in self._valves.values():
            valve.update(now)

    def decide(self, now: float, veto: str) -> dict[str, float | None]:
        """Return every actuator's setpoint. `veto`, if not empty, is a reason to release them all."""
        if not veto and self.rungs.step.source == "released":
            veto = "no plan yet" if self.rungs.plan is None else "no fresh plan, and the last one is too old"
        self.decisions = {
            key: Decision(None, veto) if veto else self._decide(key, now) for key in self._image.drivers
        }
        for name, pump in self.pumps.items():
            self._defer_release(key_of(name, "heat_pump"), pump, now)
        return {key: decision.setpoint for key, decision in self.decisions.items()}

    def hindrance(self, key: str, now: float) -> str:
        """Say why an actuator's part of the plant cannot follow a plan, if it cannot."""
        output, sensor = self._image.drivers[key].output, self._thermometers.get(key)
        if sensor and sensor not in self._image.readings:
            return f"sensor {sensor}: {self._image.health[sensor].problem or 'no reading'}"
        if sensor in self.limits.problems:
            return f"{sensor} is {self.limits.problems[sensor]}"
        if output.role == "heat_pump" and self.pumps[output.agent].tripped(now):
            return self.pumps[output.agent].problem
        return ""

    def actuator_problems(self) -> dict[str, str]:
        """Return, by actuator, what is wrong with it."""
        problems = {key: valve.problem for key, valve in self._valves.items()}
        problems |= {key_of(name, "heat_pump"): pump.problem for name, pump in self.pumps.items()}
        return {key: driver.problem or problems.get(key, "") for key, driver in self._image.drivers.items()}

    def status(self) -> dict[str, ActuatorStatus]:
        """Return who really controls each actuator."""
        found = {}
        for key, decision in self.decisions.items():
            driver, reason = self._image.drivers[key], decision.reason
            if decision.setpoint is not None and not driver.in_control:
                reason = driver.problem or "waiting for the PLC's acknowledgement"
            found[key] = ActuatorStatus.model_construct(
                controller="ehubd" if driver.in_control else "plc",
                reason=reason,
                command=driver.command if driver.in_control else None,
                opening=opening(driver) if key in self._valves else None,
            )
        return found

    def _decide(self, key: str, now: float) -> Decision:
        driver, step = self._image.drivers[key], self.rungs.step
        output, sensor = driver.output, self._thermometers.get(key)
        if driver.resting(now):
            return Decision(None, driver.problem)
        if (
            output.actuator.handshake is None
            and sensor in self.limits.problems
            and sensor in self._image.readings
        ):
            # There is no PLC to give it back to, and its safe value may be the wrong way.
            command = self._full(output) if self.limits.too_cold[sensor] else 0.0
            reason = f"{sensor} is {self.limits.problems[sensor]}"
        elif hindrance := self.hindrance(key, now):
            return Decision(None, hindrance)
        elif key in self.rungs.excluded:
            return Decision(None, "recovered; waiting for the next plan")
        else:
            command, reason = step.commands[key], _REASONS[step.source]
            if output.agent in self._guards and self._guards[output.agent].active:
                reason += ", corrected because the tank left its band"
        setpoint = self._setpoint(output, command, now)
        if problem := unsafe(self._site, output, setpoint):
            driver.fail(f"command refused: {problem}", now)
            return Decision(None, driver.problem)
        return Decision(setpoint, reason)

    def _defer_release(self, key: str, pump: PumpWatch, now: float) -> None:
        """With no PLC to keep a heat pump's run times, its safe value has to wait for them."""
        driver, decision = self._image.drivers[key], self.decisions[key]
        actuator = driver.output.actuator
        if decision.setpoint is None and actuator.handshake is None and driver.in_control:
            kw = pump.allow(actuator.released_value, now)
            if kw != actuator.released_value:
                self.decisions[key] = Decision(kw, f"{decision.reason}; waiting out its minimum run time")

    def _setpoint(self, output: Output, command: float, now: float) -> float:
        if output.role == "heat_pump":
            return self.pumps[output.agent].allow(self._guards[output.agent].heat_pump_kw(command), now)
        if output.role == "boiler":
            return self._guards[output.agent].boiler_kw(command)
        share = command / full if (full := self._full(output)) else 0.0
        return self._valves[output.key].setpoint(share, now - self.rungs.step.started, now)

    def _full(self, output: Output) -> float:
        """Return the largest command: in kW, or in percent for a supply valve."""
        if output.role == "supply":
            return 100
        if output.role == "zone":
            return self._site.buildings[output.agent].zones[output.part].max_heat_kw
        return float(getattr(self._site.hubs[output.agent], output.role).max_electric_kw)
