"""Hard temperature limits, and the tank's guard between two plans."""

import math
from collections.abc import Mapping

from ehubd.config.channels import key_of
from ehubd.config.hubs import Hub
from ehubd.config.site import Site

GUARD_K = 0.5
"""How far a tank may leave its band before the fast loop corrects the plan; for the boiler, twice that."""


class HardLimits:
    """Which tanks and zones are, or lately were, outside their hard limits."""

    def __init__(self, site: Site) -> None:
        self._recovery_seconds = site.safety.recovery_seconds
        self._limits_c = {key_of(name, "tank"): hub.tank.hard_limits_c for name, hub in site.hubs.items()}
        for name, building in site.buildings.items():
            self._limits_c |= {
                key_of(name, "zone", z): zone.hard_limits_c for z, zone in building.zones.items()
            }
        self._broken_at: dict[str, float] = {}
        self.problems: dict[str, str] = {}
        self.too_cold: dict[str, bool] = {}

    def update(self, readings: Mapping[str, float], now: float) -> None:
        """Take this pass's healthy readings."""
        for key, (low, high) in self._limits_c.items():
            if (value := readings.get(key)) is None:
                continue
            if not low <= value <= high:
                self._broken_at[key], self.too_cold[key] = now, value < low
                side = (
                    f"below the hard limit of {low:g}" if value < low else f"above the hard limit of {high:g}"
                )
                self.problems[key] = f"{side} °C"
            elif now - self._broken_at.get(key, -math.inf) >= self._recovery_seconds:
                self.problems.pop(key, None)


class TankGuard:
    """A small tank can cross its whole band in one step, so an unforeseen demand cannot wait for a plan."""

    def __init__(self, hub: Hub) -> None:
        self._hub = hub
        self._low = self._lower = self._high = False

    @property
    def active(self) -> bool:
        return self._low or self._high

    def update(self, tank_c: float | None) -> None:
        """Trip outside the band, and let go a little inside it."""
        tank = self._hub.tank
        if tank_c is None:
            self._low = self._lower = self._high = False
            return
        inside_k = min(2 * GUARD_K, (tank.max_c - tank.min_c) / 2)
        self._low = tank_c < tank.min_c + (inside_k if self._low else -GUARD_K)
        self._lower = tank_c < tank.min_c - (0 if self._lower else 2 * GUARD_K)
        self._high = tank_c > tank.max_c - (inside_k if self._high else -GUARD_K)

    def heat_pump_kw(self, planned_kw: float) -> float:
        return self._hub.heat_pump.max_electric_kw if self._low else 0.0 if self._high else planned_kw

    def boiler_kw(self, planned_kw: float) -> float:
        assert self._hub.boiler
        return self._hub.boiler.max_electric_kw if self._lower else 0.0 if self._high else planned_kw
