"""Under `cost`, give each room its planned heat. On/off valves switch by what their rooms are owed."""

import math

from ehubd.config.actuators import ThermostatValve
from ehubd.devices.channels import key_of
from ehubd.loop.plan_in_force import PlanInForce
from ehubd.loop.plant_view import PlantView
from ehubd.model.signals import Tick
from ehubd.site import Site

SWING_K = 0.15
"""A valve switches once its room is owed, or has had in excess, the heat for this much."""
LONGEST_SECONDS = 1800
"""However slow the room, it is never owed more full heat than this."""
STEADY_HOURS = 1.5
NEARLY = 0.1
"""A plan that stays within this share of full heat, or of none, for that long is followed at once."""


class Dosing:
    """An account for each on/off valve. It counts the heat that is metered, or else the time open."""

    def __init__(self, site: Site, view: PlantView, in_force: PlanInForce) -> None:
        self._view, self._in_force = view, in_force
        self._steady_steps = math.ceil(STEADY_HOURS / site.control.step_hours)
        self._swing_seconds = {
            key_of(name, "zone", room): min(SWING_K * seconds, LONGEST_SECONDS)
            for name, building in site.buildings.items()
            for (room, zone), seconds in zip(building.zones.items(), building.seconds_per_k(), strict=True)
            if site.control.objective == "cost"
            and isinstance(zone.valve, ThermostatValve)
            and zone.max_heat_kw
        }
        self._owed_seconds: dict[str, float] = {}
        self._open: dict[str, bool] = {}
        self._counted_at: dict[str, float] = {}

    def share(self, key: str, planned: float, tick: Tick) -> float:
        """Return the share of its flow that gives a valve's planned command: 0 or 1 if it is on/off."""
        output = self._view.outputs[key]
        planned_share = planned / output.most if output.most else 0.0
        if (swing := self._swing_seconds.get(key)) is None:
            return (
                min(planned / self._view.full_kw(key), 1)
                if planned and key in self._view.zones
                else planned_share
            )
        seconds, self._counted_at[key] = tick.now - self._counted_at.get(key, -math.inf), tick.now
        if seconds > 3 * tick.period + 10:  # a guard or the PLC has had it
            self._owed_seconds[key], self._open[key], seconds = 0.0, planned_share >= 0.5, 0.0
        given_kw = self._view.averages.latest.get(key)
        given_share = self._open[key] if given_kw is None else given_kw / output.most
        owed = self._owed_seconds[key] + (planned_share - given_share) * seconds
        if (steady := self._steady(key)) is not None:
            self._open[key], owed = steady, 0.0
        elif abs(owed) >= swing:
            self._open[key], owed = owed > 0, math.copysign(swing, owed)
        self._owed_seconds[key] = owed
        return float(self._open[key])

    def _steady(self, key: str) -> bool | None:
        """Say whether the plan keeps a valve open or shut for a good while, if it does either."""
        plan, first, output = self._in_force.plan, self._in_force.step.index, self._view.outputs[key]
        assert plan
        ahead_kw = plan.buildings[output.agent].zones_kw[output.part][first : first + self._steady_steps]
        if min(ahead_kw) >= (1 - NEARLY) * self._view.full_kw(key):
            return True
        return False if max(ahead_kw) <= 0.01 * output.most else None
